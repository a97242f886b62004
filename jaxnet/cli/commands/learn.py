"""`jaxnet learn`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jaxnet.cli.console import tell
from jaxnet.cli.flags import Data, Ignore, Season, reads_data

if TYPE_CHECKING:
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
    from jaxnet.cli.inputs import guard, loaded
    from jaxnet.core.baselines.rates import Rates
    from jaxnet.io.files.periods import read_periods
    from jaxnet.io.files.writing import write_rates

    guard([out], data, settings, ignore)
    periods = read_periods(ignore, settings) if ignore else []
    with loaded(data, settings) as reader:
        observations = reader.observations()
    tell(*(f"Note: {note}" for note in observations.parts_notes()))
    if out.suffix.lower() == ".csv":
        rates = Rates.from_history(observations, ignore=periods)
        write_rates(out, rates.usual_rates(), rates.nodes, rates.bin, rates.history)
        tell(f"Wrote the mean rates of {observations.n_nodes} nodes over {rates.history} bins to {out}.")
        if observations.n_observed < observations.n_nodes * (observations.n_nodes - 1):
            tell(_GUESSES)
        return
    # Only here is JAX needed, and it takes seconds to load.
    from jaxnet.monitoring import baseline

    learned = baseline.learn(observations, season, ignore=periods)
    learned.save(out)
    tell(f"Learned {len(learned.nodes)} nodes from {observations.n_bins} bins, season {learned.season}; wrote {out}.")
