"""Have release e4b5c69 write baselines and states, and record how it goes on from each.

    PYTHONPATH=path/to/e4b5c69 python tests/compat/write_format_1.py

The files are gzipped afterwards, to keep the repository small. The simulated traffic is stored beside them,
so the tests do not depend on NumPy's random stream.
"""

import gzip
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
from first_release import command, require_release, write_json
from format_1_traffic import FOLDER, NODES, SAVED_AT, SAVED_ON, START, observations, outline, printed_outlines
from scipy import sparse
from small_network import RATES

import jaxnet

DAYS = 82
FOLLOWING = 12
IGNORED = ["2024-01-10", ("2024-02-27", "2024-02-29")]


def write_pairs(name, times, traffic):
    others = ~np.eye(len(NODES), dtype=bool)
    columns = [f"{NODES[source]}->{NODES[destination]}" for source, destination in np.argwhere(others)]
    pd.DataFrame(traffic[:, others], index=times, columns=columns).to_csv(FOLDER / f"{name}.csv", index_label="time")


def write_daily(rng):
    """Over-dispersed days with quiet weekends, a surge on day 61, and a shift from day 64 on."""
    days = pd.date_range(START, periods=DAYS)
    volume = np.where(days.day_of_week < 5, 1.0, 0.6) * rng.gamma(400, 1 / 400, DAYS)
    traffic = rng.poisson(volume[:, None, None] * RATES * rng.gamma(300, 1 / 300, (DAYS, *RATES.shape)))
    traffic[61, 3, 2] += 400
    traffic[64:, 1, 3] += 300
    write_pairs("daily", days, traffic)


def write_steady(rng):
    """Poisson days at RATES, with a surge on day 5."""
    traffic = rng.poisson(RATES, (8, *RATES.shape))
    traffic[5, 3, 2] += 400
    write_pairs("steady", pd.date_range(START, periods=len(traffic)), traffic)


def write_hourly(rng):
    """Hours in UTC that follow Berlin's clock through its change on 31 March, with a surge after that."""
    hours = pd.date_range("2024-03-20T23:00Z", "2024-03-31T12:00Z", freq="h")
    volume = 1 + 0.6 * np.sin(2 * np.pi * hours.tz_convert("Europe/Berlin").hour.to_numpy() / 24)
    traffic = rng.poisson(volume[:, None, None] * RATES / 4)
    traffic[-4, 0, 2] += 200
    write_pairs("hourly", hours.strftime("%Y-%m-%dT%H:%MZ"), traffic)


def write_addresses(rng):
    """Three servers and four clients. Client 1 is always busy; client 2 rises on day 38, and client 3 on day 41."""
    servers = [f"192.0.2.{number}" for number in (1, 2, 3)]
    clients = [f"198.51.100.{number}" for number in (1, 2, 3, 4)]
    rates = {(servers[0], servers[1]): 900, (servers[1], servers[2]): 700, (servers[2], servers[0]): 800}
    rates |= {(client, servers[0]): rate for client, rate in zip(clients, (400, 20, 20, 20), strict=True)}
    rates |= {(servers[1], clients[0]): 50}
    days = pd.date_range(START, periods=44)
    columns = ["->".join(pair) for pair in rates]
    table = pd.DataFrame(rng.poisson(list(rates.values()), (len(days), len(rates))), index=days, columns=columns)
    table.loc[days[38], f"{clients[1]}->{servers[0]}"] += 300
    table.loc[days[41], f"{clients[2]}->{servers[0]}"] += 300
    table.to_csv(FOLDER / "addresses.csv", index_label="time")


def record_baseline(name, view, **options):
    path = FOLDER / f"{name}.npz"
    traffic = observations(view)
    jaxnet.learn(traffic[:SAVED_AT], **options).save(path)
    baseline = jaxnet.Baseline.load(path)
    window = jaxnet.detect(traffic[60:63], baseline, method="mre")
    return {
        "view": view,
        "nodes": baseline.nodes,
        "season": baseline.season,
        "bin_seconds": baseline.bin and baseline.bin.total_seconds(),
        "rates": baseline.rates.tolist(),
        "window_p_value": window.p_value,
        "detectable": jaxnet.advise(baseline, 1, observations=traffic).to_frame()["detectable"].tolist(),
        "verdicts": list(map(outline, jaxnet.Monitor(baseline).update(traffic[SAVED_AT : SAVED_AT + FOLLOWING]))),
    }


def record_state(name, view, monitor, seen):
    path = FOLDER / f"{name}.npz"
    traffic = observations(view)
    if seen:
        monitor.update(traffic[:seen])
    monitor.save(path)
    monitor = jaxnet.Monitor.load(path)
    return {
        "view": view,
        "seen": seen,
        "alpha": monitor.alpha,
        "season": monitor.season,
        "nodes": monitor.nodes,
        "has_learned": monitor.learned is not None,
        "verdicts": list(map(outline, monitor.update(traffic[seen : seen + FOLLOWING]))),
    }


def record_command_state(name, data, first_flags, later_flags):
    """Both runs get `later_flags`. The one that makes the state adds `first_flags`, which override them."""
    path = FOLDER / f"{name}.npz"
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        Path("ignore.txt").write_text("2024-01-10\n2024-02-27,2024-02-29\n")
        first = command("monitor", FOLDER / data, "--state", path, *later_flags, *first_flags)
        shutil.copy(path, "state.npz")
        later = command("monitor", FOLDER / data, "--state", "state.npz", "--json", *later_flags)
    if first.status or later.status:
        sys.exit(f"{name} failed:\n{first.err}{later.err}")
    return {"data": data, "flags": later_flags, "verdicts": printed_outlines(later.out)}


def record_baselines():
    return {
        "baseline-records": record_baseline("baseline-records", "records"),
        "baseline-totals": record_baseline("baseline-totals", "totals", season="weekly", ignore=IGNORED),
        "baseline-links": record_baseline("baseline-links", "links"),
        "baseline-unnamed": record_baseline("baseline-unnamed", "unnamed"),
    }


def record_modelled_states():
    learned = jaxnet.Baseline.load(FOLDER / "baseline-totals.npz")
    states = [
        ("state-new", "totals", jaxnet.Monitor(alpha=0.1, season="weekly"), 0),
        ("state-warming-up", "records", jaxnet.Monitor(), 23),
        ("state-records", "records", jaxnet.Monitor(), SAVED_AT),
        ("state-links", "links", jaxnet.Monitor(alpha=0.02), SAVED_AT),
        ("state-unnamed", "unnamed", jaxnet.Monitor(), SAVED_AT),
        ("state-in-a-shift", "totals", jaxnet.Monitor(), 70),
        ("state-ignoring", "totals", jaxnet.Monitor(season="none", ignore=IGNORED), SAVED_AT),
        ("state-holding-learned", "totals", jaxnet.Monitor(learned, ignore=IGNORED), SAVED_AT),
    ]
    return {name: record_state(name, view, monitor, seen) for name, view, monitor, seen in states}


def record_rate_states():
    baselines = {
        "state-holding-array": RATES,
        "state-holding-sparse": sparse.csr_array(RATES),
        "state-holding-frame": pd.DataFrame(RATES, index=NODES, columns=NODES),
        # Another order and another width than the data's, so that both have to be stored.
        "state-holding-rates": jaxnet.Rates(RATES[::-1, ::-1] / 24, NODES[::-1], bin="1h"),
    }
    return {
        name: record_state(name, "steady", jaxnet.Monitor(baseline, alpha=0.01, ignore=["2024-01-04"]), seen=2)
        for name, baseline in baselines.items()
    }


def record_command_states():
    learned = FOLDER / "baseline-records.npz"
    until = ["--to", "2024-03-05"]
    states = [
        ("command-pooled", "addresses.csv", ["--to", "2024-02-07"], ["--max-nodes", "4"]),
        ("command-zone", "hourly.csv", ["--to", "2024-03-30T22:00", "--tz", "Europe/Berlin", "--bin", "1h"], []),
        ("command-wider-bins", "hourly.csv", ["--to", "2024-03-30", "--bin", "6h"], ["--observe", "0"]),
        ("command-ignoring", "daily.csv", ["--to", SAVED_ON, "--ignore", "ignore.txt", "--alpha", "0.2"], until),
        ("command-holding-learned", "daily.csv", ["--to", SAVED_ON, "--baseline", learned], until),
    ]
    return {name: record_command_state(name, data, first, later) for name, data, first, later in states}


if __name__ == "__main__":
    require_release()
    shutil.rmtree(FOLDER, ignore_errors=True)
    FOLDER.mkdir(parents=True)
    for seed, write in enumerate((write_daily, write_steady, write_hourly, write_addresses)):
        write(np.random.default_rng(seed))
    recorded = {
        "baselines": record_baselines(),
        "states with a model": record_modelled_states(),
        "states with rates": record_rate_states(),
        "states of the command": record_command_states(),
    }
    write_json(FOLDER / "going_on.json", recorded)
    for path in FOLDER.glob("*.npz"):
        path.with_suffix(".npz.gz").write_bytes(gzip.compress(path.read_bytes(), mtime=0))
        path.unlink()
