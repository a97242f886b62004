"""Read taxi trips as daily counts between the paper's areas of Manhattan."""

from datetime import date
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from jaxnet.core.arrays import Floats
from jaxnet.core.errors import InputError
from jaxnet.io.files.side_files import read_table, with_columns
from jaxnet.io.reading import Reader
from jaxnet.io.settings import Settings
from jaxnet.io.sources.inputs import blaming

# The paper's section "Taxi Dataset" takes 18 Neighborhood Tabulation Areas of lower Manhattan, for 150 days from
# January 2014.
AREAS = [f"MN{number}" for number in (12, 13, 14, 15, 17, 19, 20, 21, 22, 23, 24, 25, 27, 28, 31, 32, 40, 50)]
_FIRST_DAY = "2014-01-01"
_DAYS = 150
# The property that names an area in the city's files.
AREA_KEY = "NTACode"
_ELSEWHERE = -1  # the position of a place that is in none of the areas

_Given = TypeVar("_Given", Path, list[Path])


class TaxiFiles(NamedTuple):
    yellow: Path | list[Path]
    green: Path | list[Path]
    zones: Path | None  # maps taxi zones to areas, for trips with zone ids
    regions: Path | None  # the areas' outlines, for trips with coordinates and for the map


class DailyTrips(NamedTuple):
    counts: Floats  # (day, area, area)
    first_day: date


def find_files(
    folder: Path, *, yellow: list[Path] | None, green: list[Path] | None, zones: Path | None, regions: Path | None
) -> TaxiFiles:
    """The files that were given, and in place of the others those in their usual places in `folder`."""
    yellow_trips = _given_or_usual(yellow, folder / "nyc_yellow_od_daily/nyc_yellow_od_daily_2013_2014.npz")
    green_trips = _given_or_usual(green, folder / "nyc_green_trips/trips.parquet")
    if not yellow_trips or not green_trips:
        raise InputError("give the trips with --yellow and --green, or a folder that has them")
    return TaxiFiles(
        yellow=yellow_trips,
        green=green_trips,
        zones=_given_or_usual(zones, folder / "nyc_geo/taxi_zone_to_nta.csv"),
        regions=_given_or_usual(regions, folder / "nyc_geo/manhattan_nta_2010.geojson"),
    )


def read_trips(files: TaxiFiles) -> tuple[DailyTrips, DailyTrips]:
    """The yellow trips and the green: for the paper's period where a file has it, otherwise for its last days."""
    area_of = {area: area for area in AREAS}
    if files.zones:
        area_of |= _read_zones(files.zones)
    position = {place: AREAS.index(area) for place, area in area_of.items() if area in AREAS}
    return _read_daily(files.yellow, position, files.regions), _read_daily(files.green, position, files.regions)


def _given_or_usual(given: _Given | None, usual: Path) -> _Given | Path | None:
    if given:
        return given
    return usual.resolve() if usual.exists() else None


def _read_zones(path: Path) -> dict[str, str]:
    """Each taxi zone's area."""
    with blaming(path):
        table = read_table(
            path,
            lambda header, *_: with_columns(header, ("locationid", "ntacode"), ""),
            Settings(),
            form="LocationID,NTACode",
        )
        return dict(zip(table.names("locationid"), table.names("ntacode"), strict=True))


def _read_daily(data: Path | list[Path], position: dict[str, int], regions: Path | None) -> DailyTrips:
    reader = Reader(Settings(bin="1d", regions=regions, region_key=AREA_KEY)).load(data)
    trips = reader.tally.pop()
    span = reader.dates.span(trips.bin, trips.rows, reader.account)
    papers_first_day = reader.clock.bins(reader.clock.place(_FIRST_DAY))
    if papers_first_day in span:
        span = span[span.index(papers_first_day) :]
        span = span[:_DAYS]
    else:
        span = span[-_DAYS:]

    areas = np.array([position.get(place, _ELSEWHERE) for place in reader.rows.nodes.names])
    source = areas[trips.source]
    destination = areas[trips.destination]
    between_areas = (source != _ELSEWHERE) & (destination != _ELSEWHERE) & (source != destination)
    kept = between_areas & (trips.bin >= span.start) & (trips.bin < span.stop)
    if not kept.any():
        raise InputError(
            f"no trip runs between the paper's {len(AREAS)} areas; give --zones for "
            "files with zone ids, or --regions for coordinates"
        )
    counts = np.zeros((len(span), len(AREAS), len(AREAS)))
    np.add.at(counts, (trips.bin[kept] - span.start, source[kept], destination[kept]), trips.amount[kept])
    return DailyTrips(counts, first_day=reader.clock.start(span.start).date())
