"""The small tables beside DATA: meters, and periods to ignore."""

from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from jaxnet.core.arrays import Floats
from jaxnet.core.errors import InputError
from jaxnet.io.columns.names import canonical, unescape
from jaxnet.io.columns.times import TimeReader
from jaxnet.io.columns.values import NumberReader, decode, text
from jaxnet.io.formats.layouts import Layout, key
from jaxnet.io.rows import blaming
from jaxnet.io.settings import Account, Settings
from jaxnet.io.sources import streams, tables
from jaxnet.io.sources.delimited import NoHeader

Meters = dict[str, list[tuple[str, str, float]]]


class Table(NamedTuple):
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
        values = self.numbers.read(pa.array(cells, pa.string()))[0]
        if empty is not None:
            values = np.where(np.array(cells, object) == "", empty, values)
        for at in np.flatnonzero(~(values >= 0))[:1]:
            raise InputError(
                f"data row {at % (len(cells) // len(columns)) + 1} has "
                f"{cells[at]!r} where a number, 0 or more, is needed"
            )
        return values.reshape(len(columns), -1)


def read_table(source: Any, recognise: Callable[..., Layout | None], settings: Settings, form: str) -> Table:
    """A whole small table. Unlike in DATA, a bad row is an error."""
    account = Account()
    try:
        batches = list(tables.batches(source, recognise, account, settings.encoding))
    except NoHeader as error:
        raise InputError(f"its header is {error.first_row[:8]}; it must be {form}") from None
    if account.dropped or not batches:
        raise InputError(
            f"has {account.dropped.total()} malformed rows; it must be {form}" if account.dropped else "has no rows"
        )
    columns = {
        name: [cell for batch in batches for cell in text(batch.columns[name], account).to_pylist()]
        for name in batches[0].columns
    }
    titles = tuple((batches[0].header or {}).values())
    rows = [row for row in zip(*columns.values(), strict=True) if any(row) and row != titles]
    if not rows:
        raise InputError("has no rows")
    columns = dict(zip(columns, map(list, zip(*rows, strict=True)), strict=True))
    return Table(batches[0].layout, columns, NumberReader(account, settings.decimal, batches[0].delimiter))


def with_columns(header: Sequence[str], needed: Sequence[str], *optional: str) -> Layout | None:
    return Layout("table", "side", others=(*needed, *optional)) if set(needed) <= set(map(key, header)) else None


def read_meters(source: Any, settings: Settings) -> Meters:
    """`meter,source,destination[,weight]`, or a routing matrix with a column for each pair `A->B`."""

    def recognise(header: Sequence[str], *_: Any) -> Layout | None:
        if len(header) > 1 and all("->" in name for name in header[1:]):
            return Layout(
                "routing matrix", "side", others=("#0",), labels={f"#{at}": header[at] for at in range(1, len(header))}
            )
        return with_columns(header, ("meter", "source", "destination"), "weight")

    meters: Meters = {}
    with blaming(source):
        table = read_table(source, recognise, settings, "meter,source,destination and optionally weight")
        if table.layout.labels:
            ends = [[canonical(end.strip()) for end in label.split("->", 1)] for label in table.layout.labels.values()]
            for name, weights in zip(table.names("#0"), table.values(list(table.layout.labels), 0.0).T, strict=True):
                route = [
                    (i, j, float(weight)) for (i, j), weight in zip(ends, weights, strict=True) if weight and i != j
                ]
                if route and not name.startswith(("src ", "dst ", "out:", "in:")):
                    meters[name] = route
            return meters
        weights = (
            table.values(["weight"], 1.0)[0] if "weight" in table.columns else np.ones(len(table.columns["meter"]))
        )
        seen = set()
        for name, i, j, weight in zip(
            table.names("meter"), table.names("source"), table.names("destination"), weights, strict=True
        ):
            if name.startswith(("out:", "in:")):
                raise InputError(f"{name!r} is built in; give other meters other names")
            if i == j or (name, i, j) in seen:
                raise InputError(
                    f"meter {name!r} lists {i!r} -> {j!r} "
                    f"{'twice' if i != j else 'although self-traffic is outside the model'}; "
                    "remove that row"
                )
            seen.add((name, i, j))
            meters.setdefault(name, []).append((i, j, float(weight)))
    return meters


def read_periods(path: Any, settings: Settings) -> list[tuple[datetime, datetime | None]]:
    """One day, or a start and an end, on each line. Anything after those is a remark."""
    with blaming(path):
        stream, account = streams.Stream(path), Account()
        content = decode(b"".join(stream.text(settings.encoding)), account)
        stream.close()
        lines = [line.partition("#")[0].replace(";", ",").replace("\t", ",") for line in content.splitlines()]
        rows = [
            (number, [cell.strip(' "') for cell in line.split(",")])
            for number, line in enumerate(lines, 1)
            if line.strip(' ,"')
        ]
        cells = [(row + [""])[end] for _, row in rows for end in (0, 1)]
        times = TimeReader(account, settings.dayfirst).read(pa.array(cells, pa.string()))
        moments = [
            datetime(1970, 1, 1, tzinfo=UTC if absolute else None) + timedelta(microseconds=int(micros))
            if valid
            else None
            for micros, absolute, valid in zip(*times, strict=True)
        ]
        periods = []
        for at, (number, _) in enumerate(rows):
            start, end = moments[2 * at : 2 * at + 2]
            if start is None and at == 0 and not any(map(str.isdigit, cells[0])):
                continue
            if start is None or (end is None and cells[2 * at + 1][:1].isdigit()):
                raise InputError(
                    f"line {number} is not a day, or a start and an end; "
                    "write 2014-12-25 or 2014-12-24T18:00,2014-12-27"
                )
            periods.append((start, None if end == start else end))
        return periods
