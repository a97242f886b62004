"""Users' text, made safe to show and put in order."""

import re
import unicodedata
from functools import lru_cache

# The digits of a 64-bit id.
_LONGEST_NUMBER = 20
# A long file is read in parts, each of which sorts much the same names. So many take about 10 MB.
_NAMES_REMEMBERED = 1 << 14


def printable(text: object) -> str:
    """The text with control and direction marks spelled out, so that a terminal shows them and does not obey them."""
    written = str(text)
    if written.isprintable():
        return written
    return "".join(
        c.encode("unicode_escape").decode() if unicodedata.category(c) in ("Cc", "Cf", "Cs", "Zl", "Zp") else c
        for c in written
    )


@lru_cache(_NAMES_REMEMBERED)
def natural_order(name: str) -> tuple[list[str], str]:
    """Sorts station 9 before station 10."""
    return [part.rjust(_LONGEST_NUMBER, "0") if part.isdecimal() else part for part in re.split(r"(\d+)", name)], name
