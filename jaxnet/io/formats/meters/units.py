"""What the names of readings say of their units, where adding or comparing them as they are may mislead."""

import re
from collections.abc import Iterable

from jaxnet.io.formats.meters.layout import quoted

_RATE = re.compile(r"(?:[bp]ps|/s(?:ec)?|per[ _]?sec(?:ond)?|(?<![a-z])rate)(?![a-z])", re.IGNORECASE)
_MULTIPLE = re.compile(r"(?:(?<![a-z])|(?<=[rt]x)|(?<=in)|(?<=out))([kmgt]i?)(?:b|bytes?|bits?|bps)(?![a-z])")


def rate_notes(names: Iterable[str]) -> tuple[str, ...]:
    rates = [name for name in names if _RATE.search(name)]
    if not rates:
        return ()
    return (
        f"{quoted(rates)} seem to be rates, and a bin holds the sum of its readings. For traffic, multiply them by the "
        "seconds between readings.",
    )


def unit_notes(names: Iterable[str]) -> tuple[str, ...]:
    """For the names of what was sent and what was received."""
    names = list(names)
    multiples = {found[1] if (found := _MULTIPLE.search(name.lower())) else "" for name in names}
    mixed = (f"{quoted(names)} seem to be in different units, and were not converted.",) if len(multiples) > 1 else ()
    return (*rate_notes(names), *mixed)
