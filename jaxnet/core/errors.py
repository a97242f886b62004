"""The error for anything the user can put right, and the checks of arguments that several callers share."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import SupportsFloat


class InputError(ValueError):
    """Bad data or a bad option. The message names the place and the remedy."""


def as_number(value: object) -> float:
    """The value of one real number, in any array library's type. Anything else gives NaN, which fails every bound."""
    if isinstance(value, Real):
        return float(value)
    if getattr(value, "shape", None) == () and not isinstance(value, str) and isinstance(value, SupportsFloat):
        return float(value)
    return math.nan


def whole_number(name: str, value: object, least: int) -> int:
    number = as_number(value)
    if not (number >= least and number.is_integer()):
        raise InputError(f"{name} is {value!r}; give a whole number, {least} or more")
    # A float cannot hold every 64-bit seed.
    return int(value) if isinstance(value, Integral) else int(number)


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r}; choose one of {', '.join(choices)}")


def check_alpha(alpha: object) -> None:
    if not 0 < as_number(alpha) < 1:
        raise InputError(f"alpha is {alpha!r}; give a false-alarm rate between 0 and 1, such as 0.05")


def check_meter_error(value: object) -> None:
    if isinstance(value, bool) or not 0 <= as_number(value) < 1:
        raise InputError(
            f"meter_error (--meter-error) is {value!r}; give the share by which a reading may be off, "
            "from 0 to below 1, such as 0.01 for 1%"
        )
