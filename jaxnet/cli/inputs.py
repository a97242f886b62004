"""Open a command's inputs: DATA with its progress bar and account, and baselines."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import partial
from pathlib import Path

from jaxnet.cli.console import tell
from jaxnet.core.atomic import check_outputs
from jaxnet.core.baselines.protocol import AnyBaseline
from jaxnet.core.types import Node
from jaxnet.io.account import Account
from jaxnet.io.files.archive import is_archive
from jaxnet.io.files.rates import rates_in
from jaxnet.io.prometheus.source import Source
from jaxnet.io.reading import DEFAULT_MAX_NODES, Reader
from jaxnet.io.settings import Settings
from jaxnet.io.sources.inputs import expand
from jaxnet.runtime.progress import progress_bar


def guard(outputs: list[Path | None], data: list[str], settings: Settings, *others: Path | None) -> None:
    """Refuse outputs that would overwrite an input."""
    nodes = settings.nodes if isinstance(settings.nodes, list | tuple) else [settings.nodes]
    inputs = [*expand(data), settings.meters, settings.regions, *nodes, *others]
    check_outputs(outputs, [path for path in inputs if isinstance(path, str | os.PathLike)])


def load_baseline(path: Path, settings: Settings) -> AnyBaseline:
    """A learned baseline or a file of rates, told apart by content."""
    if path.is_file() and (is_archive(path) or path.suffix == ".npz"):
        from jaxnet.monitoring.baseline import Baseline

        return Baseline.load(path)
    account = Account()
    rates = rates_in(path, settings, account)
    tell(*note_lines(account))
    return rates


@contextmanager
def loaded(
    data: list[str],
    settings: Settings,
    *,
    default_max_nodes: int | None = DEFAULT_MAX_NODES,
    baseline_bin: timedelta | None = None,
    known: Iterable[Node] = (),
    closed: bool = False,
) -> Iterator[Reader]:
    """A reader that has taken in DATA. Its account is told on leaving, when pooling has had its say.

    The keywords are those of `Reader`.
    """
    new_reader = partial(
        Reader, default_max_nodes=default_max_nodes, baseline_bin=baseline_bin, known=known, closed=closed
    )
    if settings.prometheus is None:
        with reading_bar(data) as progress:
            reader = new_reader(settings, progress=progress).load(data)
    else:
        server = Source(settings, baseline_bin)
        with progress_bar(None) as bar:
            task = bar.add_task("Reading", total=1)
            reader = server.load(new_reader(server.settings), lambda share: bar.update(task, completed=share))
    yield reader
    tell(*account_lines(reader.account))


@contextmanager
def reading_bar(data: list[str], before_each: Callable[[], None] = lambda: None) -> Iterator[Callable[[int], None]]:
    """Gives what a reader tells of the bytes that it has read."""
    size = sum(os.path.getsize(path) for path in expand(data) if os.path.isfile(path))
    with progress_bar(None) as bar:
        task = bar.add_task("Reading", total=size or None)

        def advance(done: int) -> None:
            before_each()
            bar.advance(task, done)

        yield advance


def account_lines(account: Account) -> list[str]:
    return [account.summary(), *note_lines(account)]


def note_lines(account: Account) -> list[str]:
    return [f"Note: {warning}" for warning in account.warnings]
