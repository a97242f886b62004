"""`jaxnet inspect`, and the command that it prints."""

import gzip
import os
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pytest
from logs import at, counts_lines, meter_lines, record_lines, troubled_counts
from pyarrow import csv, parquet

from jaxnet.cli.next_command import shell_word
from jaxnet.io.inspection import sampling

TESTS = Path(__file__).parents[1]
COUNTS = troubled_counts()


def inspected(cli, *words):
    done = cli("inspect", *words)
    assert done.status == 0, done.err
    *lines, _, _, command = done.out.splitlines()
    facts = {}
    for label, _, text in (line.partition(":") for line in lines):
        facts[label] = f"{facts.get(label, '')} {text.strip()}".strip()
    return facts, command


def written(name, lines):
    Path(name).write_text("".join(lines))
    return name


def test_records(cli):
    facts, command = inspected(cli, written("log.csv", [*record_lines(COUNTS), "never,a,b\n", f"{at(3)},a,a\n"]))
    assert facts["Columns"] == "time = time; source = source; destination = destination; each row counts 1"
    assert facts["Zone"].startswith("the times have none")
    assert facts["Period"].startswith("2024-01-01T00:00:") and " to 2024-01-01T07:29:" in facts["Period"]
    assert facts["Nodes"].startswith("4: h")
    assert facts["Gaps"] == f"1, whose 8 bin(s) count as no traffic; the longest has 8, from {at(62)}"
    assert facts["Rows"].endswith(f"{COUNTS.sum()} kept, 2 dropped (1 bad time, 1 self-loop).")
    assert command == "jaxnet monitor log.csv --bin 5m"


@pytest.mark.parametrize(
    ("lines", "flags"),
    [(counts_lines(COUNTS), ""), (meter_lines(COUNTS), ""), (meter_lines(COUNTS, cumulative=True), " --cumulative")],
    ids=["counts", "totals", "counters"],
)
def test_binned_data_keeps_its_spacing_and_counters_are_noticed(cli, lines, flags):
    facts, command = inspected(cli, written("log.csv", lines))
    assert command == f"jaxnet monitor log.csv --bin 5m{flags}"
    assert "the longest has 8" in facts["Gaps"]


def test_polls_that_drift_get_the_round_interval_of_the_slowest_meter(cli):
    drift = np.random.default_rng(0).integers(-4, 5, 500)
    polls = [("out:a", 60 * n) for n in range(500)] + [("in:a", 300 * n + drift[n]) for n in range(100)]
    lines = [f"{1_700_000_000 + second},{meter},{1000 + 9 * second}\n" for meter, second in polls]
    _, command = inspected(cli, written("polls.csv", ["time,meter,value\n", *lines]))
    assert command == "jaxnet monitor polls.csv --bin 5m --cumulative"


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted([*TESTS.glob("samples/*"), *TESTS.glob("cases/*")]), ids=lambda path: path.name)
def test_any_file_is_refused_or_gets_a_command_that_works(cli, path):
    done = cli("inspect", path)
    assert done.status in (0, 2)
    if done.status == 0:
        followed = cli(*shlex.split(done.out.splitlines()[-1])[1:])
        assert followed.status == 0, followed.err
    else:
        assert cli("totals", path, "--bin", "1h").status == 2


@pytest.mark.slow
def test_the_command_keeps_the_flags_and_quotes_every_name(cli):
    header, *rows = record_lines(COUNTS)
    name = written("-it's $(a) log.csv", ["when it was,from;host,to host\n", *rows])
    flags = ["--time", "when it was", "--source", "from;host", "--destination", "to host", "--monthfirst"]
    _, command = inspected(cli, *flags, "--nodes", "h1", "--nodes", "h2", "--to", at(50), "--", name)
    printed = subprocess.run(["bash", "-c", f"printf '%s\\0' {command}"], capture_output=True, text=True, check=True)
    words = printed.stdout.split("\0")[1:-1]
    assert words[-11:] == [*flags, "--nodes", "h1", "--nodes", "h2"]
    assert len(cli(*words, "--json").out.splitlines()) == 50


@pytest.mark.parametrize("text", ["a\nb\x1b[2J7", "it's\t\\ é!", "right\u202eleft", os.fsdecode(b"caf\xe9")])
def test_a_name_that_a_terminal_would_obey_is_spelled_out(text):
    word = shell_word(text)
    assert word.isprintable()
    assert subprocess.run(["bash", "-c", f"printf %s {word}"], capture_output=True).stdout == os.fsencode(text)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["plain", "folder", "packed", "parquet"])
def test_a_large_input_is_sampled_and_its_end_is_found(cli, monkeypatch, form):
    monkeypatch.setattr(sampling, "MOST_ROWS", 10_000)
    n_rows = 1_200_000
    ends = np.random.default_rng(0).integers(0, 50, n_rows).tolist()
    rows = [f"{1_704_067_200 + second},a,host{end}\n" for second, end in enumerate(ends)]
    header = "time,source,destination\n"
    if form == "plain":
        written("log", [header, *rows])
    elif form == "packed":
        Path("log").write_bytes(gzip.compress("".join([header, *rows]).encode(), compresslevel=1))
    elif form == "parquet":
        parquet.write_table(csv.read_csv(written("log.csv", [header, *rows])), "log", row_group_size=100_000)
    else:
        Path("log").mkdir()
        for part in range(6):
            written(f"log/{part}.csv", [header, *rows[part * n_rows // 6 : (part + 1) * n_rows // 6]])
        written("log/README", ["Flows of January\n"])
    facts, _ = inspected(cli, "log")
    assert int(facts["Rows"].split()[0]) < n_rows
    assert "The sample is the first" in facts["Note"]
    last = facts["Period"].partition(" to ")[2]
    assert "about 2024-01-11" < last < "about 2024-01-19" if form == "packed" else last == "2024-01-14T21:19:59"
