"""`jaxnet learn`."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jaxnet.cli.console import tell
from jaxnet.cli.flags import Data, Ignore, Season, reads_data

if TYPE_CHECKING:
    from jaxnet.core.types import Period
    from jaxnet.core.window.observations import Observations
    from jaxnet.io.settings import Settings

_GUESSES = (
    "Note: the rates of pairs that were not observed are guesses from the totals. Test only the pairs and meters that "
    "this history has; to test others, learn from data that has them too (for records, --observe 1)."
)


@reads_data
def learn(
    data: Data,
    settings: "Settings",
    out: Annotated[Path, typer.Option(help="The baseline to write. A name ending in .csv gets plain mean rates.")],
    season: Season = "auto",
    ignore: Ignore = None,
) -> None:
    """Learn what is normal from a period of history."""
    from jaxnet.cli.inputs import guard
    from jaxnet.io.files.periods import read_periods

    guard([out], data, settings, ignore)
    periods = read_periods(ignore, settings) if ignore else []
    if out.suffix.lower() == ".csv":
        _write_mean_rates(data, settings, out, periods)
    else:
        _write_learned(data, settings, out, season, periods)


def _write_mean_rates(data: list[str], settings: "Settings", out: Path, ignore: Sequence["Period"]) -> None:
    from jaxnet.cli.inputs import loaded
    from jaxnet.core.baselines.rates import Rates
    from jaxnet.io.files.writing import write_rates

    with loaded(data, settings) as reader:
        observations = reader.observations()
    [observations] = _with_notes_told([observations], ignore)
    rates = Rates.from_history(observations, ignore=ignore)
    write_rates(out, rates.usual_rates(), rates.nodes, rates.bin, rates.history)
    tell(f"Wrote the mean rates of {observations.n_nodes} nodes over {rates.history} bins to {out}.")
    if observations.n_observed < observations.n_nodes * (observations.n_nodes - 1):
        tell(_GUESSES)


def _write_learned(data: list[str], settings: "Settings", out: Path, season: str, ignore: Sequence["Period"]) -> None:
    from jaxnet.cli.inputs import loaded
    from jaxnet.io.reading import learned_max_nodes
    from jaxnet.monitoring.baseline import learn_windows

    with loaded(data, settings, default_max_nodes=learned_max_nodes(())) as reader:
        windows = reader.windows()
    learned = learn_windows(_with_notes_told(windows, ignore), season, ignore)
    learned.save(out)
    tell(f"Learned {len(learned.nodes)} nodes from {learned.model.bins} bins, season {learned.season}; wrote {out}.")


def _with_notes_told(windows: Iterable["Observations"], ignore: Sequence["Period"]) -> Iterator["Observations"]:
    from jaxnet.core.clock import Periods

    ignored = Periods(ignore)
    is_met = False
    for window in windows:
        tell(*(f"Note: {note}" for note in window.parts_notes()))
        is_met = is_met or ignored.touch(window.time(0), window.time(window.n_bins))
        yield window
    if ignore and not is_met:
        tell("Note: no period of --ignore lies within this history, so none was left out.")
