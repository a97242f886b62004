"""Keep BLAS to one thread where its matrices are small, and its threads would cost more than they save."""

from contextlib import AbstractContextManager
from functools import cache

import scipy.linalg  # noqa: F401  (JAX's CPU kernels use this module's BLAS, which must be loaded to be found)
from threadpoolctl import ThreadpoolController


def one_blas_thread() -> AbstractContextManager[object]:
    return _controller().limit(limits=1, user_api="blas")


@cache
def _controller() -> ThreadpoolController:
    """Finding the loaded libraries takes longer than a bin's whole verdict, so it is done once."""
    return ThreadpoolController()
