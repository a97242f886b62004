"""A table as lines of plain text, laid out by Rich, which knows how wide each letter is in a terminal."""

import io
import sys
from collections.abc import Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text

from jaxnet.core.text import printable


def text_table(header: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int = 1) -> list[str]:
    """Indented lines. The first `text_columns` are aligned left, and the numbers after them right."""
    table = Table(box=None, padding=(0, 0, 0, 2))
    for at, title in enumerate(header):
        table.add_column(_literal(title), justify="left" if at < text_columns else "right")
    for row in rows:
        table.add_row(*map(_literal, row))
    written = io.StringIO()
    # The result is a string for any use, so neither the terminal nor a notebook may wrap, colour or display it.
    console = Console(
        file=written, width=sys.maxsize, height=1, color_system=None, force_terminal=False, force_jupyter=False
    )
    console.print(table)
    return [line.rstrip() for line in written.getvalue().splitlines()]


def _literal(cell: str) -> Text:
    """Rich would read a plain string for [markup] and :emoji:, which an IPv6 address can look like."""
    return Text(printable(cell))
