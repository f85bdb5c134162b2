"""Validation errors in the words of the file that caused them."""

import difflib
import reprlib
import typing
from collections.abc import Iterable, Sequence
from typing import Any

from pydantic import BaseModel, ValidationError

_MOST_FAULTS = 5
_EXPECTED = {
    "float_type": "must be a number",
    "int_type": "must be a whole number",
    "bool_type": "must be true or false",
    "string_type": "must be text",
    "path_type": "must be a path in quotes",
    "tuple_type": "must be a list",
    "model_type": "must be a table",
    "dict_type": "must be a table",
    "finite_number": "must be finite",
}


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The nearest choice as a question, or all of them if none is near."""
    names = sorted(choices)
    nearest = difflib.get_close_matches(word.lower(), names, n=1, cutoff=0.55)
    return f"did you mean {nearest[0]}?" if nearest else f"choose from {', '.join(names)}"


def explain(error: ValidationError, model: type[BaseModel]) -> str:
    """Each fault as `key: cause`. An unknown key comes first, since it often causes a missing one."""
    faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    places = [fault["loc"] for fault in faults]
    lines = [
        _line(fault, model)
        for fault in faults
        # A list also counts as too short when its items are wrong.
        if not any(
            len(place) > len(fault["loc"]) > 0 and place[: len(fault["loc"])] == fault["loc"] for place in places
        )
    ]
    lines = list(dict.fromkeys(lines))
    more = [f"and {len(lines) - _MOST_FAULTS} more"] if len(lines) > _MOST_FAULTS else []
    return "\n  ".join(lines[:_MOST_FAULTS] + more)


def _line(fault: Any, model: type[BaseModel]) -> str:
    place, kind, context = fault["loc"], fault["type"], fault.get("ctx", {})
    if kind == "extra_forbidden":
        cause = f"unknown key; {suggestion(str(place[-1]), _keys(model, place[:-1]))}"
    elif kind == "missing" and isinstance(place[-1], int):
        place, cause = place[:-1], f"has too few values: {reprlib.repr(fault['input'])}"
    elif kind == "missing":
        cause = "is missing"
    elif kind == "too_long":
        cause = f"takes at most {context['max_length']} values"
    elif kind == "too_short":
        cause = f"needs at least {context['min_length']}"
    elif kind == "value_error":
        cause = str(context["error"])
    else:
        expected = _EXPECTED.get(kind, fault["msg"].replace("Input should", "must"))
        cause = f"{expected}, not {reprlib.repr(fault['input'])}"
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")
    return f"{key}: {cause}" if key else cause


def _keys(model: type[BaseModel], place: Sequence[int | str]) -> list[str]:
    for part in place:
        if isinstance(part, str):
            annotation: Any = model.model_fields[part].annotation
            model = (typing.get_args(annotation) or (annotation,))[0]
    return [field.alias or name for name, field in model.model_fields.items() if name != "source"]
