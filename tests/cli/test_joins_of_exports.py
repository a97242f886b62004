"""A monitor's runs on flows that last, on counters with a row for each node, and on packed logs in folders."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from logs import START, at, troubled_counts, verdicts_in

from jaxnet import Monitor

pytestmark = pytest.mark.slow

FLAGS = ["--bin", "5m", "--alpha", "0.001", "--json"]
VOLUME = ["--volume", "bytes"]
EPOCH = int(START.timestamp())
COUNTS = troubled_counts()[:55]


def flow(start, duration, source, destination, size=1000):
    ends = {"id.orig_h": f"10.0.0.{source}", "id.resp_h": f"10.0.0.{destination}"}
    sizes = {"orig_bytes": size, "resp_bytes": size // 10}
    return json.dumps({"ts": EPOCH + start, **ends, "duration": duration, **sizes, "conn_state": "SF"}) + "\n"


def flow_lines():
    """In the order of their ends, as Zeek writes them. They last up to two bins, and none ends after the last."""
    rng = np.random.default_rng(0)
    cells = np.argwhere(COUNTS)
    cells = np.repeat(cells, COUNTS[tuple(cells.T)] // 2, axis=0)
    ends = (cells[:, 0] + rng.random(len(cells))) * 300
    starts = np.maximum(ends - 600 * rng.random(len(cells)) ** 4, 0)
    return [flow(round(starts[n], 3), round(ends[n] - starts[n], 3), *cells[n, 1:]) for n in np.argsort(ends)]


FLOWS = flow_lines()


def monitor(cli, lines, *flags, as_feed=False):
    Path("log").write_text("".join(lines))
    done = cli("monitor", "-" if as_feed else "log", *FLAGS, *flags, stdin="".join(lines).encode())
    assert done.status == 0, done.err
    return done


def observed(*runs):
    verdicts = verdicts_in("".join(done.out for done in runs))
    return {verdict["time"]: verdict["observed"] and round(verdict["observed"], 3) for verdict in verdicts}


@pytest.mark.parametrize("as_feed", [False, True], ids=["files", "feed"])
@pytest.mark.parametrize("again", [0, 60, len(FLOWS)], ids=["chunks", "overlapping", "growing"])
def test_flows_that_last_count_once_however_the_log_is_cut(cli, again, as_feed):
    whole = observed(monitor(cli, FLOWS, *VOLUME))
    cuts = [0, 300, 333, 700, 1100, len(FLOWS)]
    flags = ["--state", "state.npz", "--grace", "3"]
    runs = [
        monitor(cli, FLOWS[max(before - again, 0) : cut], *flags, *([] if before else VOLUME), as_feed=as_feed)
        for before, cut in zip(cuts, cuts[1:], strict=False)
    ]
    assert observed(*runs) == dict(list(whole.items())[:-4])
    assert not any("already closed" in done.err for done in runs)


@pytest.mark.parametrize("as_feed", [False, True], ids=["files", "feed"])
def test_a_flow_from_long_before_the_log_does_not_start_the_monitor_there(cli, as_feed):
    lines = [flow(-86_400, 86_450, 1, 2, size=86_450), *FLOWS]
    done = monitor(cli, lines, *VOLUME, "--grace", "3", as_feed=as_feed)
    assert next(iter(observed(done))) == at(0)
    assert f"Rows: {len(lines)} read, {len(lines)} kept" in done.err
    assert "before the log" in done.err


@pytest.mark.parametrize("as_feed", [False, True], ids=["files", "feed"])
def test_traffic_in_bins_that_were_closed_before_its_flow_was_logged_is_told_of(cli, as_feed):
    flags = [*VOLUME, "--state", "state.npz", "--grace", "3"]
    monitor(cli, FLOWS[:700], *flags, as_feed=as_feed)
    lines = [*FLOWS[700:], flow(0, 55 * 300 - 1, 1, 2)]
    done = monitor(cli, lines, *flags, as_feed=as_feed)
    assert "already closed" in done.err
    assert f"Rows: {len(lines)} read, {len(lines)} kept" in done.err


def test_a_stray_flow_is_one_dropped_row(cli):
    lines = [flow(-400 * 86_400, 900, 1, 2), *FLOWS, flow(400 * 86_400, 900, 1, 2)]
    assert f"{len(FLOWS)} kept, 2 dropped (2 stray time)" in monitor(cli, lines, *VOLUME).err


@pytest.mark.parametrize("as_feed", [False, True], ids=["files", "feed"])
def test_the_shares_of_one_flow_do_not_bear_out_its_wrong_clock(cli, as_feed):
    lines = [flow(300 * bin_, 450, 1, 2) for bin_ in range(30)]
    lines[15:15] = [flow(-400 * 86_400, 750, 1, 2), flow(400 * 86_400, 750, 1, 2)]
    done = monitor(cli, lines, *VOLUME, "--grace", "1", as_feed=as_feed)
    assert list(observed(done)) == [at(bin_) for bin_ in range(31)]
    assert "32 read, 30 kept, 2 dropped" in done.err


def test_counters_with_a_row_for_each_node_resume_with_the_states_flags(cli):
    sent, received = COUNTS.sum(2).cumsum(0), COUNTS.sum(1).cumsum(0)
    rows = [f"{at(t)},r{n // 2},p{n % 2},{sent[t, n]},{received[t, n]}\n" for t in range(55) for n in range(4)]
    header = "time,box,plug,up,down\n"
    named = ["--node", "box,plug", "--egress", "up", "--ingress", "down", "--cumulative"]
    whole = monitor(cli, [header, *rows], *named)
    first = monitor(cli, [header, *rows[:101]], *named, "--state", "state.npz")
    second = monitor(cli, [header, *rows[101:]], "--state", "state.npz")
    assert verdicts_in(first.out + second.out) == verdicts_in(whole.out)
    refused = cli("monitor", "log", "--state", "state.npz", "--node", "box")
    assert "was made with --node box,plug" in refused.err


def test_a_folder_whose_log_is_rotated_into_a_zip_beside_other_logs(cli):
    whole = observed(monitor(cli, FLOWS, *VOLUME))
    folder = Path("zeek")
    folder.mkdir()
    query = {"ts": EPOCH, "id.orig_h": "10.0.0.1", "id.resp_h": "10.0.0.9", "query": "example.org", "trans_id": 1}
    (folder / "dns.log").write_text(json.dumps(query) + "\n")
    runs = []
    for rotated, cut in [(0, 400), (600, 600), (600, 900), (1100, len(FLOWS))]:
        if rotated:
            with zipfile.ZipFile(folder / "conn.1.zip", "w", zipfile.ZIP_DEFLATED) as archive:
                archive.writestr("conn.log", "".join(FLOWS[:rotated]))
        (folder / "conn.log").write_text("".join(FLOWS[rotated:cut]))
        runs.append(cli("monitor", folder, *FLAGS, *VOLUME, "--state", "state.npz", "--grace", "3"))
    assert observed(*runs) == dict(list(whole.items())[:-4])


def test_a_state_from_before_a_flag_existed_was_made_without_it(cli):
    monitor(cli, FLOWS[:300], "--state", "state.npz")
    older = Monitor.load("state.npz")
    del older.input_state.flags["volume"]
    older.save("state.npz")
    assert "was made with no --volume" in cli("monitor", "log", "--state", "state.npz", *VOLUME).err
    monitor(cli, FLOWS[300:400], "--state", "state.npz")
