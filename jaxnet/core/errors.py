"""The error for anything the user can put right, and the checks that several callers share."""

from collections.abc import Sequence
from numbers import Real


class InputError(ValueError):
    """Bad data or a bad option. The message names the place and the remedy."""


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if value not in choices:
        raise InputError(f"{name} is {value!r}; choose one of {', '.join(choices)}")


def check_alpha(alpha: float) -> None:
    if not 0 < alpha < 1:
        raise InputError(f"alpha is {alpha}; give a false-alarm rate between 0 and 1, such as 0.05")


def check_meter_error(value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < 1:
        raise InputError(
            f"meter_error (--meter-error) is {value!r}; give the share by which a reading may be off, "
            "from 0 to below 1, such as 0.01 for 1%"
        )
