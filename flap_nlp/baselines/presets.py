"""A path of 0.1.0, kept for its programs. See `flap_nlp.compat`."""

from flap_nlp.compat import FmPlanner, NbvPlanner, RaptorPlanner, SuperPlanner  # noqa: F401
