"""Build the manual as a site. The source folder is the checkout, so that links work there and in the site alike."""

import re
import shutil
import sys
from pathlib import Path
from typing import Any

from docutils.nodes import Node
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

import flap_nlp

sys.path.insert(0, str(Path(__file__).parent))
import lookup
import surface

project = "flap-nlp"
release = flap_nlp.__version__
html_theme = "furo"
html_show_copyright = False
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinxarg.ext"]

root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", ".github/*.md", "docs/**.md", "studies/**.md"]
myst_heading_anchors = 3
smartquotes = False  # they would turn the two hyphens of a flag into a dash
default_role = "literal"
add_module_names = False
autodoc_typehints = "none"  # NumPy's aliases would be spelled out, over many lines
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

_PUBLIC = surface.public_names()
_NOT_IN_CONTENTS = "---\norphan: true\n---\n"


class _Lookup(SphinxDirective):
    """A table from `lookup.py`. The first argument names the function, and the rest are passed to it."""

    required_arguments, optional_arguments = 1, 3

    def run(self) -> list[Node]:
        name, *arguments = self.arguments
        return self.parse_text_to_nodes(getattr(lookup, name)(*arguments))


def _contents(readme: str) -> str:
    """List the pages in the order of the README's tables."""
    pages = dict.fromkeys(re.findall(r"\]\(([^)#]+\.md)\)", readme.partition("## The manual")[2]))
    return "\n```{toctree}\n:hidden:\n" + "\n".join(pages) + "\n```\n"


def _reference() -> str:
    lines = []
    for module, names in _PUBLIC.items():
        lines += [f"\n## {module}\n", "```{eval-rst}", f".. automodule:: {module}\n"]
        for name, value in names.items():
            if isinstance(value, type):
                members = ", ".join(surface.members(value))
                # A table's signature would only repeat its keys, each with its whole validation.
                signature = "(**keys)" if hasattr(value, "model_fields") else ""
                lines.append(f".. autoclass:: {name}{signature}" + (f"\n   :members: {members}\n" if members else "\n"))
            elif callable(value):
                lines.append(f".. autofunction:: {name}\n")
            else:
                lines.append(f".. py:data:: {name}\n")  # the module's docstring describes it
        lines.append("```")
    return "\n".join(lines)


def _add_generated_text(app: Sphinx, page: str, source: list[str]) -> None:
    if page == root_doc:
        source[0] += _contents(source[0])
    elif page == "docs/reference/python":
        source[0] += _reference()
    elif page.startswith("studies/"):
        source[0] = _NOT_IN_CONTENTS + source[0]


def _add_fields(app: Sphinx, what: str, name: str, value: Any, options: Any, lines: list[str]) -> None:
    if what == "class":
        # The escaped space keeps a unit such as "m." from starting a lettered list.
        lines += ["", *(rf":ivar {field}: \ {text}" for field, text in surface.fields(value).items() if text), ""]


def _add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None and app.builder.format == "html":
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.add_directive("lookup", _Lookup)
    app.connect("source-read", _add_generated_text)
    app.connect("autodoc-process-docstring", _add_fields)
    app.connect("build-finished", _add_index)
