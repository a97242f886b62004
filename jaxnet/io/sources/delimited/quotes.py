"""Tell a cell with line breaks from a stray quote, which any CSV parser would let swallow the rows after it."""

import re
from collections.abc import Collection

import pyarrow as pa
import pyarrow.compute as pc

# A quote that has been open for longer is taken as a stray one. Chosen by judgement.
_MOST_LINES_IN_A_CELL = 100
_QUOTED = rb'"[^"]*(?:""[^"]*)*"'


class Quoting:
    """The grammar of a table's rows. `wanted` are the positions of the columns that will be read."""

    def __init__(self, delimiter: str, width: int, wanted: Collection[int]) -> None:
        self._delimiter = delimiter.encode()
        self._width = width
        self._wanted = wanted
        mark = rb"\x%02x" % ord(delimiter)
        bare = rb'(?:[^"%b][^%b]*)?' % (mark, mark)
        # As for Arrow, a quote counts only at the start of a cell, and text may follow the closing one.
        cell = rb"(?:%b)?%b" % (_QUOTED, bare)
        self._cell = re.compile(cell + mark)
        self._closed = re.compile(rb"^(?:%b%b)*%b$" % (cell, mark, cell))
        strict_cell = rb"(?:%b *|%b)" % (_QUOTED, bare)
        self._strict = re.compile(rb"(?:%b%b)*%b" % (strict_cell, mark, strict_cell))

    def is_closed(self, line: bytes) -> bool:
        return bool(self._closed.fullmatch(line))

    def mended(self, block: bytes) -> tuple[bytes, list[int]]:
        """The block with no quote left open, and the numbers of the lines that had to go for that."""
        lines = block.splitlines()
        is_closed = pc.match_substring_regex(pa.array(lines, pa.binary()), self._closed.pattern.decode())
        lost = []
        passed = 0
        for at in pc.indices_nonzero(pc.invert(is_closed)).to_pylist():
            if at < passed:
                continue
            passed = at + self._lines_in_row(lines[at : at + _MOST_LINES_IN_A_CELL])
            if passed == at + 1:
                lines[at] = self._without_stray(lines[at])
                if not lines[at]:
                    lost.append(at)
        return b"\n".join(lines) + b"\n", lost

    def _lines_in_row(self, lines: list[bytes]) -> int:
        """How many of these make the row whose first line leaves a quote open: 1 if the quote is a stray."""
        rows_seen = int(self._could_be_row(lines[0]))
        for at, line in enumerate(lines[1:], start=1):
            rows_seen += self._could_be_row(line)
            if rows_seen > 1:
                break
            if self.is_closed(b'"' + line):  # the line is read from within the open cell
                return at + 1 if self._strict.fullmatch(b" ".join(lines[: at + 1])) else 1
            if self._could_be_row(line):
                break
        return 1

    def _could_be_row(self, line: bytes) -> bool:
        return line.count(self._delimiter) + 1 >= self._width

    def _without_stray(self, line: bytes) -> bytes:
        """Nothing if the quote is in a wanted cell, whose value is then in doubt."""
        position = start = 0
        while cell := self._cell.match(line, start):
            start = cell.end()
            position += 1
        mended = line[:start] + line[start + 1 :]
        if position in self._wanted or not mended or not self.is_closed(mended):
            return b""
        return mended
