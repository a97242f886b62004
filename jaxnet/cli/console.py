"""Notes on standard error, and the exit statuses."""

import sys

from jaxnet.core.text import printable

ANOMALY, USAGE, NO_VERDICT = 1, 2, 3


def tell(*lines: str) -> None:
    for line in lines:
        print(printable(line), file=sys.stderr, flush=True)
