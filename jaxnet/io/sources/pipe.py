"""Standard input as a source that one thread reads while another goes on working."""

import io
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from jaxnet.io.sources.inputs import STANDARD_INPUT

# A stop waits for the rows that have been taken from the pipe to be judged, so it takes no more at a time. A judgement.
_MOST_BYTES = 1 << 20


class Pipe(os.PathLike[str]):
    """Only the thread that holds `turn` may touch a reader. The reading one gives it up while it waits for bytes."""

    def __init__(self) -> None:
        self.turn = threading.Lock()

    def __fspath__(self) -> str:
        return STANDARD_INPUT

    __str__ = __fspath__

    @contextmanager
    def giving_turn(self) -> Iterator[None]:
        self.turn.release()
        try:
            yield
        finally:
            self.turn.acquire()

    def read1(self, size: int) -> bytes:
        """What has arrived, and nothing only at the end."""
        size = min(size, _MOST_BYTES)
        with self.giving_turn():
            try:
                descriptor = sys.stdin.fileno()
            except io.UnsupportedOperation:
                return sys.stdin.buffer.read(size)
            # Python cannot end while a thread waits inside its buffered reader.
            return os.read(descriptor, size)
