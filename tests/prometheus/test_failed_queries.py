"""A server that fails, warns or redirects, and the secrets that are sent to it."""

import json
from base64 import b64encode
from pathlib import Path

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from scraped import QUERIES, START, period, totals_in, true_totals
from servers import HOST, fetch, free_port

from jaxnet.io.prometheus import client
from jaxnet.io.prometheus.queries import understand

SECRET = "s3cr3t-value"


def error(status, kind, words="it went wrong"):
    return status, {"status": "error", "errorType": kind, "error": words}, {}


def totals(cli, url, *flags):
    return cli("totals", "--prometheus", url, *(flags or QUERIES), *period())


@pytest.mark.parametrize("failure", [error(503, "unavailable"), error(422, "execution"), (502, "<html>", {})])
def test_a_period_whose_query_fails_is_unknown(cli, past, gateway, failure):
    def answer(request):
        is_late = float(request.fields["time"]) > START + 300 * 110
        return failure if is_late and "sent" in request.fields["query"] else None

    done = totals(cli, gateway(past, answer).url)
    table = totals_in(done)
    assert table.filter(like="out:")[110:].isna().all(axis=None)
    assert_frame_equal(table[:10], true_totals()[:10])
    assert_frame_equal(table.filter(like="in:"), true_totals().filter(like="in:"))
    assert "--egress failed (HTTP status" in done.err


@pytest.mark.parametrize(
    "failure", [error(503, "timeout"), (429, "", {}), (200, '{"status":"success","data":{"resultType":"mat', {})]
)
@pytest.mark.slow
def test_a_passing_failure_loses_nothing(cli, past, gateway, failure):
    server = gateway(past, lambda request: failure if len(server.requests) in (1, 5) else None)
    assert_frame_equal(totals_in(totals(cli, server.url)), true_totals())


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (error(503, "timeout", "query timed out"), "query timed out"),
        ((401, "Unauthorized", {}), client.TOKEN_VARIABLE),
        ((404, "not found", {}), "before /api/v1"),
        ((200, "<html>Sign in</html>", {}), "before /api/v1"),
        ((200, {"status": "success", "data": {"resultType": "matrix", "result": [7]}}, {}), "holds no series"),
        ((200, "not gzip", {"Content-Encoding": "gzip"}), "damaged"),
        ("hang", "no HTTP answer in time"),
    ],
)
def test_a_server_that_never_answers_well_is_an_error(cli, gateway, monkeypatch, answer, message):
    monkeypatch.setattr(client, "TIMEOUT_SECONDS", 0.2 if answer == "hang" else 30)
    done = totals(cli, gateway(answer=lambda request: answer).url)
    assert (done.status, done.out) == (2, "")
    assert message in done.err


@pytest.mark.parametrize("command", ["totals", "monitor"])
def test_no_server(cli, command):
    done = cli(command, "--prometheus", f"http://me:{SECRET}@{HOST}:{free_port()}", *QUERIES, *period())
    assert done.status == 2
    assert "connection refused" in done.err
    assert SECRET not in done.err


def test_a_warning_is_told_and_makes_the_servers_sums_unknown(cli, past, gateway):
    def answer(request):
        return 200, json.loads(fetch(past + request.target)) | {"warnings": ["a store \x1b[2Jis down"]}, {}

    flags = ["--egress", "sum by (router) (rate(sent_total[5m]))", *QUERIES[2:]]
    done = totals(cli, gateway(past, answer).url, *flags)
    assert "a store \\x1b[2Jis down" in done.err
    assert totals_in(done).filter(like="out:").isna().all(axis=None)
    assert_frame_equal(totals_in(done).filter(like="in:"), true_totals().filter(like="in:"))


@pytest.mark.slow
def test_the_token_is_sent_and_neither_shown_nor_stored(cli, past, gateway, monkeypatch):
    monkeypatch.setenv(client.TOKEN_VARIABLE, f"{SECRET}\n")
    server = gateway(past)
    outputs = ["--state", "state.npz", "--report", "report.html"]
    done = cli("monitor", "--prometheus", f"{server.url}?key={SECRET}", *QUERIES, *period(0, 30), *outputs)
    assert done.status == 0, done.err
    assert {request.headers["Authorization"] for request in server.requests} == {f"Bearer {SECRET}"}
    assert {request.fields["key"] for request in server.requests} == {SECRET}
    with np.load("state.npz") as state:
        stored = "".join(state[name].tobytes().decode("latin-1").replace("\0", "") for name in state)
    assert "sent_total" in stored
    assert SECRET not in done.out + done.err + stored + Path("report.html").read_text()


def test_a_server_that_echoes_the_secrets_does_not_get_them_shown(cli, gateway):
    server = gateway(answer=lambda request: error(400, "bad_data", f"{request.headers['Authorization']} {SECRET}"))
    done = totals(cli, f"http://me:{SECRET}@{server.address}/under/a/prefix")
    assert server.requests[0].headers["Authorization"] == f"Basic {b64encode(f'me:{SECRET}'.encode()).decode()}"
    assert server.requests[0].path == "/under/a/prefix/api/v1/query"
    assert done.err.endswith("HTTP status 400: Basic *** ***\n")


def test_a_redirect_is_not_followed(cli, gateway, monkeypatch):
    monkeypatch.setenv(client.TOKEN_VARIABLE, SECRET)
    elsewhere = gateway()
    done = totals(cli, gateway(answer=lambda request: (307, "", {"Location": elsewhere.url + request.target})).url)
    assert done.status == 2
    assert "give the final URL" in done.err
    assert elsewhere.requests == []


def test_a_bad_url_or_token_is_not_quoted(cli, gateway, monkeypatch):
    server = gateway()
    runs = [totals(cli, f"http://me:{SECRET}/x@{server.address}"), cli("totals", f"http://me:{SECRET}@{HOST}")]
    monkeypatch.setenv(client.TOKEN_VARIABLE, f"{SECRET}\nmore")
    for done in [*runs, totals(cli, server.url)]:
        assert done.status == 2
        assert SECRET not in done.err
    assert server.requests == []


@pytest.mark.parametrize(
    ("text", "selector", "window", "unit"),
    [
        ('{__name__="a", b=~"rate(x[5m])"}', '{__name__="a", b=~"rate(x[5m])"}', None, 1),
        ("job:generated_bytes:sum", "job:generated_bytes:sum", None, 1),
        ("sum by (a) (x) / sum by (a) (y)", None, None, 1),
        ("8 * rate (x[1h30m])", None, 5400, 1),
        ("increase(x[10m:1m])", None, 600, 600),
        ("instance:node_network_receive_bytes_excluding_lo:rate5m", None, 300, 1),
        ("job:bytes:sum_irate", None, 60, 1),
        ("job:bytes:increase1h", None, 3600, 3600),
    ],
)
def test_what_a_query_stands_for(text, selector, window, unit):
    query = understand("--egress", text)
    assert (query.selector, query.window, query.unit) == (selector, window, unit)
