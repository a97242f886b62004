"""Notes on standard error, and the exit statuses."""

import sys

from jaxnet.core.text import printable

ANOMALY = 1  # only under --fail-on-anomaly
USAGE = 2  # bad usage or input
NO_VERDICT = 3  # also an internal failure


def tell(*lines: str) -> None:
    for line in lines:
        print(printable(line), file=sys.stderr, flush=True)
