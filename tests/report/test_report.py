import json
import re
import shutil
import subprocess

import numpy as np
import pytest
from helpers import daily, surge_history

import jaxnet
from jaxnet.studies.simulation import paper_baseline, simulate

SCRIPT = "<script>alert(1)</script>"


@pytest.fixture(scope="module")
def result():
    rng = np.random.default_rng(0)
    baseline = paper_baseline(rng)
    rates = baseline.copy()
    rates[0, 1] += 5
    return jaxnet.detect(
        simulate(rng, baseline, rates, 50, nodes=[SCRIPT, r"$\frac$", "東京", *"defghij"]).observations, baseline
    )


def test_the_report_opens_in_a_browser_offline_and_shows_names_as_text(result, tmp_path):
    browser = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if not browser:
        pytest.skip("needs Chromium on PATH")

    def visit(page):
        flags = [
            "--headless",
            "--no-sandbox",
            "--disable-gpu",
            "--disable-background-networking",
            "--enable-logging=stderr",
            "--host-resolver-rules=MAP * ~NOTFOUND",
        ]
        flags += [f"--user-data-dir={tmp_path / 'profile'}", f"--log-net-log={tmp_path / 'net.json'}", "--dump-dom"]
        done = subprocess.run([browser, *flags, page.as_uri()], capture_output=True, text=True, timeout=120)
        events = [event.get("params", {}) for event in json.loads((tmp_path / "net.json").read_text())["events"]]
        # The browser's own requests have no initiator; a local page's have a null origin.
        requests = [
            event["url"] for event in events if event.get("initiator") in ("null", "file://") and "url" in event
        ]
        return done.stdout, re.findall(r"CONSOLE.*", done.stderr), requests

    (tmp_path / "control.html").write_text('<img src="http://control.invalid/x.png"><script>missing()</script>')
    assert all(visit(tmp_path / "control.html"))
    jaxnet.write_report(result, tmp_path / "report.html")
    page, console, requests = visit(tmp_path / "report.html")
    assert (console, requests) == ([], [])
    assert (
        "&lt;script&gt;alert(1)&lt;/script&gt; -&gt;" in page
        and "<script" not in page
        and page.count("data:image/png") == 3
    )


def test_results_display_in_notebooks(result):
    verdict = jaxnet.Monitor().update(daily(surge_history()))[70]
    assert result.to_frame().loc[0, "source"] == SCRIPT
    for shown in (result, result.estimate, verdict, jaxnet.advise(result.estimate.baseline, 2)):
        assert len(shown.to_frame()) and shown.plot().axes
        assert "<script" not in shown._repr_html_()


def test_a_run_with_no_verdicts_does_not_read_as_calm(tmp_path):
    jaxnet.write_report(jaxnet.Monitor().update(daily(surge_history()[:5])), tmp_path / "report.html")
    assert "No verdict on any of 5" in (tmp_path / "report.html").read_text()
