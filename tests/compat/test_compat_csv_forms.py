"""The files that release e4b5c69 read and wrote, through its reading flags and the same keywords of `jaxnet.read`."""

import csv
import io
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxnet

SAMPLES = Path(__file__).resolve().parents[1] / "samples"
FILES = {
    "records.csv": "time,source,destination\n2024-03-01T08:10,a,b\n2024-03-01T08:20,a,b\n2024-03-01T09:30,b,c\n",
    "named.csv": "seen,one,two,size\n2024-03-01T08:10,a,b,7\n",
    "dates.csv": "time,source,destination\n01/02/2024 08:10,a,b\n",
    "commas.csv": "time;source;destination;count\n2024-03-01T08:10;a;b;1,204\n",
    "cyrillic.csv": "time,source,destination\n2024-03-01T08:10,да,b\n".encode("cp1251"),
    "utc.csv": "time,source,destination\n2024-03-01T08:10:00Z,a,b\n",
    "addresses.csv": "time,source,destination,count\n"
    "2024-03-01T08:10,192.0.2.1,192.0.2.2,9\n"
    "2024-03-01T08:10,192.0.2.1,198.51.100.1,2\n"
    "2024-03-01T08:10,198.51.100.2,192.0.2.2,1\n",
    "meters.csv": "meter,source,destination,weight\ntrunk,a,b,0.5\ntrunk,b,c,1\ntap,b,a,1\n",
    "unweighted.csv": "meter,source,destination\ntrunk,a,b\ntrunk,b,c\ntap,b,a\n",
    "totals.csv": "time,meter,value\n"
    "2024-03-01T08:00:00,out:a,5\n2024-03-01T08:00:00,in:b,5\n2024-03-01T08:00:00,in:c,0\n"
    "2024-03-01T08:00:00,trunk,4\n2024-03-01T08:00:00,tap,0\n"
    "2024-03-01T09:00:00,out:a,\n2024-03-01T09:00:00,in:b,2.5\n",
    "counters.csv": "time,out:a,in:b\n2024-03-01T08:00,10,20\n2024-03-01T09:00,17,27\n",
}
# The defaults of the keywords that `jaxnet.read` took as **options.
UNSET = "since until time source destination count tz dayfirst decimal encoding regions region_key meters nodes prefix"
OPTIONS = dict.fromkeys(UNSET.split()) | {"cumulative": False, "max_nodes": None, "observe": 1.0, "seed": 0}

EIGHT = "2024-03-01T08:00:00"
NINE = "2024-03-01T09:00:00"
# The file, the flags, the same as keywords, and the rows of counts that both give.
READINGS = [
    ("records.csv", "", {}, [f"{EIGHT},a,b,2", f"{NINE},b,c,1"]),
    ("records.csv", "", OPTIONS, [f"{EIGHT},a,b,2", f"{NINE},b,c,1"]),
    ("records.csv", f"--from {NINE}", {"since": NINE}, [f"{NINE},b,c,1"]),
    ("records.csv", f"--to {NINE}", {"until": NINE}, [f"{EIGHT},a,b,2"]),
    (
        "named.csv",
        "--time seen --source two --destination one --count size",
        {"time": "seen", "source": "two", "destination": "one", "count": "size"},
        [f"{EIGHT},b,a,7"],
    ),
    ("dates.csv", "--dayfirst", {"dayfirst": True}, ["2024-02-01T08:00:00,a,b,1"]),
    ("dates.csv", "--monthfirst", {"dayfirst": False}, ["2024-01-02T08:00:00,a,b,1"]),
    ("commas.csv", "--decimal ,", {"decimal": ","}, [f"{EIGHT},a,b,1.204"]),
    ("commas.csv", "--decimal .", {"decimal": "."}, [f"{EIGHT},a,b,1204"]),
    ("cyrillic.csv", "--encoding cp1251", {"encoding": "cp1251"}, [f"{EIGHT},да,b,1"]),
    ("utc.csv", "--tz Europe/Berlin", {"tz": "Europe/Berlin"}, [f"{NINE}+01:00,a,b,1"]),
    (
        "addresses.csv",
        "--prefix 24",
        {"prefix": 24},
        [f"{EIGHT},192.0.2.0/24,198.51.100.0/24,2", f"{EIGHT},198.51.100.0/24,192.0.2.0/24,1"],
    ),
    *(
        (
            "addresses.csv",
            flags,
            keywords,
            [f"{EIGHT},(other),192.0.2.2,1", f"{EIGHT},192.0.2.1,(other),2", f"{EIGHT},192.0.2.1,192.0.2.2,9"],
        )
        for flags, keywords in [
            ("--nodes 192.0.2.0/24", {"nodes": "192.0.2.0/24"}),
            ("--nodes 192.0.2.1 --nodes 192.0.2.2", {"nodes": ["192.0.2.1", "192.0.2.2"]}),
            ("--max-nodes 3", {"max_nodes": 3}),
        ]
    ),
]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, content in FILES.items():
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())


def count_rows(observations):
    """The observed pairs as the rows of a counts file."""
    rows = []
    for index, counts in enumerate(observations.pair_counts.toarray()):
        time = observations.time(index).isoformat()
        for (source, destination), count in zip(observations.pairs, counts, strict=True):
            if count:
                rows.append(f"{time},{observations.nodes[source]},{observations.nodes[destination]},{count:g}")
    return sorted(rows)


@pytest.mark.parametrize(("name", "flags", "keywords", "rows"), READINGS, ids=[entry[1] for entry in READINGS])
def test_reading_flags_and_keywords(cli, name, flags, keywords, rows):
    done = cli("counts", name, "--bin", "1h", *flags.split())
    assert done.out.splitlines() == ["time,source,destination,count", *rows]
    assert count_rows(jaxnet.read(name, "1h", **keywords)) == rows


def test_regions_name_the_nodes():
    pytest.importorskip("shapely")
    trips = jaxnet.read(SAMPLES / "tlc_yellow_2014.csv", "1h", regions=SAMPLES / "regions.geojson", region_key="name")
    assert sorted(trips.nodes) == ["east", "middle", "south"]


def test_a_seed_picks_the_observed_share_of_the_pairs():
    def observed(share, seed):
        return str(jaxnet.read("addresses.csv", "1h", observe=share, seed=seed).pairs.tolist())

    assert observed(0, seed=0) == "[]"
    assert observed(0.5, seed=1) == observed(0.5, seed=1) != observed(0.5, seed=2)


def test_data_is_a_list_a_folder_a_frame_or_standard_input(cli):
    Path("folder").mkdir()
    Path("folder/records.csv").write_text(FILES["records.csv"])
    rows = [f"{EIGHT},a,b,2", f"{NINE},b,c,1"]
    for data in ([Path("records.csv")], "folder", pd.read_csv("records.csv")):
        found = jaxnet.read(data, bin=timedelta(hours=1))
        assert count_rows(found) == rows
        assert found.notes[0] == "Rows: 3 read, 3 kept, 0 dropped."
    done = cli("counts", "-", "--bin", "1h", stdin=FILES["records.csv"].encode())
    assert done.out.splitlines()[1:] == rows
    assert "Rows: 3 read, 3 kept, 0 dropped." in done.err


def test_counts_guard_names_and_read_back_without_a_bin(cli):
    Path("odd.csv").write_text('time,source,destination\n2024-03-01T08:10,=x,"a,b"\n2024-03-01T09:10,007,7\n')
    cli("counts", "odd.csv", "--bin", "1h", "--out", "counts.csv")
    written = f'time,source,destination,count\n{EIGHT},\'=x,"a,b",1\n{NINE},007,7,1\n'
    assert Path("counts.csv").read_bytes() == written.encode()
    found = jaxnet.read("counts.csv")
    assert (sorted(found.nodes), found.bin) == (["007", "7", "=x", "a,b"], timedelta(hours=1))


def test_totals_are_written_for_each_meter(cli):
    cli("totals", "records.csv", "--bin", "1d", "--meters", "meters.csv", "--out", "written.csv")
    values = {"out:a": 2, "out:b": 1, "out:c": 0, "in:a": 0, "in:b": 2, "in:c": 1, "trunk": 2, "tap": 0}
    rows = [f"2024-03-01T00:00:00,{meter},{value}" for meter, value in values.items()]
    assert Path("written.csv").read_text().splitlines() == ["time,meter,value", *rows]


@pytest.mark.parametrize(("meters", "weight"), [("meters.csv", 0.5), ("unweighted.csv", 1)])
def test_totals_and_meters_are_read(meters, weight):
    found = jaxnet.read("totals.csv", meters=meters)
    assert (found.nodes, found.meters, found.exhaustive) == (["a", "b", "c"], ["trunk"], False)
    np.testing.assert_array_equal(found.egress[:, 0], [5, np.nan])
    np.testing.assert_array_equal(found.ingress, [[np.nan, 5, 0], [np.nan, 2.5, np.nan]])
    np.testing.assert_array_equal(found.flows, [[4], [np.nan]])
    assert found.routes.toarray().tolist() == [[0, weight, 0, 0, 0, 1, 0, 0, 0]]
    assert found.pairs.tolist() == [[1, 0]]


def test_counters_become_traffic(cli):
    done = cli("totals", "counters.csv", "--bin", "1h", "--cumulative")
    assert done.out == f"time,meter,value\n{EIGHT},out:a,7\n{EIGHT},in:b,7\n"
    assert jaxnet.read("counters.csv", "1h", cumulative=True).egress[0, 0] == 7


@pytest.mark.parametrize(
    ("text", "keywords", "width"),
    [
        ("source,destination,rate\nä,b,1.5\nb,ä,3\n", {}, None),
        ("source,destination,rate,bin\nä,b,1.5,1h\nb,ä,3,1h\n", {}, timedelta(hours=1)),
        (",ä,b\nä,0,1.5\nb,3,0\n", {}, None),
        ("source;destination;rate\nä;b;1,500\nb;ä;3\n", {"decimal": ",", "encoding": "cp850"}, None),
    ],
    ids=["rows", "with a bin", "square", "decimal and encoding"],
)
def test_rates_are_read(text, keywords, width):
    Path("rates.csv").write_text(text, encoding=keywords.get("encoding", "utf-8"))
    rates = jaxnet.read_rates("rates.csv", **keywords)
    assert (rates.nodes, rates.bin) == (["ä", "b"], width)
    assert rates.rates.tolist() == [[0, 1.5], [3, 0]]


def test_rates_are_read_from_a_frame():
    rates = jaxnet.read_rates(pd.DataFrame({"source": ["a"], "destination": ["b"], "rate": [2.0]}))
    assert rates.rates.tolist() == [[0, 2], [0, 0]]


def test_mean_rates_are_written(cli):
    """Further columns may follow those of the release."""
    assert cli("learn", "records.csv", "--bin", "1h", "--out", "rates.csv").status == 0
    rows = [row[:4] for row in csv.reader(io.StringIO(Path("rates.csv").read_text()))]
    assert rows == [["source", "destination", "rate", "bin"], ["a", "b", "1", "1h"], ["b", "c", "0.5", "1h"]]
