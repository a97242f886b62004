"""The settings of a fit, checked once."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from jaxnet.core.errors import InputError, as_number, check_choice
from jaxnet.core.types import DeviceName, Table

Method = Literal["mre-hp", "rand-hp", "map", "mlem", "mre", "joint", "tomogravity"]
Backend = Literal["jax", "reference"]
EpsilonSolver = Literal["newton", "lbfgs"]
StartSolver = Literal["auto", "cvxpy", "structured", "sparse"]

# The kernels count their steps in 32 bits.
_MOST_ITERATIONS = 2**31 - 1


@dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    """See `jaxnet.estimate`."""

    method: str = "mre-hp"
    backend: str = "jax"
    tol: float = 1e-4
    max_iter: int = 500
    epsilon: float | Table | None = None
    solver: str = "newton"
    start: str = "auto"
    compress: bool = True
    device: str = "auto"
    accelerate: bool = True

    def __post_init__(self) -> None:
        check_choice("method", self.method, get_args(Method))
        check_choice("backend", self.backend, get_args(Backend))
        check_choice("solver", self.solver, get_args(EpsilonSolver))
        check_choice("start", self.start, get_args(StartSolver))
        check_choice("device", self.device, get_args(DeviceName))
        if (self.method == "map") != (self.epsilon is not None):
            raise InputError(
                "epsilon, the weight of the baseline in bins, goes with method 'map': give both or neither"
            )
        if not as_number(self.tol) >= 0:
            raise InputError(f"tol is {self.tol!r}; give a number, 0 or more, such as 1e-4")
        steps = as_number(self.max_iter)
        if not (1 <= steps <= _MOST_ITERATIONS and steps.is_integer()):
            raise InputError(f"max_iter is {self.max_iter!r}; give a whole number from 1 to {_MOST_ITERATIONS:,}")
        if not isinstance(self.accelerate, bool | np.bool_):
            raise InputError(f"accelerate is {self.accelerate!r}; give True or False")
        if self.backend == "reference" and self.method == "joint":
            raise InputError("the reference has the paper's estimators only; use backend 'jax' for method 'joint'")
