"""However the input is cut into runs, the monitor says what it would have said in one."""

from functools import partial
from pathlib import Path

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from logs import (
    START,
    WIDTH,
    at,
    counts_lines,
    events_in,
    meter_lines,
    outline,
    parsed,
    record_lines,
    troubled_counts,
    verdicts_in,
)

import jaxnet
from jaxnet.io.joins import files

COUNTS = troubled_counts()
FLAGS = ["--bin", "5m", "--alpha", "0.001", "--json", "--events"]
FORMS = {
    "counts": counts_lines,
    "records": record_lines,
    "records by the minute": partial(record_lines, step="1min"),
    "totals": meter_lines,
    "counters": partial(meter_lines, cumulative=True),
}
LINES = {name: make(COUNTS) for name, make in FORMS.items()}
# The first row of each run, given where it and the one before it were cut.
WAYS = {
    "chunks": lambda before: before,
    "growing": lambda before: 0,
    "overlapping": lambda before: max(before - 40, 0),
}


def run(cli, lines, *flags, state="state.npz", name="log.csv", as_feed=False):
    Path(name).write_text("".join(lines))
    done = cli("monitor", "-" if as_feed else name, "--state", state, *FLAGS, *flags, stdin="".join(lines).encode())
    assert done.status == 0, done.err
    return done


def in_runs(cli, form, cuts, way="chunks", as_feed=False):
    Path("state.npz").unlink(missing_ok=True)
    header, *rows = LINES[form]
    flags = ["--cumulative"] if form == "counters" else []
    out = ""
    for before, cut in zip([0, *cuts], [*cuts, len(rows)], strict=True):
        out += run(cli, [header, *rows[WAYS[way](before) : cut]], *flags, as_feed=as_feed).out
    return out


def lasting(event):
    """A clear rise is told as soon as its bin looks whole, so further rows may still move its first figures."""
    if event["event"] == "closed":
        return event
    first = event["suspects"][0]
    return [event[name] for name in ("event", "incident", "time", "kind")] + [first["source"], first["destination"]]


def first_row_of(form, bin_):
    return next(number for number, row in enumerate(LINES[form][1:]) if row >= at(bin_))


@pytest.mark.parametrize("form", FORMS)
def test_random_cuts_give_the_verdicts_and_events_of_one_run(cli, form):
    whole = in_runs(cli, form, [])
    assert [(event["event"], event["kind"]) for event in events_in(whole)] == [
        ("opened", "traffic"),
        ("closed", "traffic"),
        ("opened", "no-data"),
        ("closed", "no-data"),
    ]
    size = len(LINES[form]) - 1
    # Half of the cuts fall in the bins where something opens or closes.
    eventful = [first_row_of(form, bin_) for bin_ in (40, 41, 48, 53, 61, 70, 75)]
    near_events = st.builds(lambda row, more: row + more, st.sampled_from(eventful), st.integers(0, 12))

    @settings(max_examples=4, phases=[Phase.generate])
    @given(
        st.sets(st.integers(1, size - 1) | near_events, min_size=4, max_size=6),
        st.sampled_from(list(WAYS)),
        st.booleans(),
    )
    def check(cuts, way, as_feed):
        # Nothing can tell a second chunk of two rows from the first one read again, if they happen to be equal.
        apart = [cut for cut in sorted(cuts) if not cuts & {cut + 1, cut + 2}]
        pieces = in_runs(cli, form, apart, way, as_feed)
        assert verdicts_in(pieces) == verdicts_in(whole)
        assert list(map(lasting, events_in(pieces))) == list(map(lasting, events_in(whole)))

    check()


def test_a_part_filled_bin_stays_open_and_its_later_surge_is_judged(cli):
    header, *rows = LINES["records"]
    middle = (first_row_of("records", 40) + first_row_of("records", 41)) // 2
    assert parsed(run(cli, [header, *rows[:middle]]).out)[-1]["time"] == at(39)
    verdict = verdicts_in(run(cli, [header, *rows[middle:]]).out)[0]
    assert (verdict["time"], verdict["anomalous"], verdict["observed"]) == (at(40), True, COUNTS[40].sum())


@pytest.mark.parametrize("form", ["counts", "records", "records by the minute", "totals"])
def test_a_whole_last_bin_gets_its_verdict_at_once(cli, form):
    assert verdicts_in(run(cli, LINES[form][: 1 + first_row_of(form, 35)]).out)[-1]["time"] == at(34)


def test_a_bin_that_was_closed_is_judged_again_when_more_rows_come(cli):
    header, *rows = LINES["records"]
    first = run(cli, [header, *rows[: first_row_of("records", 35)]], "--to", at(35)).out
    assert (parsed(first)[-1]["time"], parsed(first)[-1]["anomalous"]) == (at(34), False)
    again = run(cli, [header, *[f"{at(34.99)},h0,h3\n"] * 200], "--to", at(35)).out
    [verdict] = verdicts_in(again)
    assert (verdict["time"], verdict["observed"]) == (at(34), COUNTS[34].sum() + 200)
    assert outline(events_in(again)) == [("opened", "traffic", at(34))]


def test_an_incident_that_later_rows_disprove_is_closed(cli):
    header, *rows = LINES["counts"]
    cut = first_row_of("counts", 35)
    silent = run(cli, [header, *rows[:cut]], "--to", at(38)).out
    [opened] = events_in(silent)
    assert (opened["kind"], opened["time"]) == ("no-data", at(35))
    late = run(cli, [header, *rows[cut : first_row_of("counts", 39)]]).out
    assert [verdict["anomalous"] for verdict in verdicts_in(late)] == [False] * 4
    assert [(event["event"], event["incident"]) for event in events_in(late)] == [("closed", opened["incident"])]


def test_a_rotated_log_counts_each_row_once(cli):
    header, *rows = LINES["records"]
    seen, rotated = first_row_of("records", 30) + 10, first_row_of("records", 30) + 25
    out = run(cli, [header, *rows[:seen]]).out
    Path("log.1.csv").write_text("".join([header, *rows[:rotated]]))
    for end in (rotated + 9, len(rows)):
        out += run(cli, [header, *rows[rotated:end]], "log.1.csv").out
    assert verdicts_in(out) == verdicts_in(in_runs(cli, "records", []))


def test_a_half_written_line_and_a_count_brought_up_to_date_are_replaced(cli):
    header, *rows = LINES["counts"]
    cut = first_row_of("counts", 41)
    stale = [row.rpartition(",")[0] + ",1\n" for row in rows[cut - 12 : cut]]
    out = run(cli, [header, *rows[: cut - 12], *stale]).out + run(cli, LINES["counts"]).out
    assert verdicts_in(out) == verdicts_in(in_runs(cli, "counts", []))


def test_grace_keeps_bins_open_for_the_late_rows_of_the_next_run(cli):
    header, *rows = LINES["records"]
    cut = first_row_of("records", 33)
    late = slice(cut - 70, cut - 60)
    out = run(cli, [header, *rows[: late.start], *rows[late.stop : cut]], "--grace", 2).out
    out += run(cli, [header, *rows[late], *rows[cut:]], "--grace", 2).out
    assert verdicts_in(out) == verdicts_in(in_runs(cli, "records", []))[:-3]


def test_a_long_file_is_joined_alike(cli, monkeypatch):
    whole = in_runs(cli, "records", [])
    monkeypatch.setattr(files, "_MOST_ROWS_IN_HAND", 100)
    monkeypatch.setattr("jaxnet.io.sources.streams.BLOCK_BYTES", 4096)
    assert verdicts_in(in_runs(cli, "records", [2000], "growing")) == verdicts_in(whole)


def test_python_and_the_command_take_turns_on_one_state(cli):
    whole = verdicts_in(in_runs(cli, "counts", []))
    run(cli, LINES["counts"][: 1 + first_row_of("counts", 35)], state="shared.npz")
    monitor = jaxnet.Monitor.load("shared.npz")
    Path("all.csv").write_text("".join(LINES["counts"]))
    verdicts = monitor.update(jaxnet.read("all.csv", until=at(45)))
    assert [verdict.p_value for verdict in verdicts] == [verdict["p_value"] for verdict in whole[35:45]]
    monitor.save("shared.npz")
    assert verdicts_in(run(cli, LINES["counts"], state="shared.npz").out) == whole[45:]


@pytest.mark.parametrize("as_feed", [False, True])
@pytest.mark.parametrize(("days", "place"), [(49.7, 0.5), (49.7, 1.0), (3, 0.5), (3, 0.0), (-49.7, 0.5), (-49.7, 0.0)])
@pytest.mark.slow
def test_rows_from_a_wrong_clock_are_set_aside(cli, days, place, as_feed):
    header, *rows = LINES["counts"]
    cut = first_row_of("counts", 35)
    first = rows[:cut]
    first[int(place * cut) : int(place * cut)] = [f"{at(round(288 * days) + 30)},h0,h1,3\n"] * 8
    done = run(cli, [header, *first], as_feed=as_feed)
    assert "8 stray time" in done.err
    out = done.out + run(cli, [header, *rows[cut:]], as_feed=as_feed).out
    assert verdicts_in(out) == verdicts_in(in_runs(cli, "counts", []))


@pytest.mark.parametrize("as_feed", [False, True])
@pytest.mark.parametrize("way", ["growing", "chunks"])
def test_a_resumed_run_tells_of_rows_far_in_the_past(cli, way, as_feed):
    header, *rows = LINES["counts"]
    cut, end = first_row_of("counts", 12), first_row_of("counts", 20)
    run(cli, [header, *rows[:cut]], as_feed=as_feed)
    rows[cut + 5 : cut + 5] = [f"{at(-288 * 50)},h0,h1,3\n"] * 2
    assert "2 stray time" in run(cli, [header, *rows[WAYS[way](cut) : end]], as_feed=as_feed).err


@pytest.mark.parametrize("way", ["growing", "chunks", "feed"])
@pytest.mark.parametrize("ahead", [12, 36])
def test_an_early_row_closes_no_bins(cli, ahead, way):
    header, *rows = LINES["records"]
    cuts = [first_row_of("records", bin_) + 20 for bin_ in (12, 20, 45)]
    rows.insert(cuts[0] - 5, f"{at(12 + ahead)},h0,h1\n")
    out = ""
    for before, cut in zip([0, *cuts], [*cuts, first_row_of("records", 55)], strict=True):
        out += run(cli, [header, *rows[0 if way == "growing" else before : cut]], as_feed=way == "feed").out
    seen = {verdict["time"]: verdict["observed"] for verdict in verdicts_in(out)}
    assert [seen[at(bin_)] for bin_ in range(30, 47)] == list(COUNTS[30:47].sum((1, 2)))
    assert outline(events_in(out)) == [("opened", "traffic", at(40)), ("closed", "traffic", at(48))]


def test_a_log_that_is_gone_is_a_run_with_no_rows_and_an_error(cli):
    run(cli, LINES["counts"])
    done = cli("monitor", "gone.csv", "--state", "state.npz", "--events", "--to", at(95))
    assert (done.status, outline(events_in(done.out))) == (2, [("opened", "no-data", at(90))])
    assert "gone.csv: no such file" in done.err


def test_traffic_that_resumes_after_days_is_believed(cli):
    run(cli, LINES["counts"])
    header, *later = counts_lines(COUNTS[:3], start=START + 500 * WIDTH)
    assert run(cli, [header, *later[:3]]).out == ""
    out = run(cli, [header, *later[3:]]).out
    assert [verdict["time"] for verdict in verdicts_in(out)] == [at(bin_) for bin_ in range(90, 503)]
    assert verdicts_in(out)[-3]["observed"] == COUNTS[0].sum()
    assert outline(events_in(out)) == [("opened", "no-data", at(90))]


def test_a_state_that_has_jumped_says_how_to_recover_and_does(cli):
    header, *rows = LINES["counts"]
    cut = first_row_of("counts", 35)
    run(cli, [header, *rows[:cut]])
    [opened] = events_in(run(cli, [header, f"{at(150)},h0,h1,3\n"], "--to", at(151)).out)[:1]
    run(cli, [header, f"{at(152)},h0,h1,3\n"], "--to", at(153))
    stuck = run(cli, [header, *rows[cut:]])
    assert stuck.out == "" and "--rewind" in stuck.err
    out = run(cli, [header, *rows[cut:]], "--rewind", at(35)).out
    assert [verdict["time"] for verdict in verdicts_in(out)] == [at(bin_) for bin_ in range(35, 90)]
    assert ("opened", "traffic", at(40)) in outline(events_in(out))
    assert opened["incident"] in [event["incident"] for event in events_in(out) if event["event"] == "closed"]


@pytest.mark.parametrize(
    ("first", "second", "named"),
    [
        (["--count", "bytes"], ["--count", "packets"], "--count bytes"),
        ([], ["--count", "bytes"], "no --count"),
        (["--observe", "0"], ["--observe", "1"], "--observe 0"),
        (["--nodes", "a,b"], ["--nodes", "a,c"], "--nodes a,b"),
        ([], ["--prefix", "24"], "no --prefix"),
        ([], ["--source", "destination", "--destination", "source"], "no --source"),
        (["--meters", "one.csv"], ["--meters", "other.csv"], "--meters"),
    ],
)
def test_a_run_that_contradicts_the_state_stops(cli, first, second, named):
    lines = ["time,source,destination,bytes,packets\n", *(f"{at(bin_)},a,b,900,3\n" for bin_ in range(3))]
    Path("one.csv").write_text("meter,source,destination\nlink,a,b\n")
    Path("other.csv").write_text("meter,source,destination\nlink,b,a\n")
    run(cli, lines, *first)
    saved = Path("state.npz").read_bytes()
    done = cli("monitor", "log.csv", "--state", "state.npz", *second)
    assert done.status == 2 and named in done.err
    assert Path("state.npz").read_bytes() == saved


def test_flags_that_are_left_out_come_from_the_state(cli):
    lines = ["time,source,destination,bytes\n", *(f"{at(bin_)},a,b,{900 + bin_ % 3}\n" for bin_ in range(33))]
    run(cli, lines[:-1], "--count", "bytes")
    Path("log.csv").write_text("".join(lines))
    assert parsed(cli("monitor", "log.csv", "--state", "state.npz", "--json").out)[-1]["observed"] == 902
