"""Zeek's TSV, in which lines that start with # give the delimiter and the header, and may change them."""

import re
from collections.abc import Iterator

from jaxnet.core.errors import InputError
from jaxnet.io.account import MALFORMED, Account
from jaxnet.io.sources.batch import Batch, Header, NoHeader, NotTraffic, Recogniser
from jaxnet.io.sources.delimited.fields import TableShape, parse

SIGNATURES = (b"#separator", b"#fields\t")  # people cut the lines before #fields
# After a crash, a new header may begin in the middle of a line.
_DIRECTIVE = re.compile(rb"((?:^#|#separator ).*\n?)", re.MULTILINE)


def batches(blocks: Iterator[bytes], recogniser: Recogniser, account: Account) -> Iterator[Batch]:
    """Each #fields line governs the rows after it."""
    shape = None
    delimiter = "\t"
    for block in blocks:
        parts = _DIRECTIVE.split(block) if b"#" in block else [block]
        for at, part in enumerate(parts):
            if at % 2:  # rows and # lines come in turn
                line = part.decode("utf-8", "replace").rstrip("\r\n ")
                delimiter = _separator(line) or delimiter
                shape = _shape(line, delimiter, recogniser) or shape
            elif shape:
                yield from parse(part, shape, account)
            else:
                account.drop(MALFORMED, len(part.strip().splitlines()))


def _separator(line: str) -> str | None:
    match = re.match(r"#separator (?:\\x([0-7][0-9a-fA-F])|([!-~])$)", line)
    if not match:
        return None
    separator = match[2] or chr(int(match[1], 16))
    if separator in "\r\n\0":
        raise InputError(f"has the line {line!r}, which names no usable separator")
    return separator


def _shape(line: str, delimiter: str, recogniser: Recogniser) -> TableShape | None:
    """The shape that a #fields line gives. A #path line may show that this is the wrong log."""
    word, *values = line.rstrip(delimiter).split(delimiter)
    if word == "#path" and values and not values[0].startswith("conn"):
        raise NotTraffic(f"is Zeek's {values[0][:60]!r} log, whose rows are not connections; give conn.log")
    if word != "#fields":
        return None
    layout = recogniser.layout_of(Header(values))
    if not layout:
        raise NoHeader(values)
    return TableShape(layout, values, delimiter, quoted=False)
