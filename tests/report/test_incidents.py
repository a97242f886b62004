from dataclasses import replace

import numpy as np
from hand_made_verdicts import event, hour, part, silent, suspect, unreported, verdict

from jaxnet.report import text
from jaxnet.report.incidents import Merger, worst_first


def incidents(*verdicts):
    merger = Merger()
    return [found for each in verdicts for found in merger.add(each)] + merger.close()


def test_incidents_rank_by_size_with_falls_and_then_by_length():
    found = incidents(
        verdict(0, suspect("short", 70)),
        *(verdict(at, suspect("long", 30)) for at in (2, 3, 4)),
        replace(verdict(6, suspect("dead", 0, expected=500)), p_value=0.04),
        verdict(8, alarm=True, observed=20),
    )
    ranked = [(incident.first.index, incident.size) for incident in worst_first(found)]
    assert ranked == [(6, 500), (8, 80), (2, 60), (0, 60)]


def test_suspects_rank_by_their_sum_and_show_their_worst_bin():
    steady = [replace(suspect("steady", rate), p_value=0.01) for rate in (50, 60, 40)]
    (found,) = incidents(verdict(0, suspect("spike", 100), steady[0]), verdict(1, steady[1]), verdict(2, steady[2]))
    assert [(named.source, named.estimated) for named in found.suspects] == [("steady", 60), ("spike", 100)]


def test_the_volume_adds_only_what_the_other_suspects_leave_over():
    volume = replace(suspect(None, 1125, expected=100), interval=(1105, 1145))
    (found,) = incidents(verdict(0, volume, suspect("web", 1010)))
    assert found.size == 1005
    assert [named.kind for named in found.suspects] == ["pair", "volume"]


def test_an_unknown_estimate_adds_nothing():
    (found,) = incidents(verdict(0, suspect("lost", np.nan), suspect("web", 30)))
    assert (found.size, found.suspects[0].source) == (20, "web")


def test_text_says_when_the_change_began():
    first = verdict(23, suspect("web", 20, since=hour(5)))
    (found,) = incidents(first, verdict(24, suspect("web", 90, since=hour(7))))
    heading, line = text.incident(found).splitlines()
    assert heading.startswith("Incident 2024-03-04 23:00 to 2024-03-05 00:00 (2 bins")
    assert line == "  web -> db rose: expected 10, estimated 90 in its worst bin; the change began 2024-03-04 05:00"
    assert "began 2024-03-04 05:00" in str(first)
    assert "began" not in str(verdict(0, suspect("web", 20)))


def test_incidents_overlap_and_hold_quiet_bins():
    web, mail = suspect("web", 90), suspect("mail", 30)
    merger = Merger()
    closed = [
        merger.add(each)
        for each in (
            part(5, event("opened", "a", 3), a=[web]),
            part(6, event("opened", "b", 6), a=[web], b=[mail]),
            replace(verdict(7, suspect("weak", 12)), incident="b"),
            part(8, a=[web]),
            part(9, event("closed", "a", 9, reason="new-normal"), is_open="b"),
        )
    ]
    assert closed[:4] == [[]] * 4 and list(merger.open) == ["b"]
    (first,), (second,) = closed[4], merger.close()
    assert text.incident(first).splitlines()[0] == (
        "Incident 2024-03-04 03:00 to 2024-03-04 08:00 (3 bins, p < 1e-15): "
        "volume expected 300, seen 300; became the new normal; id a"
    )
    assert (first.size, second.size, second.suspects) == (240, 20, [mail])
    assert "still open; id b" in text.incident(second)
    assert merger.headline().startswith("2 incidents: 4 of 5")


def test_an_incident_of_an_earlier_run_may_only_close():
    (found,) = incidents(part(9, event("closed", "a", 8, suspect("web", 90), reason="ended")))
    heading, line = text.incident(found).splitlines()
    assert "before 2024-03-04 09:00 (no bins in this run" in heading and "ended; opened in an earlier run" in heading
    assert "web -> db rose" in line and found.size == 500


def test_silence_is_an_incident_though_no_bin_has_a_verdict():
    merger = Merger()
    merger.add(silent(1, a=[unreported("volume"), unreported("node", "web"), unreported("meter", "wan", np.nan)]))
    assert merger.headline().startswith("1 incident. No verdict")
    assert text.incident(*merger.close()).splitlines() == [
        "Incident 2024-03-04 01:00 (1 bin): still open; no data; opened in an earlier run; id a",
        "  no meter reported: expected 10 a bin",
        "  all traffic from web went unreported: expected 10 a bin",
        "  link wan went unreported",
    ]


def test_an_event_takes_one_line():
    opened = event("opened", "a", 1, suspect("web\n", 90), suspect("mail", 20))
    assert text.event(opened).startswith("2024-03-04 01:00: Incident a opened (p < 1e-15, size 500): web\\n -> db rose")
    closed = replace(event("closed", "a", 1, kind="no-data", reason="ended"), time=None)
    assert text.event(closed) == "Incident a ended (no data, size 500)"
