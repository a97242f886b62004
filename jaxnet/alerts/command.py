"""`--on-incident` and `--on-alarm`.

A command runs as typed. Data reaches it only on standard input, and its output stays out of ours.
"""

import os
import signal
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from threading import Event

from jaxnet.alerts.receiver import Letter, Receiver, Undelivered
from jaxnet.core.results import Verdict
from jaxnet.report.tables import to_json

# A judgement: how long a command may hold up the run, or the events behind it.
COMMAND_SECONDS = 60
_STANDARD_ERROR = 2


def run_on_alarm(command: str, verdict: Verdict, tell: Callable[[str], None]) -> None:
    """Run the command for one flagged bin, and wait for it. It is not tried again."""
    line = to_json(verdict).encode() + b"\n"
    try:
        done = subprocess.run(command, shell=True, input=line, stdout=sys.stderr, timeout=COMMAND_SECONDS)
    except subprocess.TimeoutExpired:
        tell(f"Note: the --on-alarm command was stopped after {COMMAND_SECONDS} s.")
        return
    if done.returncode:
        tell(f"Note: the --on-alarm command ended with status {done.returncode}.")


class Command(Receiver):
    """Its text may hold a token, so notes give its `position` among the commands, from 1."""

    flag = "--on-incident"

    def __init__(self, command: str, position: int) -> None:
        super().__init__(command, f"command {position}")
        self._command = command
        self._process: subprocess.Popen[bytes] | None = None
        self._interrupted = Event()

    def deliver(self, letters: Sequence[Letter]) -> None:
        (letter,) = letters
        try:
            status = self._run(letter["body"].encode() + b"\n")
        except subprocess.TimeoutExpired:
            raise Undelivered(f"it was stopped after {COMMAND_SECONDS} s") from None
        except OSError:
            raise Undelivered("its shell could not be started") from None
        if status:
            raise Undelivered(f"it ended with status {status}")

    def interrupt(self) -> None:
        self._interrupted.set()
        self._kill()

    def _run(self, line: bytes) -> int:
        # A process group of its own lets one signal stop all that the shell started.
        with subprocess.Popen(
            self._command, shell=True, stdin=subprocess.PIPE, stdout=_STANDARD_ERROR, start_new_session=True
        ) as process:
            self._process = process
            try:
                if not self._interrupted.is_set():
                    process.communicate(line, timeout=COMMAND_SECONDS)
            finally:
                self._kill()
        return process.returncode

    def _kill(self) -> None:
        process = self._process
        if process is not None and process.returncode is None:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
