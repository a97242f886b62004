"""Each side file in every form that DATA may have, and what is said of the parts that match nothing."""

import bz2
import gzip
import io
import json
import lzma
import zipfile
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import pandas as pd
import pytest
from helpers import SAMPLES, rows
from hypothesis import given
from hypothesis import strategies as st
from reading_cases import CASES, Command

import jaxnet
from jaxnet.io.account import Account
from jaxnet.io.binning.selection import Selection
from jaxnet.io.columns.regions import Regions
from jaxnet.io.files.meters import read_meters
from jaxnet.io.files.periods import read_periods
from jaxnet.io.files.rates import rates_in
from jaxnet.io.settings import Settings

DATA = CASES / "nodes_data.csv"
CHRISTMAS = datetime(2024, 12, 25)


def zipped(content: bytes) -> bytes:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("side.csv", content)
    return packed.getvalue()


def workbook(frame: pd.DataFrame) -> bytes:
    pytest.importorskip("openpyxl")
    packed = io.BytesIO()
    frame.to_excel(packed, index=False, engine="openpyxl")
    return packed.getvalue()


def plain(frame: pd.DataFrame) -> bytes:
    return frame.to_csv(index=False).encode()


SAVED: dict[str, Callable[[pd.DataFrame], bytes]] = {
    "semicolons": lambda frame: f"sep=;\r\n{frame.to_csv(index=False, sep=';', decimal=',')}".encode("cp1252"),
    "utf-16": lambda frame: frame.to_csv(index=False, sep="\t").encode("utf-16"),
    "titled": lambda frame: f"Our list,,\n,,\n{frame.rename(columns=str.upper).to_csv(index=False, sep='|')}".replace(
        ",", "|"
    ).encode("utf-8-sig"),
    "gzip": lambda frame: gzip.compress(plain(frame)),
    "bzip2": lambda frame: bz2.compress(plain(frame)),
    "xz": lambda frame: lzma.compress(plain(frame)),
    "zip": lambda frame: zipped(plain(frame)),
    "json": lambda frame: frame.to_json(orient="records").encode(),
    "json lines": lambda frame: frame.to_json(orient="records", lines=True).encode(),
    "parquet": lambda frame: frame.to_parquet(),
    "workbook": workbook,
}


@pytest.fixture
def saved(tmp_path: Path) -> Callable[[str | bytes], Path]:
    def save(content: str | bytes) -> Path:
        (tmp_path / "side").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "side"

    return save


@pytest.mark.parametrize("form", SAVED)
def test_every_side_file_however_it_is_saved(saved: Callable, form: str) -> None:
    def path(**columns: list) -> Path:
        return saved(SAVED[form](pd.DataFrame(columns)))

    ends = {"src": ["Zürich", "010.000.000.001"], "dst": ["10.0.0.1", "Zürich"]}
    assert read_meters(path(link=["L1", "L1"], **ends, share=[1, 0.5]), Settings()) == {
        "L1": [("Zürich", "10.0.0.1", 1), ("10.0.0.1", "Zürich", 0.5)]
    }
    rates = rates_in(path(**ends, rate=[1.5, 2]), Settings(), Account())
    assert (rates.nodes, rates.rates.tolist()) == (["Zürich", "10.0.0.1"], [[0, 1.5], [2, 0]])
    assert Selection(path(owner=["me", "you"], host=ends["src"])).names == {"Zürich", "10.0.0.1"}
    holidays = path(end=["2024-12-27"], why=["Christmas"], start=["2024-12-25"])
    assert read_periods(holidays, Settings()) == [(CHRISTMAS, datetime(2024, 12, 27))]


@pytest.mark.parametrize(
    "ends", ["From,To", "SrcAddr,DstAddr", "id.orig_h,id.resp_h", "start_station_id,end_station_id", "left,right"]
)
def test_the_ends_go_by_any_names_that_data_may_have(saved: Callable, ends: str) -> None:
    settings = Settings(source="left", destination="right")
    assert read_meters(saved(f"{ends},Meter\na,b,L1\n"), settings) == {"L1": [("a", "b", 1)]}


def test_flags_that_are_meant_for_data_do_not_spoil_a_side_file(saved: Callable) -> None:
    settings = Settings(encoding="cp1251", decimal=",")
    for content in ("source,destination,rate\nМосква,b,1.5\n", "from;to;rate\nМосква;b;1,500\n".encode("cp1251")):
        rates = rates_in(saved(content), settings, Account())
        assert (rates.nodes, rates.rates.max()) == (["Москва", "b"], 1.5)


def test_a_meters_share_is_its_weight(cli: Command, saved: Callable) -> None:
    for meters in (CASES / "meters_share.csv", saved("meter,from,to,split\nL1,web,db,100%\nL1,web,cache,50%\n")):
        assert ["2024-03-04T09:00:00", "L1", 1.5] in rows(cli("totals", DATA, "--bin", "1h", "--meters", meters).out)


def test_a_column_that_is_not_used_is_named(cli: Command, saved: Callable) -> None:
    done = cli("totals", DATA, "--bin", "1h", "--meters", saved("meter,source,destination,part\nL1,web,db,0.5\n"))
    assert "not used: 'part'" in done.err and "weight" in done.err
    with pytest.warns(UserWarning, match="not used: 'per'"):
        jaxnet.read_rates(saved("source,destination,rate,per\na,b,1,1h\n"))


def test_a_meters_names_that_match_no_node_are_named(cli: Command) -> None:
    done = cli("totals", DATA, "--bin", "1h", "--meters", CASES / "meters_case.csv")
    assert done.status == 0 and "--meters" in done.err and "'Web'" in done.err and "'DB'" in done.err


@pytest.mark.parametrize(
    "content",
    [
        (CASES / "rates_dash_diagonal.csv").read_text(),
        ",web,db\nweb,x,1.5\ndb,2,n/a\n",
        ",web,db,All\nweb,–,1.5,1.5\ndb,2,–,2\nAll,2,1.5,3.5\n",
        ",web,db,Summe\nweb,,1.5,1.5\ndb,2,,2\n",
        ",web,db,Total\nweb,,1.5,1.5\ndb,2,,2\nTotal,2,1.5,#REF!\n",
        ",WEB,DB,Remarks\nweb,,１．５,checked\ndb,2,,\n",
        "db,web,\n1.5,,web\n,2,db\n",
        "src,dst,rate\nweb,db,1.5\ndb,web,2\nTotal,,3.5\n",
        "origin,dest,mean\nweb,db,1.5\ndb,web,2\n",
    ],
)
def test_rates_as_people_type_them(saved: Callable, content: str) -> None:
    rates = rates_in(saved(content), Settings(), Account())
    assert (rates.nodes, rates.rates.tolist()) == (["web", "db"], [[0, 1.5], [2, 0]])


def test_counts_are_no_rates(saved: Callable) -> None:
    with pytest.raises(jaxnet.InputError, match="must be source,destination,rate"):
        jaxnet.read_rates(saved("time,source,destination,count\n2024-03-04,a,b,3\n"))


def test_detect_takes_such_rates_and_names_their_nodes_that_have_no_rows(cli: Command, saved: Callable) -> None:
    def notes(baseline: Path) -> str:
        done = cli("detect", DATA, "--bin", "1h", "--baseline", baseline, "--backend", "reference", "--json")
        assert done.status == 0, done.err
        return done.err

    assert "match nothing" not in notes(CASES / "rates_src_dst.csv") + notes(CASES / "rates_dash_diagonal.csv")
    told = notes(saved(zipped(b"src,dst,rate,remark\nweb,db,1,\nweb,Cache,1,\n")))
    assert "'Cache' (the data has 'cache')" in told and "not used: 'remark'" in told


@pytest.mark.parametrize(
    "content",
    [
        (CASES / "nodes_remark.txt").read_text(),
        "# ours\r\n web\t#front\r\n\r\n'db'".replace("'", '"'),
        "web, db",
        "```\nweb\ndb\n```\n",
        '["web", "db"]',
        "Node\nweb\ndb\n",
        "name,ip,remark\nweb,192.0.2.1,cache\ndb,192.0.2.2,\n",
    ],
)
def test_a_list_of_nodes_as_people_type_it(cli: Command, saved: Callable, content: str) -> None:
    done = cli("counts", DATA, "--bin", "1h", "--nodes", saved(content))
    assert [row[1:3] for row in rows(done.out)] == [["db", "(other)"], ["web", "(other)"], ["web", "db"]]
    assert "match nothing" not in done.err


def test_a_listed_name_may_hold_a_comma_or_a_number_sign(saved: Callable) -> None:
    selection = Selection(saved("host\nBroadway, north\nDock #3\n010.001.000.000/16 # lab\n"))
    names = {"host": True, "Broadway, north": True, "Broadway": False, "Dock #3": True, "Dock": False, "10.1.2.3": True}
    assert selection.chosen(list(names)) == list(names.values())
    assert selection.unmatched(list(names)) == []


def test_listed_nodes_that_match_nothing_are_named(cli: Command) -> None:
    done = cli("counts", DATA, "--bin", "1h", "--nodes", "web,DB,10.0.0.0/8")
    assert "--nodes that match nothing in the data: 'DB' (the data has 'db'), '10.0.0.0/8'." in done.err


def test_a_day_after_its_name_is_ignored(cli: Command) -> None:
    done = cli("monitor", CASES / "ignore_data.csv", "--ignore", CASES / "ignore_name_first.csv", "--json")
    verdicts = map(json.loads, done.out.splitlines())
    assert [verdict["time"] for verdict in verdicts if "Ignored." in verdict["notes"]] == ["2024-12-25T00:00:00"]


@pytest.mark.parametrize(
    ("content", "start", "end"),
    [
        ("Holidays 2024\n\n1;Christmas;25.12.2024;closed\n", CHRISTMAS, None),
        ('Holiday,Date\nChristmas,"Dec 25, 2024"\n', CHRISTMAS, None),
        ("2024-12-25 Christmas Day\n", CHRISTMAS, None),
        ("2024-12-25,Christmas,2020-01-01\n", CHRISTMAS, None),
        ("2024-12-25 to 2024-12-27 # shut\n", CHRISTMAS, datetime(2024, 12, 27)),
        ("2024-12-25/2024-12-27\n", CHRISTMAS, datetime(2024, 12, 27)),
        ("2024-12-25 08:00 - 12:00\n", CHRISTMAS.replace(hour=8), CHRISTMAS.replace(hour=12)),
        ("date,from,to\n2024-12-25,08:00,12:00\n", CHRISTMAS.replace(hour=8), CHRISTMAS.replace(hour=12)),
        ("2024-12-25,08:00,2024-12-27,12:00\n", CHRISTMAS.replace(hour=8), datetime(2024, 12, 27, 12)),
    ],
)
def test_periods_as_people_type_them(saved: Callable, content: str, start: datetime, end: datetime | None) -> None:
    assert read_periods(saved(content), Settings()) == [(start, end)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Christmas\n", "no day"),
        ("Christmas,Dec 25\n2025-01-01\n", "line 1"),
        ("Christmas 2024-12-25\n2025-01-01\n", "line 1"),
        ("\n2024-02-31,2024-03-02\n", "line 2"),
        ("2024-12-25,3\n", "line 1"),
        ("2024-12-25\nNew Year\n", "line 2"),
    ],
)
def test_no_period_is_passed_over(saved: Callable, content: str, message: str) -> None:
    with pytest.raises(jaxnet.InputError, match=message):
        read_periods(saved(content), Settings())


def test_regions_however_they_are_saved(saved: Callable) -> None:
    written = (CASES / "two_areas.geojson").read_text().replace('"N"', '"Север"')
    lines = "\n".join(map(json.dumps, json.loads(written)["features"]))
    for content in (written, written.encode("cp1251"), gzip.compress(written.encode("utf-16")), lines):
        assert sorted(Regions(saved(content), " NAME", "cp1251").names) == ["S", "Север"]
    with pytest.raises(jaxnet.InputError, match="ogr2ogr"):
        Regions(SAMPLES / "od_matrix.csv", None)


PIECES = [
    "meter,source,destination\n", "src,dst,rate\n", ",a,b\n", "start,end\n", "node", "a", "b", "a->b", "1", "-", "50%",
    "2024-12-25", "08:00", "10.0.0.0/99", " to ", " #", ",", ",", ";", "\t", '"', "\n", "\n", "[", "{", "\0", "é",
]  # fmt: skip


@given(st.lists(st.sampled_from(PIECES), max_size=16).map("".join))
def test_any_side_file_is_read_or_refused(tmp_path_factory: pytest.TempPathFactory, content: str) -> None:
    path = tmp_path_factory.getbasetemp() / "any side file"
    path.write_text(content, encoding="utf-8")
    for read in (read_meters, read_periods, lambda path, settings: rates_in(path, settings, Account())):
        with suppress(jaxnet.InputError):
            read(path, Settings())
    with suppress(jaxnet.InputError):
        assert Selection(path).chosen(["no such node"]) == [False]
