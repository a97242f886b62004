import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.compute as pc
import pytest
from helpers import rows
from pyarrow import parquet

import jaxnet

SCENARIO_6 = "ctu13_fragments/scenario06_flows.parquet"
BIKE = "bay_bikeshare_2014/trips.parquet"


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        (BIKE, ["start_time", "source", "destination"]),
        ("nyc_green_trips/trips.parquet", ["lpep_pickup_datetime", "PULocationID", "DOLocationID"]),
        (SCENARIO_6, ["StartTime", "SrcAddr", "DstAddr"]),
        ("ctu13_fragments/scenario05_fragment.binetflow", ["StartTime", "SrcAddr", "DstAddr"]),
        ("ctu13_fragments/scenario06_one_minute.binetflow", ["StartTime", "SrcAddr", "DstAddr"]),
    ],
)
def test_real_records_match_an_independent_count(cli, data, name, columns):
    table = (pd.read_parquet if name.endswith("parquet") else pd.read_csv)(data / name)
    time, source, destination = (
        pd.to_datetime(table[columns[0]]).dt.floor("D"),
        *(table[column].astype(str) for column in columns[1:]),
    )
    counts = table[source != destination].groupby([time, source, destination]).size()
    assert rows(cli("counts", data / name, "--bin", "1d").out) == sorted(
        [day.isoformat(), i, j, n] for (day, i, j), n in counts.items()
    )


def test_real_coordinates_arrays_and_wide_tables(cli, data):
    regions = ["--regions", data / "nyc_geo/manhattan_nta_2010.geojson", "--region-key", "NTACode"]
    done = cli("counts", data / "nyc_taxi_latlon/green_2016_01_sample.csv", "--bin", "1d", *regions)
    assert "16 no position" in done.err and f"{1189 - sum(row[3] for row in rows(done.out)):.0f} self-loop" in done.err
    stored = np.load(data / "abilene/traffic_matrices.npz")["traffic"]
    window = jaxnet.read(data / "abilene/traffic_matrices.npz", meters=data / "abilene/routing_matrix.csv")
    assert window.flows.shape == (4032, 30) and window.egress.sum() == pytest.approx(
        stored.sum() - np.einsum("tii", stored).sum()
    )
    loads = pd.read_csv(data / "bell_labs_router/link_loads.csv")
    assert np.nansum(jaxnet.read(data / "bell_labs_router/link_loads.csv", "5m").egress) == pytest.approx(
        loads.filter(like="src").sum().sum()
    )


@pytest.mark.slow
def test_ctu13_alarms_only_with_the_botnet(cli, data):
    out = cli("study", "ctu13", data / SCENARIO_6, "--comparators", "none").out
    assert "221 nodes, 660 baseline pairs" in out and "31 botnet flows" in out
    assert "in-sample, without botnet: no alarm" in out and "in-sample, with botnet: alarm" in out
    assert "a hidden node -> 147.32.80.9" in out


def test_the_storm_is_flagged_from_totals(cli, data):
    cli("learn", data / BIKE, "--bin", "1d", "--from", "2014-09-01", "--to", "2014-12-01", "--out", "autumn.npz")
    day = ["detect", data / BIKE, "--baseline", "autumn.npz", "--observe", 0, "--json", "--rates", "rates.csv"]
    dry = json.loads(cli(*day, "--from", "2014-12-09", "--to", "2014-12-10").out)
    assert "volume" not in [suspect["kind"] for suspect in dry["suspects"]]
    Path("rates.csv").unlink()
    storm = json.loads(cli(*day, "--from", "2014-12-11", "--to", "2014-12-12").out)
    assert storm["anomalous"] and storm["suspects"][0]["kind"] == "volume"
    assert len(jaxnet.read_rates("rates.csv").nodes) == 70


def test_the_botnet_is_named_as_it_wakes(cli, data):
    flows = parquet.read_table(data / SCENARIO_6)
    early = pc.less(flows["StartTime"], pd.Timestamp("2011-08-16 11:30"))
    parquet.write_table(
        flows.filter(pc.invert(pc.and_(early, pc.match_substring(flows["Label"].cast("string"), "From-Botnet")))),
        "flows.parquet",
    )
    verdicts = map(
        json.loads,
        cli("monitor", "flows.parquet", "--bin", "1m", "--nodes", "147.32.84.0/24", "--json").out.splitlines(),
    )
    alarms = [verdict for verdict in verdicts if verdict["anomalous"] and "11:30" <= verdict["time"][11:16] <= "11:31"]
    assert alarms and alarms[0]["suspects"][0]["source"] == "147.32.84.165"
