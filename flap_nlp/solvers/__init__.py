"""IPOPT and the generated L-BFGS, for the one formulation."""

import sys
from collections.abc import Sequence

from flap_nlp.errors import InputError
from flap_nlp.formulation.term import Term
from flap_nlp.solvers.compiler import CompilerError
from flap_nlp.solvers.explanation import Explanation, explain
from flap_nlp.solvers.export import export_solver
from flap_nlp.solvers.ipopt import IpoptSolver
from flap_nlp.solvers.lbfgs import LbfgsSolver
from flap_nlp.solvers.nlp import Nlp
from flap_nlp.solvers.optimality import Sensitivity, sensitivity
from flap_nlp.solvers.solution import ConstrainedSolution, Solution, Solver
from flap_nlp.solvers.storage import load_problem, load_reference, save_problem
from flap_nlp.solvers.symbolic import Objective

__all__ = [
    "ConstrainedSolution",
    "Explanation",
    "IpoptSolver",
    "LbfgsSolver",
    "Nlp",
    "Objective",
    "Sensitivity",
    "Solution",
    "Solver",
    "explain",
    "export_solver",
    "load_problem",
    "load_reference",
    "make_solver",
    "save_problem",
    "sensitivity",
]


def make_solver(name: str = "lbfgs", terms: Sequence[Term] = ()) -> Solver:
    """Return the solver of that `name`, "lbfgs" or "ipopt", with your own extra `terms`.

    With no C compiler, IPOPT stands in for L-BFGS. Another name raises `InputError`.
    """
    if name not in ("lbfgs", "ipopt"):
        raise InputError(f"no solver is named {name!r}; there are: lbfgs, ipopt")
    if name == "lbfgs":
        try:
            return LbfgsSolver(terms)
        except CompilerError as error:
            print(f"flap-nlp: {error}; solving with IPOPT, which is much slower", file=sys.stderr)
    return IpoptSolver(terms)
