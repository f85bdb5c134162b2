"""Tables as CSV, Markdown and LaTeX. Names are the user's text, and stay text in each."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

_WORDS = ("Scene", "Variant", "Result", "Findings", "Note", "Term", "Metric", "Test")  # head columns with no figure
_LATEX = {
    **{mark: "\\" + mark for mark in "#$%&_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}"},
    **{"±": r"$\pm$", "²": "$^2$", "³": "$^3$", "⁵": "$^5$", "°": r"$^\circ$"},
}


@dataclass(frozen=True)
class Table:
    caption: str
    head: list[str]
    body: list[list[str]]

    @property
    def alignments(self) -> list[str]:
        """Words go to the left, and figures to the right."""
        return ["l" if name in _WORDS else "r" for name in self.head]


def plain(text: str) -> str:
    """On one line, with no control characters."""
    return "".join(c if c.isprintable() else " " for c in text)


def as_csv(head: Sequence[str], body: Iterable[Sequence[object]]) -> str:
    def cell(value: object) -> object:
        if isinstance(value, float):
            return "" if math.isnan(value) else f"{value:.6g}"
        if isinstance(value, str):  # a spreadsheet runs a cell that starts like a formula
            return "'" * plain(value).lstrip().startswith(("=", "+", "-", "@")) + plain(value)
        return value

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([head, *([cell(value) for value in line] for line in body)])
    return text.getvalue()


def as_markdown(title: str, note: str, shown: Sequence[Table]) -> str:
    def escaped(text: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|&~$#!])", r"\\\1", plain(text))

    lines = [f"# {escaped(title)}", "", escaped(note)]
    for table in shown:
        head, *body = (f"| {' | '.join(map(escaped, cells))} |" for cells in (table.head, *table.body))
        rule = "".join("---|" if side == "l" else "--:|" for side in table.alignments)
        lines += ["", f"## {escaped(table.caption)}", "", head, f"|{rule}", *body]
    return "\n".join(lines) + "\n"


def as_latex(title: str, note: str, shown: Sequence[Table]) -> str:
    def escaped(text: str) -> str:
        return "".join(_LATEX.get(c, c) for c in plain(text))

    lines = ["% Needs the packages booktabs and graphicx.", f"% {escaped(note)}"]
    for table in shown:
        head, *body = (" & ".join(map(escaped, cells)) + r" \\" for cells in (table.head, *table.body))
        lines += ["", r"\begin{table*}", r"\centering", rf"\caption{{{escaped(title)}: {escaped(table.caption)}}}"]
        lines += [r"\resizebox{\linewidth}{!}{%", rf"\begin{{tabular}}{{{''.join(table.alignments)}}}"]
        lines += [r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}}", r"\end{table*}"]
    return "\n".join(lines) + "\n"
