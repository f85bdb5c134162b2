"""`flap-nlp verify`."""

import argparse
import json
import math
import sys
from contextlib import redirect_stdout
from pathlib import Path

from flap_nlp.cli.steps import step_progress


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--json", action="store_true", help="print every check as JSON")
    add("--terms", type=Path, metavar="FILE", help="also check the TERMS of this Python file, which is run")
    add("--problem", type=Path, action="append", default=[], metavar="FILE", help="also check near a saved problem")
    add("--points", type=int, default=10, metavar="N", help="seeded active points for each term (default: 10)")


def run(options: argparse.Namespace) -> int:
    from flap_nlp.plugins import load_terms
    from flap_nlp.solvers import load_problem
    from flap_nlp.verification import verify

    problems = [load_problem(path) for path in options.problem]
    with redirect_stdout(sys.stderr), step_progress() as progress:  # what the user's code prints is not the result
        terms = load_terms(options.terms) if options.terms else ()
        result = verify(terms, problems, points=options.points, progress=progress)
    if options.json:
        checks = [
            vars(check) | {"error": check.error if math.isfinite(check.error) else None, "passed": check.passed}
            for check in result.checks
        ]
        print(json.dumps({"format": 1, "passed": result.passed, "skipped": result.skipped, "checks": checks}, indent=2))
    else:
        print(result)
    return int(not result.passed)
