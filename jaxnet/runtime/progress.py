"""The progress bar."""

from rich.console import Console
from rich.progress import Progress


def progress_bar(wanted: bool | None) -> Progress:
    """A bar on standard error. By default it shows only on a terminal."""
    console = Console(stderr=True)
    shown = console.is_terminal if wanted is None else wanted
    return Progress(console=console, transient=True, redirect_stdout=False, disable=not shown)
