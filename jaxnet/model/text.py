"""Users' text, made safe to show."""

import unicodedata


def printable(text: object) -> str:
    """The text with control and direction marks spelled out, so that a terminal shows them and does not obey them."""
    written = str(text)
    if written.isprintable():
        return written
    return "".join(
        c.encode("unicode_escape").decode() if unicodedata.category(c) in ("Cc", "Cf", "Cs", "Zl", "Zp") else c
        for c in written
    )
