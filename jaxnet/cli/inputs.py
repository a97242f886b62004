"""Open a command's inputs: DATA with its progress bar and account, and baselines."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jaxnet.cli.console import tell
from jaxnet.core.atomic import check_outputs
from jaxnet.core.baselines.protocol import AnyBaseline
from jaxnet.io.files.rates import read_rates
from jaxnet.io.reading import Reader
from jaxnet.io.settings import Account, Settings
from jaxnet.io.sources import streams
from jaxnet.runtime.progress import progress_bar


def guard(outputs: list[Path | None], data: list[str], settings: Settings, *others: Path | None) -> None:
    check_outputs(outputs, [*streams.expand(data), settings.meters, settings.regions, *(settings.nodes or []), *others])


def load_baseline(path: Path, settings: Settings) -> AnyBaseline:
    """A learned baseline or a file of rates, told apart by content."""
    if path.is_file():
        with open(path, "rb") as stream:
            if stream.read(2) == b"PK" or path.suffix == ".npz":
                from jaxnet.monitoring.baseline import Baseline

                return Baseline.load(path)
    return read_rates(path, decimal=settings.decimal, encoding=settings.encoding)


@contextmanager
def loaded(data: list[str], settings: Settings, **options: Any) -> Iterator[Reader]:
    """A reader that has taken in DATA. Its account is told on leaving, when pooling has had its say."""
    size = sum(os.path.getsize(path) for path in streams.expand(data) if os.path.isfile(path))
    with progress_bar(None) as bar:
        task = bar.add_task("Reading", total=size or None)
        reader = Reader(settings, progress=lambda done: bar.advance(task, done), **options).load(data)
    yield reader
    tell(*account_lines(reader.account))


def account_lines(account: Account) -> list[str]:
    return [account.summary(), *(f"Note: {warning}" for warning in account.warnings)]
