"""A monitor's progress as the entries of a file, and back."""

from datetime import timedelta

import numpy as np

from jaxnet.monitoring.forecast.clock_change import ClockChange
from jaxnet.monitoring.incidents.budget import PastOpenings
from jaxnet.monitoring.progress import Progress
from jaxnet.monitoring.silence.attendance import Attendance, Meter
from jaxnet.monitoring.silence.gaps import FIGURES, Gaps
from jaxnet.monitoring.stored import schema
from jaxnet.monitoring.stored.incident_records import tracker_entries, tracker_from
from jaxnet.monitoring.stored.learned_model import model_entries, model_from
from jaxnet.monitoring.stored.schema import Entries, part, under

_GAP_FIGURES = ("length", "due", "began", "overdue", "usual", "bins", "missed", "gaps")


def progress_entries(progress: Progress, *, with_model: bool) -> Entries:
    openings = progress.past_openings
    return {
        "seen": progress.bins_seen,
        "until": progress.seen_until,
        **under("incidents", tracker_entries(progress.tracker)),
        "openings.counts": openings.openings,
        "openings.bins_to_close": openings.bins_to_close,
        "openings.bins": openings.bins,
        **under("attendance", _attendance_entries(progress.attendance)),
        **under("clock_change", progress.clock_change.entries()),
        **(model_entries(progress.model) if with_model and progress.model is not None else {}),
    }


def progress_from(entries: Entries, *, with_model: bool) -> Progress:
    """Raises KeyError or ValueError if an entry is missing or does not fit the others."""
    schema.check(entries, schema.PROGRESS)
    return Progress(
        bins_seen=entries["seen"],
        seen_until=entries["until"],
        model=model_from(entries) if with_model else None,
        tracker=tracker_from(part("incidents", entries)),
        past_openings=PastOpenings(
            openings=entries["openings.counts"],
            bins_to_close=entries["openings.bins_to_close"],
            bins=entries["openings.bins"],
        ),
        attendance=_attendance_from(entries),
        clock_change=ClockChange.from_entries(part("clock_change", entries)),
    )


def _attendance_entries(attendance: Attendance | None) -> Entries:
    if attendance is None:
        return {"meters": None}
    return {
        "meters": [list(meter) for meter in attendance.meters],
        "bin_seconds": attendance.width and attendance.width.total_seconds(),
        **under("network", _gaps_entries(attendance.network)),
        **under("gaps", _gaps_entries(attendance.gaps)),
    }


def _attendance_from(entries: Entries) -> Attendance | None:
    if entries["attendance.meters"] is None:
        return None
    schema.check(entries, schema.ATTENDANCE)
    stored = part("attendance", entries)
    attendance = Attendance.new(stored["bin_seconds"] and timedelta(seconds=stored["bin_seconds"]))
    attendance.meters = [Meter(*meter) for meter in stored["meters"]]
    _fill(attendance.network, part("network", stored), n_meters=1)
    _fill(attendance.gaps, part("gaps", stored), n_meters=len(attendance.meters))
    return attendance


def _gaps_entries(gaps: Gaps) -> Entries:
    figures = np.stack([gaps.figures[name] for name in _GAP_FIGURES], dtype=float)
    return {"scores": gaps.timetable.scores, "missed": gaps.timetable.missed, "figures": figures}


def _fill(gaps: Gaps, stored: Entries, n_meters: int) -> None:
    if stored["scores"].shape != (len(gaps.timetable.scores), n_meters):
        raise ValueError("its timetable does not fit its bins and its meters")
    gaps.timetable.scores = stored["scores"]
    gaps.timetable.missed = stored["missed"]
    gaps.figures = np.zeros(n_meters, FIGURES)
    for name, values in zip(_GAP_FIGURES, stored["figures"], strict=True):
        gaps.figures[name] = values
