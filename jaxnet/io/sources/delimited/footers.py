"""Take an exporter's summary out of a block. A spreadsheet pads it until it has as many fields as a row."""

import re

# A summary opens with a line of words in one cell, such as "Summary", and ends with a line of numbers.
_TITLE = re.compile(rb'\n(?="?[A-Za-z][A-Za-z ]*+[,;\t" \r]*+$)', re.MULTILINE)


def without_footers(block: bytes, footer: re.Pattern[str]) -> tuple[bytes, list[str]]:
    """The block's other lines, and the footers' lines as the exporter wrote them."""
    parts = _TITLE.split(b"\n" + block)
    if len(parts) == 1:
        return block, []
    found = []
    kept = [parts[0]]
    for part in parts[1:]:
        while part:
            line, _, rest = part.partition(b"\n")
            written = as_exported(line.decode("utf-8", "replace"))
            if not footer.fullmatch(written):
                break
            found.append(written)
            part = rest
            if not any(map(str.isalpha, written)):
                break
        kept.append(part)
    return b"\n".join(kept).removeprefix(b"\n"), found


def as_exported(line: str) -> str:
    return line.replace('"', "").strip().rstrip(",;\t ")
