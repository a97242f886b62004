"""`jaxnet learn`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from jaxnet.cli.console import tell
from jaxnet.cli.flags import Data, Ignore, Season, reads_data


@reads_data
def learn(
    data: Data,
    settings: Any,
    out: Annotated[Path, typer.Option(help="The baseline to write. A name ending in .csv gets plain mean rates.")],
    season: Season = "auto",
    ignore: Ignore = None,
) -> None:
    """Learn what is normal from a period of history."""
    from jaxnet.cli.inputs import guard, loaded
    from jaxnet.history import baseline
    from jaxnet.history.expected_rates import mean_rates
    from jaxnet.io.side_files import read_periods
    from jaxnet.io.writing import write_rates

    guard([out], data, settings, ignore)
    periods = read_periods(ignore, settings) if ignore else []
    with loaded(data, settings) as reader:
        observations = reader.observations()
    if out.suffix.lower() == ".csv":
        write_rates(out, mean_rates(observations, periods), observations.nodes, observations.bin)
        tell(f"Wrote the mean rates of {observations.n_nodes} nodes over {observations.n_bins} bins to {out}.")
        return
    learned = baseline.learn(observations, season, ignore=periods)
    learned.save(out)
    tell(f"Learned {len(learned.nodes)} nodes from {observations.n_bins} bins, season {learned.season}; wrote {out}.")
