"""Each table among the samples and cases gives the same result after a spreadsheet or a person has saved it."""

import csv
import io
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

import pytest
from helpers import SAMPLES, rows
from reading_cases import CASES, Command

Rows: TypeAlias = list[list[str]]
REGIONS = ["--regions", CASES / "two_areas.geojson"]
TABLES = {
    SAMPLES / "argus.binetflow": ["--volume", "bytes"],
    SAMPLES / "citibike_new.csv": [],
    SAMPLES / "nfdump_old.csv": [],
    SAMPLES / "od_matrix.csv": ["--decimal", "."],
    SAMPLES / "snmp_counters.csv": ["--cumulative"],
    CASES / "cidds_suffix.csv": ["--count", "Bytes"],
    CASES / "date_and_hour_columns.csv": [],
    CASES / "grafana_wide.csv": ["--cumulative"],
    CASES / "influx.csv": ["--cumulative"],
    CASES / "matrix_all.csv": [],
    CASES / "snmp_long.csv": ["--cumulative"],
    CASES / "tfl_dayfirst.csv": [],
    CASES / "tlc_2009.csv": REGIONS,
    **{
        SAMPLES / "formats" / f"{name}.csv": []
        for name in ("capital", "cicflowmeter", "divvy", "ecs_kibana", "nf_v3", "pmacct")
    },
}


def written(table: Rows, encoding: str = "utf-8", **dialect: object) -> bytes:
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(table)
    return text.getvalue().encode(encoding)


def as_a_sheet(table: Rows) -> Rows:
    """Every row padded to one width, with a title above and an empty row below."""
    width = max(map(len, table)) + 1
    return [row + [""] * (width - len(row)) for row in [["Traffic in March"], [], *table, []]]


def typed(table: Rows) -> bytes:
    lines = (", ".join(f'"{cell}"' if "," in cell else cell for cell in row) for row in table)
    return "".join(f"{line} \n\n" for line in lines).encode()


SAVED: dict[str, Callable[[Rows], bytes]] = {
    "by a European spreadsheet": lambda table: written(as_a_sheet(table), "utf-8-sig", delimiter=";"),
    "as Unicode text": lambda table: written(table, "utf-16", delimiter="\t"),
    "quoted, with old Mac line ends": lambda table: written(table, quoting=csv.QUOTE_ALL, lineterminator="\r"),
    "typed with spaces": typed,
}


@pytest.mark.parametrize("path", TABLES, ids=lambda path: path.name)
def test_a_table_as_people_save_it(cli: Command, path: Path) -> None:
    def result(content: bytes) -> list[list] | str:
        Path("input").write_bytes(content)
        done = cli("totals", "input", "--bin", "1h", *TABLES[path])
        return done.err if done.status else rows(done.out)

    expected = result(path.read_bytes())
    assert any(row[-1] for row in expected) and isinstance(expected, list)
    table = list(csv.reader(path.read_text(encoding="utf-8-sig").splitlines()))
    results = {name: result(save(table)) for name, save in SAVED.items()}
    assert {name: found for name, found in results.items() if found != expected} == {}
