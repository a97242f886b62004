"""`--on-incident` and `--on-alarm`."""

import os
import select

import pytest
from hand_made_events import ODD_NAME, event, run

from jaxnet.alerts import command, courier
from jaxnet.core.results import Verdict
from jaxnet.report.tables import to_json


def test_a_command_reads_each_event_and_writes_to_standard_error(outbox, capfd):
    events = [event(source=ODD_NAME), event("closed")]
    run(outbox(commands=["cat"]), *events)
    assert capfd.readouterr() == ("", "".join(to_json(each) + "\n" for each in events))


def test_a_failed_commands_event_goes_to_the_corrected_one(outbox, notes, capfd):
    memory = run(outbox(commands=["exit 3"]), event())
    assert "--on-incident command 1 failed (it ended with status 3)" in notes[0]
    run(outbox(memory, commands=["cat"]))
    assert capfd.readouterr().err == to_json(event()) + "\n"


@pytest.mark.parametrize("module, limit", [(command, "COMMAND_SECONDS"), (courier, "PATIENCE_SECONDS")])
def test_a_stuck_command_is_killed_with_its_children(outbox, tmp_path, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 0.3)
    os.mkfifo(tmp_path / "pipe")
    pipe = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    box = outbox(commands=[f"sleep 30 > '{tmp_path}/pipe' & wait"])
    run(box, event())
    assert box.undelivered == 1
    # The pipe ends only when no child holds it open.
    assert select.select([pipe], [], [], 5)[0]
    assert os.read(pipe, 1) == b""
    os.close(pipe)


def test_on_alarm_waits_for_its_command_and_notes_a_failure(notes, capfd, monkeypatch):
    verdict = Verdict(None, True, 0.001)
    command.run_on_alarm("cat; exit 4", verdict, notes.append)
    assert capfd.readouterr() == ("", to_json(verdict) + "\n")
    monkeypatch.setattr(command, "COMMAND_SECONDS", 0.1)
    command.run_on_alarm("exec sleep 30", verdict, notes.append)
    assert notes == [
        "Note: the --on-alarm command ended with status 4.",
        "Note: the --on-alarm command was stopped after 0.1 s.",
    ]
