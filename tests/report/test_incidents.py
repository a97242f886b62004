from dataclasses import replace

import numpy as np
from hand_made_verdicts import hour, suspect, verdict

from jaxnet.report import text
from jaxnet.report.incidents import Merger, worst_first


def incidents(*verdicts):
    merger = Merger()
    return [found for found in [*map(merger.add, verdicts), merger.close()] if found]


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
