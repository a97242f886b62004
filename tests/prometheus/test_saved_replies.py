"""A saved reply of Prometheus as DATA."""

import gzip
import json
from pathlib import Path
from urllib.parse import urlencode

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from scraped import RESET, START, totals_in, true_totals
from servers import fetch

import jaxnet

CASE = Path(__file__).parents[1] / "cases" / "prometheus.json"
REPLY = json.loads(CASE.read_text())
SAVED = {
    "as it came": CASE.read_bytes(),
    "indented and sorted": json.dumps(REPLY, indent=2, sort_keys=True).encode(),
    "by PowerShell": json.dumps(REPLY, indent=4).replace("\n", "\r\n").encode("utf-16"),
    "packed": gzip.compress(CASE.read_bytes()),
}


def reply(*results, **more):
    return {"status": "success", "data": {"resultType": "matrix", "result": list(results)}, **more}


def totals(cli, body, *flags):
    Path("reply.json").write_text(body if isinstance(body, str) else json.dumps(body))
    return cli("totals", "reply.json", "--bin", "1h", *flags)


@pytest.mark.parametrize("way", SAVED)
def test_the_case(cli, way):
    Path("reply").write_bytes(SAVED[way])
    done = cli("totals", "reply", "--bin", "1h", "--cumulative")
    assert done.out.splitlines()[1:] == ["2024-03-04T09:00:00,r1,50"], done.err


def test_the_real_servers_reply(cli, past):
    fields = {"query": '{job="snmp"}', "start": START, "end": START + 300 * (RESET + 5), "step": 60}
    Path("reply.json").write_text(fetch(f"{past}/api/v1/query_range?{urlencode(fields)}"))
    done = cli("totals", "reply.json", "--bin", "5m", "--cumulative", "--node", "router")
    assert_frame_equal(totals_in(done), true_totals()[: RESET + 5])


def test_labels_may_be_named_like_the_columns_and_nan_is_unknown(cli):
    labels = {"__name__": "bytes_sent", "name": "web", "time": "x", "value": "y"}
    series = {"metric": labels, "values": [[START, "1.5e3"], [START + 3600, "NaN"], [START + 7200, "2"]]}
    done = totals(cli, reply(series, warnings=["a store is down"]), "--node", "name")
    assert [line.partition(",")[2] for line in done.out.splitlines()[1:]] == ["out:web,1500", "out:web,", "out:web,2"]
    assert "a store is down" in done.err


def test_rates_are_said_to_be_taken_as_they_are(cli):
    assert "taken as they are" in totals(cli, REPLY).err


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ({"status": "error", "errorType": "timeout", "error": "query timed out"}, "query timed out"),
        (CASE.read_text()[:-20], "not one whole reply"),
        (reply(), "no rows"),
    ],
)
def test_a_reply_with_no_samples_is_refused(cli, body, message):
    done = totals(cli, body)
    assert done.status == 2
    assert message in done.err


ODD = st.none() | st.floats() | st.integers() | st.text(max_size=3) | st.sampled_from(["+Inf", "1e400", [], {}])
SAMPLE = st.tuples(st.integers(START, START + 9000) | ODD, st.integers(0, 99).map(str) | ODD)
LABELS = st.dictionaries(st.sampled_from(["__name__", "instance", "time", "_", "\ud800"]), st.just("\udc00") | ODD)


@given(st.lists(st.fixed_dictionaries({"metric": LABELS, "values": st.lists(SAMPLE, max_size=3)}), max_size=2))
def test_no_reply_ends_in_a_traceback(tmp_path, results):
    path = tmp_path / "reply.json"
    path.write_text(json.dumps(reply(*results)))
    try:
        observations = jaxnet.read(path, "1h", cumulative=True)
    except jaxnet.InputError as error:
        assert "reply.json" in str(error)
    else:
        assert observations.n_bins >= 1
