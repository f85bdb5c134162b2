"""The mathematics of FLAP, written once as CasADi expressions.

`TERMS` holds the built-in terms of the objective.
"""

from flap_nlp.formulation.point import Point
from flap_nlp.formulation.problem import Grid, Look, Mover, Problem, Tuning
from flap_nlp.formulation.term import Term
from flap_nlp.formulation.terms import TERMS

__all__ = ["TERMS", "Grid", "Look", "Mover", "Point", "Problem", "Term", "Tuning"]
