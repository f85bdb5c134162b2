"""A path of 0.1.0, kept for its programs. See `flap_nlp.compat`."""

from flap_nlp.compat import read_collada, read_glb  # noqa: F401
