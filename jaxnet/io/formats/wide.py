"""Wide tables, with a column for each destination, pair or meter, as long ones."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxnet.io.columns.values import is_numeric, mask, plain, text
from jaxnet.io.formats.layouts import TOTAL_WORDS, Layout, wide_meter
from jaxnet.io.settings import Account
from jaxnet.io.sources.delimited import Batch

_EVENTS = Layout("wide table", "events", ("time",), ("source",), ("destination",), "count")
_TOTALS = Layout("wide table", "totals", ("time",), ("meter",), count="value")


class Melter:
    """Each cell becomes a row, and is accounted for as one."""

    def __init__(self, account: Account) -> None:
        self.account, self.last_time = account, ""

    def melt(self, batch: Batch) -> Batch:
        layout = batch.layout
        if not layout.labels:
            return batch
        time, labels = plain(batch.columns[layout.time[0]]), list(layout.labels.values())
        rows = np.arange(len(time))
        if layout.kind == "matrix":
            time, origin, rows = self._matrix_rows(batch, time)
        elif not is_numeric(time) and not pa.types.is_temporal(time.type):
            rows = np.flatnonzero(
                ~mask(pc.is_in(text(time, self.account), pa.array(["", *(batch.header or {}).values()])))
            )
        row, column = np.repeat(rows, len(labels)), np.tile(np.arange(len(labels)), len(rows))
        cells = [plain(batch.columns[name]) for name in layout.labels]
        numeric = all(map(is_numeric, cells))
        values = pa.concat_arrays(
            [c.cast(pa.float64(), safe=False) if numeric else text(c, self.account) for c in cells]
        )
        values = values.take(column * len(time) + row)
        if layout.kind == "wide" and "->" not in labels[0]:
            meters = pa.array(list(map(wide_meter, labels))).take(column)
            return Batch(_TOTALS, {"time": time.take(row), "meter": meters, "value": values}, batch.delimiter)
        if layout.kind == "matrix":
            ends = [origin.take(row), pa.array(labels).take(column)]
            values = (
                values.fill_null(0.0) if numeric else pc.if_else(pc.is_in(values, pa.array(["", "-"])), "0", values)
            )
        else:
            ends = [pa.array([label.split("->", 1)[end] for label in labels]).take(column) for end in (0, 1)]
        return Batch(_EVENTS, dict(zip(_EVENTS.columns, [time.take(row), *ends, values], strict=True)), batch.delimiter)

    def _matrix_rows(self, batch: Batch, time: Any) -> tuple[Any, Any, Any]:
        """Times with merged cells filled down, origins, and which rows are data."""
        source = batch.layout.source[0]
        origin, written = text(batch.columns[source], self.account), text(time, self.account)
        words = "^(grand )?totals?$"
        total = mask(pc.match_substring_regex(origin, words, ignore_case=True))
        total |= mask(
            pc.match_substring_regex(written, "|".join(rf"\b{word}\b" for word in TOTAL_WORDS), ignore_case=True)
        )
        self.account.drop("totals row", np.count_nonzero(total))
        header = mask(pc.equal(origin, (batch.header or {}).get(source, "")))
        filled = np.any(
            [mask(pc.not_equal(text(batch.columns[name], self.account), "")) for name in batch.layout.labels], axis=0
        )
        blank = mask(pc.equal(origin, ""))
        if not is_numeric(time) and not pa.types.is_temporal(time.type):
            time = pc.if_else(pc.equal(written, ""), pa.scalar(None, pa.string()), written)
            time = pc.fill_null_forward(time).fill_null(self.last_time)
            self.last_time = time[-1].as_py()
        return pc.fill_null_forward(time), origin, np.flatnonzero(~total & np.where(blank, filled, ~header))
