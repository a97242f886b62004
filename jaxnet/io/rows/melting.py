"""Wide tables, with a column for each destination, pair or meter, as long ones."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxnet.core.arrays import Ints
from jaxnet.io.account import Account
from jaxnet.io.columns.values import is_numeric, mask
from jaxnet.io.formats.tables.matrix import TOTAL_WORDS
from jaxnet.io.formats.tables.wide import ARROW, ends_of, meter_of
from jaxnet.io.sources.batch import Batch
from jaxnet.io.sources.cells import plain, text
from jaxnet.io.sources.layout import Layout

_EVENTS = Layout(name="wide table", time=("time",), source=("source",), destination=("destination",), count="count")
_TOTALS = Layout(name="wide table", kind="totals", time=("time",), source=("meter",), count="value")
_IS_TOTAL = "^(grand )?totals?$"
_MENTIONS_TOTAL = "|".join(rf"\b{word}\b" for word in TOTAL_WORDS)


class Melter:
    """Melts one file's batches. Each cell becomes a row, and is accounted for as one."""

    def __init__(self, account: Account) -> None:
        self._account = account
        self._last_time = ""  # a merged cell may reach into the next batch

    def melt(self, batch: Batch) -> Batch:
        if not batch.layout.labels:
            return batch
        return self._matrix(batch) if batch.layout.kind == "matrix" else self._wide(batch)

    def _wide(self, batch: Batch) -> Batch:
        labels = list(batch.layout.labels.values())
        time = plain(batch.columns[batch.layout.time[0]])
        data_rows: Ints = np.arange(len(time))
        if _is_written(time):
            not_times = pa.array(["", *(batch.titles or {}).values()])
            data_rows = np.flatnonzero(~mask(pc.is_in(text(time, self._account), not_times)))
        row, column, values = self._cells(batch, data_rows)
        if ARROW not in labels[0]:
            meters = pa.array([meter_of(label) for label in labels])
            columns = {"time": time.take(row), "meter": meters.take(column), "value": values}
            return Batch(_TOTALS, columns, batch.delimiter)
        source, destination = (pa.array(ends).take(column) for ends in zip(*map(ends_of, labels), strict=True))
        columns = {"time": time.take(row), "source": source, "destination": destination, "count": values}
        return Batch(_EVENTS, columns, batch.delimiter)

    def _matrix(self, batch: Batch) -> Batch:
        layout = batch.layout
        time = plain(batch.columns[layout.time[0]])
        origin = text(batch.columns[layout.source[0]], self._account)
        written_time = text(time, self._account)
        row, column, values = self._cells(batch, self._matrix_rows(batch, origin, written_time))
        if is_numeric(values):
            values = values.fill_null(0.0)
        else:
            values = pc.if_else(pc.is_in(values, pa.array(["", "-"])), "0", values)
        time = self._filled_down(written_time) if _is_written(time) else pc.fill_null_forward(time)
        destination = pa.array(list(layout.labels.values())).take(column)
        columns = {"time": time.take(row), "source": origin.take(row), "destination": destination, "count": values}
        return Batch(_EVENTS, columns, batch.delimiter)

    def _matrix_rows(self, batch: Batch, origin: pa.StringArray, time: pa.StringArray) -> Ints:
        """The rows that are data: not margins, repeated headers or empty."""
        is_total = mask(pc.match_substring_regex(origin, _IS_TOTAL, ignore_case=True))
        is_total |= mask(pc.match_substring_regex(time, _MENTIONS_TOTAL, ignore_case=True))
        self._account.drop("totals row", np.count_nonzero(is_total))
        is_header = mask(pc.equal(origin, (batch.titles or {}).get(batch.layout.source[0], "")))
        filled = [mask(pc.not_equal(text(batch.columns[name], self._account), "")) for name in batch.layout.labels]
        no_origin = mask(pc.equal(origin, ""))
        return np.flatnonzero(~is_total & np.where(no_origin, np.any(filled, axis=0), ~is_header))

    def _filled_down(self, time: pa.StringArray) -> pa.StringArray:
        """A spreadsheet writes a merged cell in its first row only."""
        time = pc.if_else(pc.equal(time, ""), pa.scalar(None, pa.string()), time)
        time = pc.fill_null_forward(time).fill_null(self._last_time)
        self._last_time = time[-1].as_py()
        return time

    def _cells(self, batch: Batch, rows: Ints) -> tuple[Ints, Ints, pa.Array]:
        """The row, the column and the value of each labelled cell in these rows."""
        columns = [plain(batch.columns[name]) for name in batch.layout.labels]
        if all(map(is_numeric, columns)):
            columns = [cells.cast(pa.float64(), safe=False) for cells in columns]
        else:
            columns = [text(cells, self._account) for cells in columns]
        row = np.repeat(rows, len(columns))
        column = np.tile(np.arange(len(columns)), len(rows))
        return row, column, pa.concat_arrays(columns).take(column * batch.n_rows + row)


def _is_written(time: pa.Array) -> bool:
    return not is_numeric(time) and not pa.types.is_temporal(time.type)
