"""The units that the header of a text cloud declares."""

import re
from collections.abc import Sequence

from flap_nlp.io.readers.contents import Declared, quoted

_SPELLINGS = {
    1.0: "m metre meter",
    0.001: "mm millimetre millimeter",
    0.01: "cm centimetre centimeter",
    0.1: "dm decimetre decimeter",
    1000.0: "km kilometre kilometer",
    0.0254: "in inch inches",
    0.3048: "ft foot feet ift intlft internationalfoot internationalfeet",
    1200 / 3937: "usft ftus sft usfoot usfeet ussurveyfoot ussurveyfeet ussurveyft surveyfoot surveyfeet",
    0.9144: "yd yard",
}
_METRES = {word: metres for metres, words in _SPELLINGS.items() for word in words.split()}
_STATEMENT = re.compile(r"\bunits?\s*[:=]\s*([a-z][a-z .]{0,30})", re.IGNORECASE)  # such as "# Units: feet"


def _metres(word: str) -> float | None:
    word = re.sub(r"[^a-z]", "", word.lower())
    return _METRES.get(word) or (_METRES.get(word.removesuffix("s")) if len(word) > 3 else None)


def is_unit(word: str) -> bool:
    return _metres(word) is not None


def declared_in_header(labels: Sequence[str], above: Sequence[str]) -> Declared:
    """`labels` are what the names of x, y and z give as their units, or empty. A line above may state one for all."""
    stated = next((found[1] for line in above if (found := _STATEMENT.search(line))), "")
    words = [label or stated for label in labels]
    x, y, z = map(_metres, words)
    unknown = dict.fromkeys(word for word in words if word and not is_unit(word))
    warnings = [f"Its header gives {quoted(word)} as a unit, which is not a known length." for word in unknown]
    if not (x or y or z):
        return Declared(warnings=tuple(warnings))
    if not (x and y and z):
        warnings.append("Its header gives a unit for only some of x, y and z; the others are taken as metres.")
    return Declared((x or 1.0, y or 1.0, z or 1.0), None, tuple(warnings))
