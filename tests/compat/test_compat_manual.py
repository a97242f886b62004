"""The examples in the manual of release e4b5c69 still run: each page's bash blocks in order, then its Python."""

import re
import shlex
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from first_release import RECORDED, read_json
from record_interface import CODE_BLOCK

MANUAL = RECORDED / "manual"
PRINTED = read_json(MANUAL / "printed.json")
SAMPLES = Path(__file__).resolve().parents[1] / "samples"
# The one form of redirection that the manual puts on a jaxnet line.
FED_FROM_A_FILE = re.compile(r"(?P<command>.*) < (?P<file>\S+) \| tail -1")

DEMO_FILES = ["report.html", "totals.csv", "baseline.csv", "history.csv"]
STUDY_TABLES = {
    "accuracy": "scenario,method,observed,accuracy,standard_error,trials",
    "accuracy_overall": "scenario,method,accuracy,standard_error,trials",
    "false_alarms": "method,bins,observed,false_alarm_rate,standard_error,trials",
    "power": "scenario,method,size,power,standard_error,trials",
    "iterations": "scenario,method,bins,observed,iterations,standard_error,trials,converged",
    "squared_error": "scenario,method,observed,squared_error,standard_error,trials",
    "roc": "scenario,method,bins,false_alarm_rate,power",
    "roc_areas": "scenario,method,bins,area,standard_error",
    "timings": "scenario,method,seconds,standard_error,trials",
}
# The pages that fit networks of their own sizes or draw reports, and the files that each leaves.
SLOW_PAGES = {
    "README": ["report.html", *(f"jaxnet-demo/{name}" for name in DEMO_FILES)],
    "example": ["estimated.csv", "window.html", "baseline.npz", "state.npz", "run.html"],
    "monitoring": ["state.npz", "alarms.jsonl"],
}


@pytest.fixture
def run_page(cli):
    """Gives a function that runs a page and returns the variables that its Python leaves."""
    Path("tests").mkdir()
    Path("tests/samples").symlink_to(SAMPLES)

    def run_line(line):
        if not line.startswith("jaxnet "):
            subprocess.run(["bash", "-euo", "pipefail", "-c", line], check=True, capture_output=True)
            return
        if "--regions" in line:
            pytest.importorskip("shapely")
        stdin = b""
        redirected = FED_FROM_A_FILE.fullmatch(line)
        if redirected:
            line = redirected["command"]
            stdin = Path(redirected["file"]).read_bytes()
        done = cli(*shlex.split(line)[1:], stdin=stdin)
        assert done.status == 0, f"{line}\n{done.err}"
        if line in PRINTED:
            assert done.out == PRINTED[line], line

    def run(page):
        blocks = CODE_BLOCK.findall((MANUAL / f"{page}.txt").read_text(encoding="utf-8"))
        assert blocks
        for line in "".join(code for language, code in blocks if language == "bash").splitlines():
            run_line(line)
        variables = {"__name__": "__main__"}
        exec("\n".join(code for language, code in blocks if language == "python"), variables)
        return variables

    return run


@pytest.mark.parametrize("page", ["inputs", "counters", "flows", "tables", "trips"])
def test_the_pages_on_inputs_print_what_they_did(run_page, page):
    assert any(line in PRINTED for line in (MANUAL / f"{page}.txt").read_text(encoding="utf-8").splitlines())
    run_page(page)


@pytest.mark.slow
@pytest.mark.parametrize("page", SLOW_PAGES)
def test_the_walks_through_the_demo_leave_their_files(run_page, page):
    run_page(page)
    assert [name for name in SLOW_PAGES[page] if not Path(name).is_file()] == []


@pytest.mark.slow
def test_the_reference_finds_its_raised_pair(run_page):
    variables = run_page("reference")
    suspect = variables["result"].suspects[0]
    assert (suspect.source, suspect.destination) == ("a", "d")
    assert [fit.method for fit in variables["fits"]] == ["joint", "joint"]


@pytest.mark.slow
def test_a_study_with_a_detector_of_ones_own_writes_its_tables(run_page):
    tables = run_page("paper")["tables"]
    assert "volume" in set(tables["accuracy_overall"]["method"])
    for name, header in STUDY_TABLES.items():
        columns = header.split(",")
        assert list(tables[name].columns[: len(columns)]) == columns
        assert list(pd.read_csv(f"study/{name}.csv").columns[: len(columns)]) == columns
