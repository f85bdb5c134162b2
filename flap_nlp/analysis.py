"""A path of 0.1.0, kept for its programs. See `flap_nlp.compat`."""

import sys

from flap_nlp.compat import restore_analysis

__path__: list[str] = []  # makes this file a package, so that it can have submodules

restore_analysis(sys.modules[__name__])
