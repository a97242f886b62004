"""Totals of any shape as a long table, with a meter's name on each reading."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxnet.core.arrays import Bools, Ints
from jaxnet.core.errors import InputError
from jaxnet.core.window.addresses import canonical
from jaxnet.io.account import Account
from jaxnet.io.columns.values import mask
from jaxnet.io.formats.meters.layout import MeterLayout, quoted
from jaxnet.io.formats.meters.units import unit_notes
from jaxnet.io.formats.meters.vocabulary import TAGS, Quantity, Unit, best_units, naming_tags, quantity_of, split_tags
from jaxnet.io.formats.tables.wide import meter_of
from jaxnet.io.sources.batch import Batch
from jaxnet.io.sources.cells import text
from jaxnet.io.sources.layout import key

_OTHER_QUANTITY = "other quantity"
_UNNAMED = "value"  # the meter of a table that has only one, and no name for it


class MeterNamer:
    """Names one file's meters. The first rows that show a direction settle which unit is read."""

    def __init__(self, account: Account) -> None:
        self._account = account
        self._units: dict[str, Unit] = {}
        self._has_found_chosen = False
        self._wide_meters: set[str] = set()

    def names(self, batch: Batch, layout: MeterLayout, row: Ints, column: Ints) -> pa.StringArray:
        """For the cells in these rows and columns of readings. Null for one that counts something else."""
        if layout.labels:
            names = pa.array(self._of_series(list(layout.labels.values())), pa.string()).take(column)
        elif layout.sides:
            names = self._of_sides(batch, layout, row, column)
            if len(dict(layout.sides)) < len(layout.sides):
                names = pc.if_else(self._is_best_width(batch, layout, row, column, names), names, None)
        else:
            names = self._of_rows(batch, layout).take(row)
        self._account.drop(_OTHER_QUANTITY, names.null_count)
        return names

    def _is_best_width(
        self, batch: Batch, layout: MeterLayout, row: Ints, column: Ints, names: pa.StringArray
    ) -> Bools:
        """A meter that has shown a 64-bit reading keeps to those, so that one failed poll does not mix the widths."""
        sides = [side for side, _ in layout.sides]
        is_first = np.array([side not in sides[:at] for at, side in enumerate(sides)])[column]
        has_two = np.array([sides.count(side) > 1 for side in sides])[column]
        cells = [text(batch.columns[name], self._account) for _, name in layout.sides]
        is_filled = np.array([mask(pc.match_substring_regex(own, r"\d$")) for own in cells])[column, row]
        self._wide_meters.update(names.filter(is_first & is_filled).unique().to_pylist())
        is_wide = mask(pc.is_in(names, pa.array(list(self._wide_meters), pa.string())))
        return np.asarray(~has_two | (is_first == is_wide))

    def _joined(self, batch: Batch, layout: MeterLayout) -> pa.DictionaryArray:
        parts = [text(batch.columns[name], self._account) for name in layout.source if name in batch.columns]
        if layout.source == (TAGS,):
            coded = parts[0].dictionary_encode()
            names = [_plain(f"{{{tags}}}") if "=" in tags else tags for tags in coded.dictionary.to_pylist()]
            parts = [pa.array(names, pa.string()).take(coded.indices)]
        if not parts:
            return pa.repeat("", batch.n_rows).dictionary_encode()
        parts = list(map(_respelled, parts))
        filled = [pc.if_else(pc.equal(part, ""), "", pc.binary_join_element_wise(part, "/", "")) for part in parts]
        return pc.utf8_slice_codeunits(pc.binary_join_element_wise(*filled, ""), 0, -1).dictionary_encode()

    def _of_sides(self, batch: Batch, layout: MeterLayout, row: Ints, column: Ints) -> pa.StringArray:
        if not layout.source:
            return pa.array([side for side, _ in layout.sides]).take(column)
        nodes = self._joined(batch, layout)
        distinct = nodes.dictionary.to_pylist()
        names = [f"{side}:{node}" if node else "" for side, _ in layout.sides for node in distinct]
        return pa.array(names, pa.string()).take(column * len(distinct) + nodes.indices.to_numpy()[row])

    def _of_rows(self, batch: Batch, layout: MeterLayout) -> pa.StringArray:
        nodes = self._joined(batch, layout)
        distinct = nodes.dictionary.to_pylist()
        if layout.quantity is None:
            if layout.chosen:
                distinct = [f"{layout.chosen[0][0]}:{node or _UNNAMED}" for node in distinct]
            elif layout.is_series:
                distinct = self._of_series(distinct)
            elif not layout.source:
                distinct = [_UNNAMED]
            return pa.array(distinct, pa.string()).take(nodes.indices)
        counted = text(batch.columns[layout.quantity], self._account).dictionary_encode()
        quantities = counted.dictionary.to_pylist()
        sides = self._sides_of(quantities, layout)
        both = nodes.indices.to_numpy().astype(np.int64) * len(quantities) + counted.indices.to_numpy()
        met, place = np.unique(both, return_inverse=True)
        names = [
            _name(distinct[node], quantities[quantity], sides)
            for node, quantity in zip(*np.divmod(met, max(len(quantities), 1)), strict=True)
        ]
        return pa.array(names, pa.string()).take(place)

    def _sides_of(self, quantities: list[str], layout: MeterLayout) -> dict[str, Quantity] | None:
        """Of the quantities to read. None if no name shows a direction, so that each is a meter of its own."""
        if layout.chosen:
            side_by_key = {name: side for side, name in layout.chosen}
            found = [name for name in quantities if key(name) in side_by_key]
            self._has_found_chosen |= bool(found)
            if quantities and not self._has_found_chosen:
                raise InputError(f"has no series for --egress or --ingress; its series count {quoted(quantities)}")
            for _, name in layout.chosen:
                if name not in map(key, quantities):
                    self._account.warn(f"--egress or --ingress names {name!r}, which is not in {quoted(quantities)}.")
            return {name: Quantity(side_by_key[key(name)], Unit.UNSTATED, "") for name in found}
        sides = self._in_best_unit(quantities)
        if not self._units:
            return None
        for note in unit_notes(sides):
            self._account.warn(note)
        others = [name for name in quantities if name not in sides]
        if others:
            self._account.warn(
                f"Read {quoted(list(sides))} and not {quoted(others)}; --egress and --ingress name others."
            )
        return sides

    def _in_best_unit(self, names: Iterable[str]) -> dict[str, Quantity]:
        parsed = {name: quantity_of(name) for name in names}
        self._units = best_units(parsed.values()) | self._units
        return {name: found for name, found in parsed.items() if found and self._units.get(found.side) == found.unit}

    def _of_series(self, series: list[str]) -> list[str | None]:
        """`r1 ifHCInOctets` is `in:r1`. Any other series, such as one in another unit, is a meter of its own."""
        sides = self._in_best_unit(series)
        names = [sides[name].meter if name in sides and sides[name].node else _plain(name) for name in series]
        uses = Counter(names)
        return [name if uses[name] == 1 else whole for name, whole in zip(names, series, strict=True)]


def _respelled(cells: pa.StringArray) -> pa.StringArray:
    """With one spelling for each address, which is no longer seen as one once it is part of a meter's name."""
    coded = cells.dictionary_encode()
    return pa.array(map(canonical, coded.dictionary.to_pylist()), pa.string()).take(coded.indices)


def _name(node: str, counted: str, sides: dict[str, Quantity] | None) -> str | None:
    if sides is None:
        return "/".join(filter(None, (node, counted)))
    if counted not in sides:
        return None
    quantity = sides[counted]
    node = "/".join(filter(None, (node, quantity.node)))
    return f"{quantity.side}:{node}" if node else counted


def _plain(series: str) -> str:
    name, tags = split_tags(series)
    if tags:
        return "/".join(filter(None, [*(tags[tag] for tag in naming_tags(tags)), name]))
    return meter_of(series) or series
