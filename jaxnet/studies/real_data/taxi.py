"""The experiment of the paper's section "Taxi Dataset".

Are green taxis, which may not pick up there, at work in lower Manhattan? Yellow taxis' trips are the baseline.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxnet.core.arrays import Bools, Floats
from jaxnet.core.errors import InputError
from jaxnet.core.types import DeviceName
from jaxnet.estimation.estimate import estimate
from jaxnet.estimation.options import Method
from jaxnet.io.files.writing import write_frame
from jaxnet.report.figures.style import save_png
from jaxnet.studies.real_data.comparison import compare_methods, verdict_grid
from jaxnet.studies.real_data.protocol import Traffic, metered_case, splits
from jaxnet.studies.real_data.taxi_map import pairs_figure, read_outlines
from jaxnet.studies.real_data.taxi_trips import AREAS, TaxiFiles, read_trips
from jaxnet.studies.simulation import Case

# The shares of observed pairs at which the paper gives verdicts, and the one at which it draws its map.
SHARES = np.arange(11) / 10
_MAP_SHARE = 0.7
_MAP_METHODS: tuple[Method, ...] = ("mre-hp", "mre")
# In trips a day. The paper keeps yellow pairs with a trip every 20 minutes, and green pairs with two a month.
_LEAST_YELLOW_RATE = 72.0
_LEAST_GREEN_RATE = 2 / 30
# The paper does not say when a pair counts as found. Here it must rise by half the least green rate.
_LEAST_FOUND_RISE = 1 / 30

_CLEAN = "yellow only"
_MIXED = "with green"


class TaxiFindings(NamedTuple):
    description: str
    table: pd.DataFrame  # a row for each protocol, share of observed pairs, traffic and method
    maps: dict[str, dict[str, Bools]]  # for each protocol and method: the `found`, `missed` and `false` pairs


def taxi_study(files: TaxiFiles, seed: int = 0, device: DeviceName = "auto") -> TaxiFindings:
    """Test the yellow trips alone and with the green ones, at each share of observed pairs."""
    yellow_trips, green_trips = read_trips(files)
    days = min(len(yellow_trips.counts), len(green_trips.counts))
    yellow = _frequent(yellow_trips.counts[:days], _LEAST_YELLOW_RATE)
    green = _frequent(green_trips.counts[:days], _LEAST_GREEN_RATE)
    if not yellow.any():
        raise InputError(
            f"no pair of areas has {_LEAST_YELLOW_RATE:g} yellow trips a day; give whole months of trips, not a sample"
        )
    yellow_pairs = yellow.sum(axis=0) > 0
    green_pairs = green.sum(axis=0) > 0
    clean = _traffic(yellow, yellow_pairs | green_pairs)
    mixed = _traffic(yellow + green, yellow_pairs | green_pairs)

    rows = []
    maps = {}
    for split in splits(clean):
        for share in SHARES:
            cases = {
                name: metered_case(traffic, split, observed=share, seed=seed, nodes=AREAS)
                for name, traffic in {_CLEAN: clean, _MIXED: mixed}.items()
            }
            verdicts = compare_methods(cases, seed=seed, device=device).verdicts
            rows += [{"protocol": split.protocol, "observed": share, **verdict._asdict()} for verdict in verdicts]
            if share == _MAP_SHARE:
                for method in _MAP_METHODS:
                    maps[f"{split.protocol}-{method}"] = _locate(cases[_MIXED], green_pairs, method, device)
    description = (
        f"{days} days: {yellow_pairs.sum()} yellow pairs from {yellow_trips.first_day}; "
        f"{green_pairs.sum()} green pairs from {green_trips.first_day}, "
        f"{(green_pairs & ~yellow_pairs).sum()} of them new, with {green.sum() / days:.1f} trips a day in all"
    )
    return TaxiFindings(description, pd.DataFrame(rows), maps)


def findings_text(findings: TaxiFindings) -> str:
    """The findings, for a terminal."""
    lines = [f"{findings.description}.", "", verdict_grid(findings.table, rows=["protocol", "traffic", "observed"]), ""]
    for name, pairs in findings.maps.items():
        counts = ", ".join(f"{marked.sum()} {kind}" for kind, marked in pairs.items())
        lines.append(f"Green pairs at {_MAP_SHARE:.0%} observed, {name}: {counts}")
    return "\n".join(lines)


def write_findings(folder: Path, findings: TaxiFindings, regions: Path | None) -> None:
    """Write the maps and the table."""
    outlines = read_outlines(regions)
    for name, pairs in findings.maps.items():
        save_png(pairs_figure(pairs, outlines), folder / f"taxi-{name}.png")
    write_frame(folder / "taxi.csv", findings.table)


def _frequent(counts: Floats, least_rate: float) -> Floats:
    """The daily counts, with 0 for the pairs whose mean is below that rate."""
    return np.where(counts.mean(axis=0) >= least_rate, counts, 0.0)


def _traffic(counts: Floats, pairs: Bools) -> Traffic:
    days = len(counts)
    cells = np.flatnonzero(pairs)
    return Traffic(cells, counts.reshape(days, -1)[:, cells], hidden_counts=np.zeros((days, 2 * len(AREAS))))


def _locate(case: Case, green_pairs: Bools, method: Method, device: DeviceName) -> dict[str, Bools]:
    rates = estimate(case.observations, case.baseline, method, device=device).rates
    raised = rates - case.baseline > _LEAST_FOUND_RISE
    return {"found": raised & green_pairs, "missed": ~raised & green_pairs, "false": raised & ~green_pairs}
