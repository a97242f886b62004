"""One small network for the tests of calls and commands, so that each kernel compiles once."""

import numpy as np
from format_1_traffic import NODES, START, counts

import jaxnet

# The means of the stored steady days. They are asymmetric, so that a transposed matrix shows.
RATES = np.array([[0, 300, 20, 90], [120, 0, 10, 40], [30, 15, 0, 60], [400, 50, 80, 0]], float)


def window(surge):
    """The totals of four steady days. With `surge`, web -> mail has 100 more a day on average."""
    traffic = counts("steady")[4:] if surge else counts("steady")[:4]
    return jaxnet.Observations(traffic.sum(axis=2), traffic.sum(axis=1), nodes=NODES, start=START, bin="1d")
