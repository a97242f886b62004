"""The settings of a fit, checked once."""

from dataclasses import dataclass
from typing import Any

from jaxnet.core.errors import InputError, check_choice

METHODS = ("mre-hp", "rand-hp", "map", "mlem", "mre", "joint")


@dataclass(frozen=True, eq=False)
class Options:
    """See `jaxnet.estimate`."""

    method: str = "mre-hp"
    backend: str = "jax"
    tol: float = 1e-4
    max_iter: int = 500
    epsilon: Any = None
    solver: str = "newton"
    start: str = "auto"
    compress: bool = True
    device: str = "auto"
    accelerate: bool = True

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_choice("backend", self.backend, ("jax", "reference"))
        check_choice("solver", self.solver, ("newton", "lbfgs"))
        check_choice("start", self.start, ("auto", "cvxpy", "structured", "sparse"))
        check_choice("device", self.device, ("auto", "cpu", "gpu"))
        if (self.method == "map") != (self.epsilon is not None):
            raise InputError(
                "epsilon, the weight of the baseline in bins, goes with method 'map': give both or neither"
            )
        if not (self.tol >= 0 and 1 <= self.max_iter < 2**31):
            raise InputError(f"tol is {self.tol} and max_iter {self.max_iter}; give tol >= 0 and max_iter >= 1")
        if self.backend == "reference" and self.method == "joint":
            raise InputError("the reference has the paper's estimators only; use backend 'jax' for method 'joint'")
