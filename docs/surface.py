"""Find the package's public names, for the reference and for the test of their docstrings."""

import ast
import importlib
import inspect
import textwrap
from pathlib import Path
from types import ModuleType

import flap_nlp


def public_modules() -> list[ModuleType]:
    """Return each module that has an `__all__`, the package itself first."""
    root = Path(flap_nlp.__file__).parent
    files = [path for path in root.rglob("*.py") if "\n__all__ = " in path.read_text(encoding="utf-8")]
    names = [".".join(path.relative_to(root.parent).with_suffix("").parts).removesuffix(".__init__") for path in files]
    return [importlib.import_module(name) for name in sorted(names)]


def public_names() -> dict[str, dict[str, object]]:
    """Return the public names by module. A class or function that several export is listed under the first."""
    found: dict[str, dict[str, object]] = {}
    homes: dict[int, str] = {}
    for module in public_modules():
        values = {name: getattr(module, name) for name in module.__all__}
        found[module.__name__] = {
            name: value
            for name, value in values.items()
            if not callable(value) or homes.setdefault(id(value), module.__name__) == module.__name__
        }
    return found


def is_internal(member: object) -> bool:
    return (getattr(member, "__doc__", None) or "").startswith("Internal")


def members(cls: type) -> dict[str, object]:
    """Return the public methods and properties that a class itself defines."""
    return {
        name: getattr(cls, name)
        for name, member in vars(cls).items()
        if inspect.isroutine(member) or isinstance(member, property)
        if not name.startswith(("_", "model_")) and not is_internal(getattr(cls, name))
    }


def fields(cls: type) -> dict[str, str]:
    """Return a record's or a table's own fields, each with its description or the comment on its line."""
    if hasattr(cls, "model_fields"):
        return {name: field.description or "" for name, field in cls.model_fields.items()}
    source = textwrap.dedent(inspect.getsource(cls))
    lines, found = source.splitlines(), {}
    for node in ast.parse(source).body[0].body:
        if isinstance(node, ast.AnnAssign) and not node.target.id.startswith("_"):
            comment = lines[node.end_lineno - 1].partition("  # ")[2]
            found[node.target.id] = "" if comment.startswith("noqa") else comment
    return found
