"""JSON lines as batches of raw columns. The keys of the first records serve as the header."""

from collections.abc import Iterator
from itertools import chain

from jaxnet.core.errors import InputError
from jaxnet.core.limits import MAX_LINE_BYTES
from jaxnet.io.account import Account
from jaxnet.io.sources.batch import SAMPLE_ROWS, Batch, Header, NoHeader, Recogniser
from jaxnet.io.sources.json import columns
from jaxnet.io.sources.json.columns import Field, Fields
from jaxnet.io.sources.json.depth import check_depth
from jaxnet.io.sources.json.records import Record, dotted, merged, parse
from jaxnet.io.sources.layout import Layout, key, position_key

# More records show rarer keys, but each is parsed in Python. So the larger sample is only taken if the smaller one
# is not recognised. These limits were chosen by judgement.
_SAMPLE_RECORDS = (200, 5000)
_SAMPLE_BYTES = 4 * MAX_LINE_BYTES
# Records whose keys are data, such as addresses, have no end of them. Cells are shown for this many. A judgement.
_SAMPLE_KEYS = 300


def batches(blocks: Iterator[bytes], recogniser: Recogniser, account: Account) -> Iterator[Batch]:
    blocks = _with_records(blocks, recogniser)
    head = b""
    found: Fields = {}
    layout = None
    for block in blocks:
        head += block
        layout, found = _recognised(head, recogniser)
        if layout or head.count(b"\n") >= _SAMPLE_RECORDS[0]:
            break
    if not head:
        return
    if layout is None:
        raise NoHeader(list(found))
    blocks = chain([head], blocks)
    if layout.labels:
        yield from _wide(blocks, found, recogniser, account)
        return
    fields = _wanted(layout, found)
    for block in blocks:
        yield Batch(layout, columns.read(block, fields, account))


def _with_records(blocks: Iterator[bytes], recogniser: Recogniser) -> Iterator[bytes]:
    for block in blocks:
        if not block.isspace() and block.strip() not in recogniser.empty_reports:
            check_depth(block)
            yield block


def _recognised(head: bytes, recogniser: Recogniser) -> tuple[Layout | None, Fields]:
    """The layout that the first records show, and all their keys."""
    lines = head[:_SAMPLE_BYTES].splitlines()
    for size in _SAMPLE_RECORDS:
        records = [record for line in lines[:size] if (record := parse(line.decode("utf-8", "replace")))]
        found = _fields_in(records)
        layout = recogniser.layout_of(_header(found, records))
        if layout or size >= len(lines):
            break
    return layout, found


def _fields_in(records: list[Record]) -> Fields:
    """By their dotted names."""
    found: Fields = {}
    for path, example in merged(records).items():
        found.setdefault(dotted(path), Field([], example)).paths.append(path)
    return found


def _header(found: Fields, records: list[Record]) -> Header:
    shown = list(found.values())[:_SAMPLE_KEYS]
    rows = [[columns.cell_of(record, field.paths) or "" for field in shown] for record in records[:SAMPLE_ROWS]]
    rows = [[cell.encode("utf-8", "replace").decode() for cell in row] for row in rows]
    return Header(list(found), rows, in_log=True)


def _wanted(layout: Layout, found: Fields) -> Fields:
    """By the layout's keys. Those that the sample lacks have their format's own spelling."""
    known = {key(dotted(path)): Field([path], example=None) for path in layout.json_keys}
    known |= {key(name): field for name, field in found.items()}
    known |= {position_key(at): field for at, field in enumerate(found.values())}
    return {name: known[name] for name in layout.columns if name in known}


def _wide(blocks: Iterator[bytes], found: Fields, recogniser: Recogniser, account: Account) -> Iterator[Batch]:
    """Where each key is a meter or a pair, a new one may come in any record, so all of them are looked at."""
    first_records: list[Record] = []
    for block in blocks:
        records = columns.whole_records(block, account)
        first_records = (first_records + records)[:SAMPLE_ROWS]
        earlier = found
        found = earlier | _fields_in(records)
        layout = recogniser.layout_of(_header(found, first_records))
        if layout is None:
            new = next((name for name in found if name not in earlier), "")
            raise InputError(f"gains the key {new[:60]!r} partway, which is unlike those before it; remove it")
        if records:
            yield Batch(layout, columns.from_records(records, _wanted(layout, found)))
