"""Find the header and the delimiter of a text table, and read the rows under it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from jaxnet.core.limits import MAX_LINE_BYTES
from jaxnet.io.account import Account
from jaxnet.io.sources.batch import SAMPLE_ROWS, Batch, Header, NoHeader, Recogniser, Unrecognised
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
_COMMENT_MARKS = ("#", "%")  # SNAP's and KONECT's edge lists open with such lines


def batches(blocks: Iterator[bytes], recogniser: Recogniser, account: Account, live: bool) -> Iterator[Batch]:
    head = b""
    for block in chain(blocks, [b""]):
        head += block
        if head.lstrip().startswith(zeek_tsv.SIGNATURES):
            yield from zeek_tsv.batches(chain([head], blocks), recogniser, account)
            return
        if head.strip() in recogniser.empty_reports:
            return
        find = _under_given_names if recogniser.given_names else _find_header
        try:
            shape, offset = find(head, recogniser, account)
        except (NoHeader, Unrecognised):
            if live and block and head.count(b"\n") < _HEADER_WITHIN_LINES:
                continue  # it may be yet to arrive
            raise
        for body in chain([head[offset:]], blocks):
            yield from parse(body, shape, account)
        return


def _find_header(head: bytes, recogniser: Recogniser, account: Account) -> tuple[TableShape, int]:
    """The first line that is a known header under some delimiter, and where the rows start."""
    raw, lines = _first_lines(head)
    offset = 0
    widest: list[str] = []
    for number, line in enumerate(lines[:_HEADER_WITHIN_LINES]):
        shape = _without_header(line, recogniser)
        if shape:
            return shape, offset
        offset += len(raw[number])
        if line.lstrip().startswith('{"'):  # a JSON record under a title, which its commas would split into names
            raise Unrecognised(f"has a JSON record on line {number + 1}, under other text; remove the lines above it")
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


def _first_lines(head: bytes) -> tuple[list[bytes], list[str]]:
    """As they are stored, and as text."""
    raw = head[:_HEADER_WITHIN_BYTES].splitlines(keepends=True)[: _HEADER_WITHIN_LINES + SAMPLE_ROWS]
    return raw, [line.decode("utf-8", "replace").rstrip("\r\n") for line in raw]


def _under_given_names(head: bytes, recogniser: Recogniser, account: Account) -> tuple[TableShape, int]:
    """The shape of a table whose first columns the user has named, and where its rows start."""
    names = list(recogniser.given_names)
    raw, lines = _first_lines(head)
    filled = [at for at, line in enumerate(lines) if line.strip() and not line.lstrip().startswith(_COMMENT_MARKS)]
    rows = [lines[at].strip(" ") for at in filled if any(map(str.isdigit, lines[at]))]  # a row has a time
    widths = {delimiter: _common_width(rows, delimiter) for delimiter in _DELIMITERS + " "}
    fitting = [delimiter for delimiter, width in widths.items() if width >= len(names)]
    if not fitting:
        widest = max(widths.values())
        found = f"its rows have {widest} fields" if widest > 1 else "it has no rows of that many fields"
        raise Unrecognised(f"--columns gives {len(names)} names, but {found}; give a name for each field, in order")
    delimiter = min(fitting, key=lambda mark: (mark == " ", widths[mark] != len(names), -widths[mark]))
    if widths[delimiter] > len(names):
        account.warn(f"--columns names the first {len(names)} of {widths[delimiter]} columns; the rest were not read.")
    header = names + [""] * (widths[delimiter] - len(names))
    layout = recogniser.layout_of(Header(header, [split(row, delimiter) for row in rows]))
    if not layout:
        raise NoHeader(names)
    return TableShape(layout, header, delimiter), sum(map(len, raw[: filled[0]]))


def _common_width(rows: list[str], delimiter: str) -> int:
    """The number of fields that at least half of the rows have, or 0."""
    for width, n_rows in Counter(len(split(row, delimiter)) for row in rows).most_common(1):
        if 2 * n_rows >= len(rows):
            return width
    return 0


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
