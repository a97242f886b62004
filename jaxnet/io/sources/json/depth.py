"""The limit on nesting, which Arrow's parser lacks and Python's has only by running out of stack."""

import numpy as np

from jaxnet.core.errors import InputError
from jaxnet.core.limits import MAX_JSON_DEPTH

_BRACE_BIT = 0x20  # set it, and [ and ] become { and }


def too_deep() -> InputError:
    return InputError(f"nests JSON deeper than the limit of {MAX_JSON_DEPTH} levels; check that it is a log")


def check_depth(block: bytes) -> None:
    """Refuse lines that nest too deeply. Only a line with that many opening brackets needs a closer look."""
    codes = np.frombuffer(block, np.uint8)
    line_ends = np.append(np.flatnonzero(codes == ord("\n")), len(codes))
    openings = np.flatnonzero((codes | _BRACE_BIT) == ord("{"))
    opened = np.diff(np.searchsorted(openings, line_ends), prepend=0)
    for at in np.flatnonzero(opened > MAX_JSON_DEPTH):
        start = line_ends[at - 1] if at else 0
        if any(_depth(line) > MAX_JSON_DEPTH for line in block[start : line_ends[at]].splitlines()):
            raise too_deep()


def _depth(line: bytes) -> int:
    outside_strings = b"".join(line.replace(b"\\\\", b"").replace(b'\\"', b"").split(b'"')[::2])
    braces = np.frombuffer(outside_strings, np.uint8) | _BRACE_BIT
    steps = (braces == ord("{")).astype(np.int32) - (braces == ord("}"))
    return int(steps.cumsum().max(initial=0))
