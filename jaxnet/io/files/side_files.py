"""A small table beside DATA, read whole. Unlike in DATA, a bad row is an error."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from jaxnet.core.arrays import Floats
from jaxnet.core.errors import InputError
from jaxnet.core.types import FilePath, Table
from jaxnet.io.account import Account
from jaxnet.io.columns.names import canonical, unescape
from jaxnet.io.columns.numbers import NumberReader
from jaxnet.io.formats import registry
from jaxnet.io.settings import Settings
from jaxnet.io.sources import tables
from jaxnet.io.sources.batch import FindLayout, Header, NoHeader
from jaxnet.io.sources.cells import text
from jaxnet.io.sources.layout import Layout, key, position_key

ROW_LABELS = position_key(0)  # the column that names a matrix's rows
_SHOWN_COLUMNS = 8  # of a wrong header: about one line of a message


class SideTable(NamedTuple):
    layout: Layout
    columns: dict[str, list[str]]
    numbers: NumberReader

    def names(self, column: str) -> list[str]:
        spellings = {cell: canonical(unescape(cell)) for cell in set(self.columns[column])}
        names = [spellings[cell] for cell in self.columns[column]]
        if "" in names:
            raise InputError(f"data row {names.index('') + 1} has an empty name; fill it in or remove the row")
        return names

    def values(self, columns: Sequence[str], empty: float | None) -> Floats:
        """The columns' numbers, (column, row). An empty cell is `empty`, or an error if that is None."""
        cells = [cell for column in columns for cell in self.columns[column]]
        values = self.numbers.read(pa.array(cells, pa.string())).values
        if empty is not None:
            values = np.where(np.array(cells, object) == "", empty, values)
        bad = ~(values >= 0)
        if bad.any():
            at = int(bad.argmax())
            row = at % (len(cells) // len(columns)) + 1
            raise InputError(f"data row {row} has {cells[at]!r} where a number, 0 or more, is needed")
        return values.reshape(len(columns), -1)


def read_table(source: FilePath | Table, layout_of: FindLayout, settings: Settings, form: str) -> SideTable:
    """`form` says in messages what the table must look like."""
    account = Account()
    try:
        batches = list(tables.batches(source, registry.recogniser(layout_of), account, encoding=settings.encoding))
    except NoHeader as error:
        raise InputError(f"its header is {error.first_row[:_SHOWN_COLUMNS]}; it must be {form}") from None
    if account.dropped:
        raise InputError(f"has {account.dropped.total()} malformed rows; it must be {form}")
    if not batches:
        raise InputError("has no rows")
    columns = {
        name: [cell for batch in batches for cell in text(batch.columns[name], account).to_pylist()]
        for name in batches[0].columns
    }
    titles = tuple((batches[0].titles or {}).values())
    rows = [row for row in zip(*columns.values(), strict=True) if any(row) and row != titles]
    if not rows:
        raise InputError("has no rows")
    columns = dict(zip(columns, map(list, zip(*rows, strict=True)), strict=True))
    return SideTable(batches[0].layout, columns, NumberReader(account, settings.decimal, batches[0].delimiter))


def with_columns(header: Header, needed: Sequence[str], *optional: str) -> Layout | None:
    if not set(needed) <= set(map(key, header.names)):
        return None
    return Layout(name="table", kind="side", others=(*needed, *optional))
