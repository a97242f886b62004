"""Have a CPU compile a loop over tiny arrays as one function."""

from collections.abc import Callable
from typing import TypeVar

import jax

# The mark below is XLA's own and not documented, so it is used only with the releases that it was tested on.
_TESTED_ON = {(0, 10)}

_Argument = TypeVar("_Argument")
_Result = TypeVar("_Result")


def as_one_function(loop: Callable[[_Argument], _Result], argument: _Argument) -> _Result:
    """loop(argument). It must not call LAPACK, sort or scatter, and its data must be the program's arguments.

    XLA's CPU runtime starts each operation by itself, which costs more than its arithmetic does on a hundred pairs.
    XLA marks its very smallest loops in this way. On a ten-node EM the mark halves the time, and changes no result.
    But XLA aborts if it has folded a caller's constant arrays into such a loop, so users' own programs never get it.
    """
    if jax.__version_info__[:2] not in _TESTED_ON:
        return loop(argument)
    from jax.experimental.scheduling_groups import xla_metadata_call

    traced_once = jax.jit(loop)
    marked = xla_metadata_call(traced_once, xla_cpu_small_call="true", inlineable="false")
    return jax.lax.platform_dependent(argument, cpu=marked, default=traced_once)
