"""Which rows of a batch are kept. A dropped row is counted once, under the first reason that applies."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxnet.core.arrays import Bools
from jaxnet.core.errors import InputError
from jaxnet.io.account import BAD_TIME, Account
from jaxnet.io.columns.values import mask
from jaxnet.io.sources.batch import Batch
from jaxnet.io.sources.cells import Column, plain, text

# A further column, such as a study's labels, and which rows to keep given its text.
RowChoice: TypeAlias = tuple[str, Callable[[pa.StringArray], Bools]]


class Sieve:
    """`kept` marks the rows that are still in."""

    def __init__(self, kept: Bools, account: Account) -> None:
        self.kept = kept
        self.account = account

    def drop(self, reason: str, which: Bools) -> None:
        self.account.drop(reason, np.count_nonzero(self.kept & which))
        self.kept[which] = False


def sift(batch: Batch, has_time: Bools, choice: RowChoice | None, account: Account) -> Sieve:
    """The checks that every kind of row must pass."""
    sieve = Sieve(~_not_data(batch, has_time, account), account)
    for rule in batch.layout.filters:
        if rule.column in batch.columns:
            sieve.drop(rule.reason, _equals(batch.columns[rule.column], rule.value, account) != rule.wanted)
    if choice:
        name, is_wanted = choice
        if name not in batch.columns:
            raise InputError(f"has no column {name!r}")
        sieve.drop(f"other {name}", ~is_wanted(text(batch.columns[name], account)))
    sieve.drop(BAD_TIME, ~has_time)
    return sieve


def _equals(column: Column, value: str, account: Account) -> Bools:
    """Which cells hold the value, in any case; a null one holds "". Each distinct spelling is compared once."""
    coded = plain(column).dictionary_encode()
    equal = mask(pc.equal(pc.utf8_lower(text(coded.dictionary, account)), value))
    return np.append(equal, value == "")[coded.indices.fill_null(len(equal)).to_numpy()]


def _not_data(batch: Batch, has_time: Bools, account: Account) -> Bools:
    """Empty rows and repeated headers, which are not counted at all."""
    found = np.zeros(len(has_time), bool)
    timeless = np.flatnonzero(~has_time)
    if not len(timeless) or batch.titles is None:
        return found
    columns = [pc.utf8_lower(text(plain(batch.columns[name]).take(timeless), account)) for name in batch.titles]
    titles = [title.strip().lower() for title in batch.titles.values()]
    is_empty = np.all([mask(pc.equal(cells, "")) for cells in columns], axis=0)
    is_header = np.all([mask(pc.equal(cells, title)) for cells, title in zip(columns, titles, strict=True)], axis=0)
    titles_held = np.sum([mask(pc.is_in(cells, pa.array(titles))) for cells in columns], axis=0)
    if ((titles_held >= 2) & ~is_header).any():
        raise InputError("repeats its header with the columns in another order; give the parts as separate files")
    found[timeless] = is_empty | is_header
    return found
