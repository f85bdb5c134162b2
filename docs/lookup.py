"""Make the look-up tables of the reference from the code, so that they cannot go stale."""

import argparse
import importlib
import inspect
import json
import pkgutil
from collections.abc import Iterable, Sequence
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from flap_nlp.cli.main import COMMANDS
from flap_nlp.formulation import TERMS

_CEILINGS = {"le": "At most", "lt": "Under", "max_length": "Its length is at most"}  # by pydantic's names


def command_line() -> argparse.ArgumentParser:
    """Return a parser with every command's flags. The program itself loads only the command that it is given."""
    parser = argparse.ArgumentParser(prog="flap-nlp")
    commands = parser.add_subparsers(metavar="COMMAND")
    for name, summary in COMMANDS.items():
        importlib.import_module(f"flap_nlp.cli.{name}").configure(commands.add_parser(name, description=summary))
    return parser


def keys(model: str, first: str | None = None, end: str | None = None) -> str:
    """Return the keys of the class at the path `model` as a Markdown table, from `first` up to but not with `end`."""
    fields = pkgutil.resolve_name(model).model_fields
    names = list(fields)
    chosen = names[names.index(first) if first else 0 : names.index(end) if end else None]
    rows = [(f"`{fields[name].alias or name}`", _default(fields[name]), _meaning(fields[name])) for name in chosen]
    return _table(("Key", "Default", "Meaning"), rows)


def terms() -> str:
    """Return the built-in terms of the objective as a Markdown table."""
    rows = [
        (
            f"`{term.name}`",
            f"`{term.where}`",
            f"limit, of width {term.width:g}" if term.kind == "limit" else term.kind,
            term.unit,
            f"{term.weight:g}",
            inspect.getdoc(term.residual) or (f"Only with `{term.needs}`." if term.needs else ""),
        )
        for term in TERMS
    ]
    return _table(("Term", "Where", "Kind", "Unit", "Weight", "The paper's symbol, or a note"), rows)


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = to_jsonable_python(field.get_default(call_default_factory=True), exclude_none=True)
    return "unset" if value in (None, [], {}) else f"`{json.dumps(value)}`"


def _meaning(field: FieldInfo) -> str:
    sentences = [field.description or ""]
    if choices := _choices(field.annotation):
        sentences.append(f"Values: {', '.join(f'`{choice}`' for choice in choices)}.")
    for rule in field.metadata:
        sentences += [
            f"{words} {getattr(rule, name):,.10g}." for name, words in _CEILINGS.items() if hasattr(rule, name)
        ]
    return " ".join(sentences).strip()


def _choices(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for part in get_args(annotation) for choice in _choices(part)]


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines)
