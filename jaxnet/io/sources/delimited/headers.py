"""Find the header and the delimiter of a text table, and read the rows under it."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from jaxnet.core.limits import MAX_LINE_BYTES
from jaxnet.io.account import Account
from jaxnet.io.sources.batch import SAMPLE_ROWS, Batch, Header, NoHeader, Recogniser
from jaxnet.io.sources.cells import decode
from jaxnet.io.sources.delimited import zeek_tsv
from jaxnet.io.sources.delimited.fields import TableShape, parse, split
from jaxnet.io.sources.layout import position_of

# Titles and blank rows may come before the header. Looking further makes a file with no header slower to refuse.
# Both limits were chosen by judgement.
_HEADER_WITHIN_LINES = 60
_HEADER_WITHIN_BYTES = 4 * MAX_LINE_BYTES
# If no header is recognised, the message shows the widest of this many first lines. Chosen by judgement.
_SHOWN_WITHIN_LINES = 5
_DELIMITERS = ",;\t|"


def batches(blocks: Iterator[bytes], recogniser: Recogniser, account: Account, live: bool) -> Iterator[Batch]:
    head = b""
    for block in chain(blocks, [b""]):
        head += block
        if head.lstrip().startswith(zeek_tsv.SIGNATURE):
            yield from zeek_tsv.batches(chain([head], blocks), recogniser, account)
            return
        if head.strip() in recogniser.empty_reports:
            return
        try:
            shape, offset = _find_header(head, recogniser, account)
        except NoHeader:
            if live and block and head.count(b"\n") < _HEADER_WITHIN_LINES:
                continue  # it may be yet to arrive
            raise
        for body in chain([head[offset:]], blocks):
            yield from parse(body, shape, account)
        return


def _find_header(head: bytes, recogniser: Recogniser, account: Account) -> tuple[TableShape, int]:
    """The first line that is a known header under some delimiter, and where the rows start."""
    raw = head[:_HEADER_WITHIN_BYTES].splitlines(keepends=True)[: _HEADER_WITHIN_LINES + SAMPLE_ROWS]
    lines = [line.decode("utf-8", "replace").rstrip("\r\n") for line in raw]
    offset = 0
    widest: list[str] = []
    for number, line in enumerate(lines[:_HEADER_WITHIN_LINES]):
        shape = _without_header(line, recogniser)
        if shape:
            return shape, offset
        offset += len(raw[number])
        for delimiter in _likely_delimiters(line):
            names = split(line, delimiter)
            if not names:
                continue
            # Any title splits at spaces, so those count only while there is nothing better.
            if number < _SHOWN_WITHIN_LINES and len(names) > len(widest) and (delimiter != " " or not widest):
                widest = names
            rows = [split(row, delimiter) for row in lines[number + 1 : number + SAMPLE_ROWS]]
            layout = recogniser.layout_of(Header(names, rows))
            if not layout:
                continue
            if layout.labels and "\ufffd" in line:
                # These names become nodes, so they need their proper code page.
                names = split(decode(raw[number], account).rstrip("\r\n"), delimiter)
                layout = replace(layout, labels={column: names[position_of(column)] for column in layout.labels})
            return TableShape(layout, names, delimiter), offset
    raise NoHeader(widest)


def _without_header(line: str, recogniser: Recogniser) -> TableShape | None:
    """The table's shape, if the line is a row of a format that needs no header."""
    for known in recogniser.headerless:
        layout = recogniser.layout_of(Header(known.names)) if known.row.fullmatch(line.strip()) else None
        if layout:
            return TableShape(layout, [""] * known.skipped + list(known.names), known.delimiter)
    return None


def _likely_delimiters(line: str) -> list[str]:
    """The commonest first, and the space last."""
    present = [mark for mark in _DELIMITERS if mark in line]
    return [*sorted(present, key=line.count, reverse=True), " "]
