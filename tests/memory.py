import tracemalloc
from contextlib import contextmanager


@contextmanager
def peak_below(megabytes):
    """Fail if the block's Python and NumPy allocations ever pass this size."""
    tracemalloc.start()
    try:
        yield
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < megabytes * 1e6, f"the peak was {peak / 1e6:.0f} MB"
