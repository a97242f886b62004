"""Open a command's inputs: DATA with its progress bar and account, and baselines."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path

from jaxnet.cli.console import tell
from jaxnet.core.atomic import check_outputs
from jaxnet.core.baselines.protocol import AnyBaseline
from jaxnet.core.types import Node
from jaxnet.io.account import Account
from jaxnet.io.binning.pooling import PoolMemory
from jaxnet.io.files.rates import read_rates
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
    if path.is_file():
        with open(path, "rb") as stream:
            if stream.read(2) == b"PK" or path.suffix == ".npz":
                from jaxnet.monitoring.baseline import Baseline

                return Baseline.load(path)
    return read_rates(path, decimal=settings.decimal, encoding=settings.encoding)


@contextmanager
def loaded(
    data: list[str],
    settings: Settings,
    *,
    default_max_nodes: int | None = DEFAULT_MAX_NODES,
    baseline_bin: timedelta | None = None,
    known: Iterable[Node] = (),
    causal: bool = False,
    memory: PoolMemory | None = None,
    closed: bool = False,
) -> Iterator[Reader]:
    """A reader that has taken in DATA. Its account is told on leaving, when pooling has had its say.

    The keywords are those of `Reader`.
    """
    size = sum(os.path.getsize(path) for path in expand(data) if os.path.isfile(path))
    with progress_bar(None) as bar:
        task = bar.add_task("Reading", total=size or None)
        reader = Reader(
            settings,
            default_max_nodes=default_max_nodes,
            baseline_bin=baseline_bin,
            known=known,
            causal=causal,
            memory=memory,
            closed=closed,
            progress=lambda done: bar.advance(task, done),
        )
        reader.load(data)
    yield reader
    tell(*account_lines(reader.account))


def account_lines(account: Account) -> list[str]:
    return [account.summary(), *(f"Note: {warning}" for warning in account.warnings)]
