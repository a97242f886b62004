"""What all figures share. Blue and orange carry all meaning, with line styles to match, for colour-blind readers."""

from pathlib import Path
from typing import Literal, NamedTuple

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jaxnet.core.atomic import replacing
from jaxnet.core.text import printable
from jaxnet.core.types import Node

# The blue and the orange are from Okabe and Ito's palette for colour-blind readers.
BLUE = "#0072B2"
ORANGE = "#D55E00"
GREY = "#9AA3AB"
INK = "#1F2933"
# The resolution of saved figures: sharpness against the size of a report. Chosen by judgement.
DOTS_PER_INCH = 130

# A longer name would crowd out the drawing, so it loses its middle. Chosen by judgement.
_LONGEST_LABEL = 26


class Stroke(NamedTuple):
    """How a kind of line is drawn."""

    colour: str
    dashes: Literal["-", "--", ":"]

    def legend_entry(self, meaning: str) -> Line2D:
        return Line2D([], [], color=self.colour, linestyle=self.dashes, label=meaning)


def blank_figure(width: float, height: float) -> Figure:
    """An empty figure of that size in inches, which pyplot does not track."""
    return Figure(figsize=(width, height), layout="constrained")


def label(name: Node) -> str:
    """A name that Matplotlib shows as it is, and does not read as a formula."""
    text = printable(name)
    if len(text) > _LONGEST_LABEL:
        half = _LONGEST_LABEL // 2
        text = text[: half - 1] + "…" + text[-half:]
    return text.replace("$", r"\$")


def save_png(figure: Figure, path: Path) -> None:
    with replacing(path) as stream:
        figure.savefig(stream, format="png", dpi=DOTS_PER_INCH)
