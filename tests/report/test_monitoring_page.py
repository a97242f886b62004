import re
from dataclasses import replace

import numpy as np
import pytest
from hand_made_verdicts import event, hour, part, silent, suspect, unreported, verdict
from numpy.testing import assert_array_equal

import jaxnet
from jaxnet.core.results import Trace
from jaxnet.report import html
from jaxnet.report.incidents import Merger
from jaxnet.report.pages.run import Run
from jaxnet.report.pages.series import Traces, evidence

WEB = ("web", "db")


@pytest.fixture
def page(tmp_path, monkeypatch):
    monkeypatch.setattr(html, "_data_url", lambda figure: "data:image/png")

    def written(verdicts):
        jaxnet.write_report(verdicts, tmp_path / "run.html")
        return (tmp_path / "run.html").read_text(encoding="utf-8")

    return written


def trace(*observed, metered=WEB):
    return (Trace(WEB, metered, observed, (10.0,) * len(observed)),)


def last_evidence(*verdicts):
    run, merger = Run(verdicts), Merger()
    found = [incident for each in verdicts for incident in merger.add(each)] + merger.close()
    return evidence(run, Traces(run), found[-1])


def test_traces_are_placed_by_index_even_before_the_run_and_across_gaps():
    other = Trace(("mail", "db"), ("mail", "db"), (7.0,), (7.0,))
    subject, bins, series = last_evidence(
        verdict(500, suspect("web", 90), traces=(other, *trace(1.0, 2.0, 90.0))),
        verdict(501, traces=trace(3.0)),
        verdict(503, suspect("web", 80), traces=(other, *trace(80.0))),
        verdict(504, traces=trace(4.0)),
    )
    assert (subject, bins) == ("web -> db", range(498, 505))
    assert_array_equal(series.observed, [1, 2, 90, 3, np.nan, 80, 4])


def test_a_pair_seen_through_its_source_says_so():
    found = last_evidence(verdict(5, suspect("web", 90), traces=trace(1.0, 95.0, metered=("web", None))))
    assert (found.subject, found.series.observed.tolist()) == ("all traffic from web", [1, 95])


@pytest.mark.parametrize("traces", [(), trace(np.nan)])
def test_with_no_readings_the_estimates_are_drawn(traces):
    subject, _, series = last_evidence(
        verdict(0), verdict(1, suspect("web", 90), traces=traces), verdict(2, suspect("mail", 20), suspect("web", 0, 8))
    )
    assert "estimated" in subject
    assert_array_equal([series.observed, series.expected], [[np.nan, 90, 0], [np.nan, 10, 8]])


@pytest.mark.parametrize("suspects", [[], [suspect(None, 300, 100)]])
def test_the_volume_is_drawn_from_the_verdicts(suspects):
    found = last_evidence(verdict(7, observed=95), verdict(8, *suspects, observed=300, alarm=True))
    assert (found.subject, found.series.observed.tolist()) == ("the whole network", [95, 300])


def test_the_page_leads_with_the_worst_and_says_what_is_still_going(page):
    leak = verdict(5, suspect("web", 900, since=hour(3)), traces=trace(9.0, 9.0, 50.0, 50.0, 900.0))
    written = page([verdict(0, suspect("early", 20)), verdict(1), leak, verdict(6), verdict(7, suspect("late", 50))])
    assert re.findall(r"<h3>\d\. (\w+)", written) == ["web", "late", "early"]
    header = written[written.index("<header") : written.index("</header>")]
    assert "web -&gt; db rose" in header and "began 2024-03-04 03:00" in header
    assert "Still going" in header and 'href="#incident-2"' in header
    # The chart has bins 1 to 7.
    assert re.findall(r'class="began" x1="([\d.]+)%', written) == ["28.57"]


def test_names_stay_text(page):
    name = '"><script>x</script>\x1b'
    traces = (Trace((name, "db"), (name, None), (90.0,), (10.0,)),)
    written = page([verdict(0, suspect(name, 90), traces=traces)])
    assert "&lt;script&gt;x&lt;/script&gt;\\x1b" in written
    assert "<script" not in written and "\x1b" not in written


def test_verdicts_with_no_times_or_indices_are_taken_in_order(page):
    verdicts = [verdict(0), verdict(1, suspect("web", 90)), verdict(2, suspect("web", 90))]
    assert "bin 1 to bin 2" in page([replace(each, time=None, index=0, observed=None, band=None) for each in verdicts])


@pytest.mark.parametrize("verdicts", [[], [verdict(0)]])
def test_a_run_with_no_incident(page, verdicts):
    written = page(verdicts)
    assert "<article" not in written and 'class="alarm"' not in written
    assert ('class="observed"' in written) == bool(verdicts)


def test_a_thousand_incidents_are_drawn_in_a_small_page_and_the_rest_are_listed(page):
    readings = np.random.default_rng(0).poisson(10, 24).astype(float).tolist()
    written = page(
        [verdict(30 * at, suspect("web", 20.0 + at), traces=trace(*readings, 20.0 + at)) for at in range(1, 1006)]
    )
    assert re.findall(r'id="incident-(\d+)"', written) == [str(rank) for rank in range(1, 1006)]
    assert written.count('class="observed"') == 1 + 1000
    assert len(written) < 2_000_000


def test_the_page_follows_the_monitors_incidents(page):
    link, node = unreported("meter", "wan"), unreported("node", "web")
    written = page(
        [
            part(0, event("closed", "old", 0, suspect("mail", 90), reason="new-normal")),
            verdict(1),
            verdict(2),
            silent(3, event("opened", "a", 2, kind="no-data"), a=[link]),
            silent(4, event("opened", "b", -40, kind="no-data"), a=[link], b=[node]),
        ]
    )
    assert "link wan went unreported" in written and "no data; id a" in written
    assert "2024-03-04 02:00 to 2024-03-04 04:00" in written and "became the new normal" in written
    assert written.count("Still going") == 2 and not re.search(r"\bnan\b", written)


def test_silence_alone_is_an_alarm(page):
    written = page([silent(0, a=[unreported("volume")]), silent(1, a=[], b=[])])
    assert "2 incidents" in written and 'class="alarm"' in written and "No data" in written


def test_a_link_is_not_drawn_as_a_node():
    figure = replace(verdict(0), suspects=[unreported("meter", "wan"), unreported("node", "web")]).plot()
    assert [name.get_text() for name in figure.axes[0].texts] == ["web"]
