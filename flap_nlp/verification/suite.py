"""Every check, in one call.

Errors are relative to the reference's greatest entry, except where a unit is given. Each term is checked alone, at a
weight of 1, at seeded points where its cost moves with the variables. A term that is active at none is a miss. With no
C compiler, the checks of the C are skipped. So are the sensitivities, if a user's terms leave the sample problem with
no regular optimum.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from flap_nlp.errors import InputError
from flap_nlp.formulation import Problem, Term
from flap_nlp.solvers import LbfgsSolver
from flap_nlp.solvers.compiler import CompilerError, find_compiler
from flap_nlp.solvers.symbolic import formulation_of
from flap_nlp.verification.checks import Check
from flap_nlp.verification.rigid_body import check_flatness
from flap_nlp.verification.sensitivities import check_sensitivities
from flap_nlp.verification.singular import check_joins, check_singular
from flap_nlp.verification.spline import check_spline
from flap_nlp.verification.terms import check_term

_TITLES = {
    "spline": "MINCO map",
    "flatness": "flatness map",
    "singular": "singular place",
    "joins": "piecewise",
    "sensitivity": "sensitivity to",
}


@dataclass(frozen=True)
class Verification:
    """All the `checks` that `verify` made. Printing it gives the tables."""

    checks: list[Check]
    skipped: list[str]  # what could not be checked, and why

    @property
    def misses(self) -> list[Check]:
        """The checks that failed."""
        return [check for check in self.checks if not check.passed]

    @property
    def passed(self) -> bool:
        """Whether no check failed."""
        return not self.misses

    def __str__(self) -> str:
        tables = [self._term_rows(), *(self._group_rows(group) for group in _TITLES)]
        lines = [line for table in tables for line in (*_aligned(table), "")]
        lines += [f"Skipped: {reason}" for reason in self.skipped]
        lines += dict.fromkeys(f"MISS {check.subject}: {_reason(check)}" for check in self.misses)
        return "\n".join([*lines, f"{len(self.checks) - len(self.misses)} of {len(self.checks)} checks passed."])

    def _term_rows(self) -> list[list[str]]:
        cells = {(check.subject, check.name): check for check in self.checks if check.group == "terms"}
        tolerances = {check.name: check.tolerance for check in cells.values()}
        rows = [["term", "active points", *tolerances], ["(tolerance)", "", *(f"{t:.0e}" for t in tolerances.values())]]
        for subject, points in {check.subject: check.points for check in cells.values()}.items():
            errors = (_error(cells[subject, name]) if (subject, name) in cells else "-" for name in tolerances)
            rows.append([subject, str(points), *errors])
        return rows

    def _group_rows(self, group: str) -> list[list[str]]:
        chosen = [check for check in self.checks if check.group == group]
        rows = [
            [check.subject, check.name, str(check.points), _error(check), f"{check.tolerance:g}"] for check in chosen
        ]
        return [[_TITLES[group], "check", "points", "worst", "tolerance"], *rows]


def verify(
    terms: Sequence[Term] = (),
    problems: Sequence[Problem] = (),
    *,
    points: int = 10,
    progress: Callable[[str], None] = lambda step: None,
) -> Verification:
    """Return the checks of the built-in terms and your own `terms` against independent oracles.

    Each is checked at `points` seeded points, and near each of `problems`. `progress` is called with the name of each
    step. Raises `InputError` if there are no points.
    """
    if not (isinstance(points, int) and points >= 1):
        raise InputError("points must be a whole number, 1 or more")
    formulation = formulation_of(tuple(terms))
    for problem in problems:
        formulation.data.columns(problem)  # refuses a bad one before anything is compiled
    checks, skipped, builds = [], [], {}
    try:
        find_compiler()
    except CompilerError as error:
        skipped.append(f"the generated C, since {error}")
    else:
        for name, lanes in (("scalar C", 1), ("vector C", None)):
            progress(f"building the {name}")
            builds[name] = LbfgsSolver(terms, lanes=lanes)
    for term in formulation.terms:
        progress(term.name)
        checks += check_term(term, terms, builds, problems, points)
    progress("the maps and the singular places")
    checks += [*check_spline(terms, builds), *check_flatness(), *check_singular(terms, builds), *check_joins()]
    progress("the sensitivities")
    solved_again, left_out = check_sensitivities(terms)
    return Verification(checks + solved_again, skipped + left_out)


def _error(check: Check) -> str:
    return (f"{check.error:.0e}" if check.tolerance else f"{check.error:g}") + ("" if check.passed else " MISS")


def _reason(check: Check) -> str:
    return check.note or f"{check.name}: {check.error:.2g}, where the tolerance is {check.tolerance:g}"


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
