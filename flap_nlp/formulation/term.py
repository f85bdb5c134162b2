"""The declaration of one term of the objective."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal, get_args

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from flap_nlp.errors import InputError
from flap_nlp.formulation.point import Point
from flap_nlp.formulation.problem import OPTIONAL_LIMITS
from flap_nlp.formulation.smooth import hinge

Where = Literal[
    "trajectory",  # integrated over all pieces
    "safe",  # integrated over the safe pieces
    "transition",  # integrated over the transition
    "look",  # integrated over the perception segment
    "view",  # the same, gated by the braking criterion, for the sensor that sees best
    "pieces",  # once a piece
    "safe_pieces",
    "transition_pieces",
    "start",  # at the trajectory's start
    "end",  # at its end
    "look_end",  # at the end of the perception segment
    "view_end",  # the same, for the sensor that sees best
    "boundary",  # at the boundary point
    "movers",  # integrated over all pieces, once for each mover
]
Kind = Literal["limit", "square", "linear"]

# Names become members of C structs, in a header that C++ also reads.
_RESERVED = re.compile(
    r"flap_\w*|alignas|alignof|and|and_eq|asm|auto|bitand|bitor|bool|break|case|catch|char(\d+_t)?|class|co_await"
    r"|co_return|co_yield|compl|complex|concept|const(eval|expr|init|_cast)?|continue|decltype|default|delete|do|double"
    r"|(dynamic|reinterpret|static)_cast|else|enum|errno|explicit|export|extern|false|float|for|friend|goto|if|inline"
    r"|int|linux|long|math_errhandling|mutable|namespace|new|noexcept|not|not_eq|nullptr|operator|or|or_eq|private"
    r"|protected|public|register|requires|restrict|return|short|signed|sizeof|static|static_assert|std(in|out|err)"
    r"|struct|switch|template|this|thread_local|throw|true|try|typedef|typeid|typename|typeof|union|unix|unsigned"
    r"|using|virtual|void|volatile|wchar_t|while|xor|xor_eq"
)


@dataclass(frozen=True, eq=False)
class Term:
    """A weighted penalty on a residual. Its gradient, switch, hard form and C code all follow from this.

    `residual` maps a `Point` to a scalar or a vector. A "limit" asks each entry to be at most zero, and pays a hinge
    whose onset is `width` wide. A "square" pays the sum of squares, and a "linear" term the sum. `parameters` names
    run-time data, with defaults: `Tuning.parameters` sets it and `Point.parameters` reads it. `needs` may name one of
    the vehicle's optional limits: the term is then off for a vehicle that leaves it unset. `name` is the key of its
    `weight` in the settings. `where` says where on the trajectory it is evaluated, `kind` is "limit", "square" or
    "linear", and `unit` is the residual's, for reports.
    """

    name: str
    weight: float
    residual: Callable[[Point], ca.SX]
    where: Where = "trajectory"
    kind: Kind = "limit"
    width: float = 0.1
    unit: str = ""
    parameters: Mapping[str, ArrayLike] = field(default_factory=dict)
    needs: str | None = None

    def __post_init__(self) -> None:
        for name in (self.name, *self.parameters):
            if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9_]{0,47}", name):
                raise InputError(f"{name!r}: a name is up to 48 lower-case letters, digits and underscores")
            if _RESERVED.fullmatch(name):
                raise InputError(f"{name!r}: this name is reserved in C")
        for key, choices in (("where", get_args(Where)), ("kind", get_args(Kind))):
            if getattr(self, key) not in choices:
                raise InputError(f"term {self.name}: {key} must be one of {', '.join(choices)}")
        if self.needs not in (None, *OPTIONAL_LIMITS):
            raise InputError(f"term {self.name}: needs must be one of {', '.join(OPTIONAL_LIMITS)}")
        if not callable(self.residual):
            raise InputError(f"term {self.name}: residual must be a function of a Point")
        if not (isinstance(self.weight, int | float) and 0 <= self.weight < math.inf):
            raise InputError(f"term {self.name}: weight must be a finite number, 0 or more")
        if not (isinstance(self.width, int | float) and 0 < self.width < math.inf):
            raise InputError(f"term {self.name}: width must be a finite number above 0")
        for name, default in self.parameters.items():
            value = np.asarray(default)
            if value.dtype.kind not in "fiu" or value.ndim > 1 or not value.size or not np.isfinite(value).all():
                raise InputError(f"term {self.name}: parameter {name} must be a finite number or a vector of them")

    def penalty(self, residual: ca.SX) -> ca.SX:
        """Return what a `residual` costs at a weight of 1."""
        if self.kind == "square":
            return ca.sumsqr(residual)
        return ca.sum1(hinge(residual, self.width) if self.kind == "limit" else residual)
