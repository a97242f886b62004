"""Split the next blocks on another thread, while the caller converts this one."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

from jaxnet.io.account import Account
from jaxnet.io.sources.batch import Batch

# With only one, the two threads wait for each other at every block, and a core stands idle.
_BATCHES_AHEAD = 3


def read_ahead(read: Callable[[Account], Iterator[Batch]], account: Account) -> Iterator[Batch]:
    """The batches of `read`, which must never wait for input, since leaving early waits for it.

    It keeps an account of its own, and what that gained with each batch reaches the caller's with that batch.
    """
    own = Account()
    batches = read(own)

    def step() -> tuple[Batch | None, Account]:
        batch = next(batches, None)
        gained = Account()
        _move(own, gained)
        return batch, gained

    batch, gained = step()  # on this thread, as finding the header calls back to the caller
    thread = ThreadPoolExecutor(1)
    try:
        following = deque(thread.submit(step) for _ in range(_BATCHES_AHEAD - 1))
        while True:
            _move(gained, account)
            if batch is None:
                return
            following.append(thread.submit(step))
            yield batch
            batch, gained = following.popleft().result()
    finally:
        thread.shutdown(cancel_futures=True)


def _move(own: Account, account: Account) -> None:
    account.dropped.update(own.dropped)
    own.dropped.clear()
    for warning in own.warnings:
        account.warn(warning)
