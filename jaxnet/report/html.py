"""One self-contained HTML page for a detection or a monitor's run. It has no scripts and loads nothing."""

import base64
import io
import warnings
from collections.abc import Sequence
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from jaxnet.core.atomic import replacing
from jaxnet.core.baselines.convert import BaselineLike
from jaxnet.core.results import AnyResult, Detection, Verdict
from jaxnet.core.text import printable
from jaxnet.core.types import FilePath
from jaxnet.report import text, wording
from jaxnet.report.charts.shapes import HEIGHT
from jaxnet.report.figures.style import DOTS_PER_INCH
from jaxnet.report.pages.detection import detection_page
from jaxnet.report.pages.monitoring import monitoring_page


def write_report(
    result: Detection | Sequence[Verdict],
    path: FilePath,
    *,
    baseline: BaselineLike | None = None,
    notes: Sequence[str] = (),
) -> None:
    """Write a result as one HTML page, to read in a browser or to send to someone.

    The page gives the verdict, the traffic over time, the suspects on a drawing of the network, heat maps of the
    rates, and notes on the data. For a monitor it lists the incidents: the largest first, each with its main
    suspect's traffic against the forecast. Flagged verdicts that name no incident make one with their neighbours. The
    figures are inside the file, and it has no scripts, so it opens offline.

    Args:
        result: what `detect` returned, or a monitor's verdicts in the order of their bins.
        path: the file to write. One that exists is replaced.
        baseline: for a monitor's verdicts, the usual traffic to draw, as any baseline that `Monitor` takes. Without
            it the page has no heat maps, and its network shows only the suspects. It is ignored for a `Detection`,
            which holds its own.
        notes: sentences of your own, to add to the notes on the data.

    Raises:
        InputError: if the file cannot be written.
    """
    page = detection_page(result) if isinstance(result, Detection) else monitoring_page(result, baseline)
    distinct_notes = list(dict.fromkeys([*page.notes, *notes]))
    pictures = {name: _data_url(figure) for name, figure in page.figures.items()}
    template = _templates().get_template(page.template)
    html = template.render(page._asdict() | page.body, notes=distinct_notes, pictures=pictures)
    with replacing(path) as stream:
        stream.write(html.encode())


def fragment(result: AnyResult) -> str:
    """What a notebook shows."""
    if isinstance(result, Detection):
        return _templates().get_template("fragment.html").render(result=result, suspects=result.suspects)
    return _templates().from_string("<pre>{{ summary }}</pre>").render(summary=text.summary(result))


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("jaxnet.report"), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    environment.globals["say"] = wording
    environment.globals["chart_height"] = HEIGHT
    environment.filters["printable"] = printable
    return environment


def _data_url(figure: Figure) -> str:
    stream = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables still show such names
        figure.savefig(stream, format="png", dpi=DOTS_PER_INCH, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(stream.getvalue()).decode()
