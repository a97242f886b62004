"""How long a change must last to become the new normal."""

from datetime import timedelta
from math import ceil
from typing import NamedTuple

import numpy as np

from jaxnet.core.clock import parse_width
from jaxnet.core.errors import InputError, whole_number
from jaxnet.core.types import Width
from jaxnet.monitoring.tuning import TUNING


def checked_period(accept_after: Width | int | None, name: str = "accept_after") -> timedelta | int | None:
    """A user's `accept_after`, as a span or as a number of bins."""
    if accept_after is None:
        return None
    if isinstance(accept_after, str) and accept_after.strip().isdecimal():
        accept_after = int(accept_after)
    if not isinstance(accept_after, str | timedelta | np.timedelta64):
        return whole_number(name, accept_after, least=1)
    try:
        return parse_width(accept_after)
    except InputError:
        raise InputError(f"{name} is {accept_after!r}; give a span such as '3d', or a number of bins") from None


class Patience(NamedTuple):
    """In outlying bins."""

    held: int  # for a change that raised a clear alarm
    held_newcomer: int  # the same, on a series that had next to no traffic before
    slight: int  # for any other change
    slight_newcomer: int

    @classmethod
    def of(cls, width: timedelta | None, accept_after: timedelta | int | None) -> "Patience":
        """`accept_after` is the user's period or number of bins; None gives the default."""
        day = 0 if width is None else ceil(TUNING.accept_after / width)
        held = max(day, TUNING.accept_after_bins)
        held_newcomer = max(day, TUNING.newcomer_patience)
        if isinstance(accept_after, int):
            held = held_newcomer = accept_after
        elif accept_after is not None:
            if width is None:
                raise InputError(
                    "accept_after is a span of time, so the observations need bin; or give a number of bins"
                )
            held = held_newcomer = ceil(accept_after / width)
        slight = TUNING.short_bin_patience if day > 1 else TUNING.accept_after_bins
        return cls(
            held=held,
            held_newcomer=held_newcomer,
            slight=min(slight, held),
            slight_newcomer=min(TUNING.newcomer_patience, held),
        )
