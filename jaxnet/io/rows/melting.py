"""Wide tables, with a column for each destination, pair or meter, as long ones."""

from dataclasses import replace
from itertools import compress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxnet.core.arrays import Bools, Ints
from jaxnet.io.account import Account
from jaxnet.io.columns.numbers import NumberReader
from jaxnet.io.columns.values import is_numeric, mask
from jaxnet.io.formats.meters.layout import MeterLayout
from jaxnet.io.formats.tables.matrix import TOTAL_WORDS
from jaxnet.io.formats.tables.wide import ARROW, ends_of, meter_of
from jaxnet.io.rows.margins import Margins
from jaxnet.io.rows.naming_meters import MeterNamer
from jaxnet.io.sources.batch import Batch
from jaxnet.io.sources.cells import plain, text

_TOTALS_ROW = "totals row"
_SNMP_TYPE = r"^Counter(32|64): *"  # as Net-SNMP prints a value
_IS_TOTAL = "^(grand )?totals?$"
_MENTIONS_TOTAL = "|".join(rf"\b{word}\b" for word in TOTAL_WORDS)


class Melter:
    """Melts one file's batches. Each cell becomes a row, and is accounted for as one."""

    def __init__(self, account: Account) -> None:
        self._account = account
        self._last_time = ""  # a merged cell may reach into the next batch
        self._namer = MeterNamer(account)
        self._margins = Margins(account)

    def melt(self, batch: Batch) -> Batch:
        if isinstance(batch.layout, MeterLayout):
            return self._readings(batch, batch.layout)
        if not batch.layout.labels:
            return batch
        return self._matrix(batch) if batch.layout.kind == "matrix" else self._wide(batch)

    def _readings(self, batch: Batch, layout: MeterLayout) -> Batch:
        value_columns = list(layout.labels) or [column for _, column in layout.sides] or [layout.count or ""]
        rows = self._data_rows(batch)
        if layout.sides and layout.source:
            node = text(batch.columns[layout.source[0]], self._account).take(rows)
            is_total = mask(pc.match_substring_regex(node, _IS_TOTAL, ignore_case=True))
            self._account.drop(_TOTALS_ROW, np.count_nonzero(is_total))
            rows = rows[~is_total]
        row, column, values = self._cells(batch, rows, value_columns)
        if layout.labels:
            # Series with times of their own are joined on all the times, so an empty cell is no reading that was due.
            is_filled = mask(pc.not_equal(text(values, self._account), ""))
            row, column, values = row[is_filled], column[is_filled], values.filter(is_filled)
        if pa.types.is_string(values.type):
            values = pc.replace_substring_regex(values, _SNMP_TYPE, "")
        meters = self._namer.names(batch, layout, row, column)
        is_named = meters.is_valid()
        long = _long(batch, row[mask(is_named)], meter=meters.filter(is_named), value=values.filter(is_named))
        return long._replace(layout=replace(long.layout, escaped=False))

    def _wide(self, batch: Batch) -> Batch:
        labels = list(batch.layout.labels.values())
        row, column, values = self._cells(batch, self._data_rows(batch), list(batch.layout.labels))
        if ARROW not in labels[0]:
            meters = pa.array([meter_of(label) for label in labels])
            return _long(batch, row, meter=meters.take(column), value=values)
        source, destination = (pa.array(ends).take(column) for ends in zip(*map(ends_of, labels), strict=True))
        return _long(batch, row, source=source, destination=destination, count=values)

    def _data_rows(self, batch: Batch) -> Ints:
        """Not repeated headers, nor empty. A row with readings and no time stays, to be counted as dropped."""
        name = batch.layout.time[0]
        time = plain(batch.columns[name])
        if not _is_written(time):
            return np.arange(len(time))
        written = text(time, self._account)
        is_data = mask(pc.not_equal(written, (batch.titles or {}).get(name, "").strip()))
        timeless = np.flatnonzero(mask(pc.equal(written, "")))
        cells = [
            text(plain(column).take(timeless), self._account) for column in batch.columns.values() if len(timeless)
        ]
        is_data[timeless] = np.any([mask(pc.not_equal(column, "")) for column in cells], axis=0)
        return np.flatnonzero(is_data)

    def _matrix(self, batch: Batch) -> Batch:
        layout = batch.layout
        time = plain(batch.columns[layout.time[0]])
        origin = text(batch.columns[layout.source[0]], self._account)
        written_time = text(time, self._account)
        rows = self._matrix_rows(batch, origin, written_time)
        time = self._filled_down(written_time) if _is_written(time) else pc.fill_null_forward(time)
        row, column, values = self._cells(batch, rows, list(layout.labels))
        if is_numeric(values):
            values = values.fill_null(0)
        else:
            values = pc.if_else(pc.is_in(values, pa.array(["", "-"])), "0", values)
        inner = self._inner_cells(batch, values, origin.take(rows), time.take(rows))
        row, column, values = row[inner], column[inner], values.filter(inner)
        destination = pa.array(list(layout.labels.values())).take(column)
        filled = batch._replace(columns=batch.columns | {layout.time[0]: time})
        return _long(filled, row, source=origin.take(row), destination=destination, count=values)

    def _inner_cells(self, batch: Batch, values: pa.Array, origin: pa.StringArray, time: pa.Array) -> Bools:
        """Which cells, row by row, lie in no margin."""
        labels = list(batch.layout.labels.values())
        if not len(origin):
            return np.zeros(0, bool)
        # Sums agree under either reading of 1,204, and so need not wait for the file's decimal mark.
        numbers = NumberReader(Account(), decimal=None, delimiter=None).read(values).values
        table = numbers.reshape(len(origin), len(labels))
        is_inner = ~self._margins.columns(table, labels, set(origin.unique().to_pylist()))
        blocks = text(time, self._account).dictionary_encode().indices.to_numpy()
        nodes = set(compress(labels, is_inner))
        is_margin = self._margins.rows(table[:, is_inner], origin.to_pylist(), blocks, nodes)
        self._account.drop(_TOTALS_ROW, np.count_nonzero(is_margin))
        return np.outer(~is_margin, is_inner).ravel()

    def _matrix_rows(self, batch: Batch, origin: pa.StringArray, time: pa.StringArray) -> Ints:
        """The rows that are data: not margins, repeated headers or empty."""
        is_total = mask(pc.match_substring_regex(origin, _IS_TOTAL, ignore_case=True))
        is_total |= mask(pc.match_substring_regex(time, _MENTIONS_TOTAL, ignore_case=True))
        no_origin = mask(pc.equal(origin, ""))
        is_header = mask(pc.equal(origin, (batch.titles or {}).get(batch.layout.source[0], "")))
        is_title = mask(pc.equal(time, (batch.titles or {}).get(batch.layout.time[0], "")))
        filled = [mask(pc.not_equal(text(batch.columns[name], self._account), "")) for name in batch.layout.labels]
        # A word where the time should be, and no origin: the foot of a pivot table.
        is_total |= no_origin & np.any(filled, axis=0) & mask(pc.match_substring_regex(time, r"^\D+$")) & ~is_title
        self._account.drop(_TOTALS_ROW, np.count_nonzero(is_total))
        return np.flatnonzero(~is_total & np.where(no_origin, np.any(filled, axis=0), ~is_header))

    def _filled_down(self, time: pa.StringArray) -> pa.StringArray:
        """A spreadsheet writes a merged cell in its first row only."""
        time = pc.if_else(pc.equal(time, ""), pa.scalar(None, pa.string()), time)
        time = pc.fill_null_forward(time).fill_null(self._last_time)
        self._last_time = time[-1].as_py()
        return time

    def _cells(self, batch: Batch, rows: Ints, names: list[str]) -> tuple[Ints, Ints, pa.Array]:
        """The row, the column and the value of each cell in these rows and columns."""
        columns = [plain(batch.columns[name]) for name in names]
        # Numbers of several types meet as text, since a float would lose a counter's last digits.
        if not is_numeric(columns[0]) or len({cells.type for cells in columns}) > 1:
            columns = [text(cells, self._account) for cells in columns]
        row = np.repeat(rows, len(columns))
        column = np.tile(np.arange(len(columns)), len(rows))
        return row, column, pa.concat_arrays(columns).take(column * batch.n_rows + row)


def _long(batch: Batch, row: Ints, **made: pa.Array) -> Batch:
    """The columns that were made, beside the times and uptimes of the rows that they came from."""
    wide = batch.layout
    beside = {"time": wide.time[0], "time_of_day": wide.time_of_day, "uptime": wide.uptime}
    carried = {role: plain(batch.columns[name]).take(row) for role, name in beside.items() if name in batch.columns}
    is_totals = "meter" in made
    layout = replace(
        wide,
        kind="totals" if is_totals else "events",
        time=("time",),
        time_of_day="time_of_day" if wide.time_of_day else None,
        uptime="uptime" if wide.uptime else None,
        source=("meter",) if is_totals else ("source",),
        destination=() if is_totals else ("destination",),
        count="value" if is_totals else "count",
        labels={},
        escaped=is_totals,
    )
    return Batch(layout, carried | made, batch.delimiter)


def _is_written(time: pa.Array) -> bool:
    return not is_numeric(time) and not pa.types.is_temporal(time.type)
