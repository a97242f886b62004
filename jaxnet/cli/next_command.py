"""The command to run on an input that has been inspected, written so that it can be pasted into a shell."""

import os
import shlex
from dataclasses import fields, replace

from jaxnet.core.clock import format_width
from jaxnet.io.inspection.findings import Findings
from jaxnet.io.inspection.widths import ENOUGH_BINS
from jaxnet.io.settings import Settings
from jaxnet.io.sources.inputs import STANDARD_INPUT

_FLAGS = {"since": "--from", "until": "--to"}


def next_command(data: list[str], found: Findings) -> list[str]:
    """A line that says what it is for, and the command. If that would fail, what to do first."""
    if found.obstacle:
        return ["The rows cannot be binned yet. Mend this, and inspect again:", f"{found.obstacle}."]
    if found.n_bins >= ENOUGH_BINS:
        purpose, command = "To judge each bin from the ones before it:", "monitor"
    else:
        purpose = f"A monitor needs about {ENOUGH_BINS} bins or more. To see these:"
        command = "totals" if found.is_totals else "counts"
    paths = [f"./{path}" if path.startswith("-") and path != STANDARD_INPUT else path for path in data]
    flags = _as_flags(replace(found.settings, bin=format_width(found.width)))
    return [purpose, " ".join(map(shell_word, ["jaxnet", command, *paths, *flags]))]


def _as_flags(settings: Settings) -> list[str]:
    words = []
    for field in fields(settings):
        value = getattr(settings, field.name)
        flag = _FLAGS.get(field.name, f"--{field.name.replace('_', '-')}")
        if value == field.default:
            continue
        if isinstance(value, bool):
            words.append(flag if value else "--monthfirst")
        else:
            words += [word for entry in (value if isinstance(value, list) else [value]) for word in (flag, str(entry))]
    return words


def shell_word(text: str) -> str:
    """A character that a terminal would obey is written as its bytes, in the $'...' of POSIX shells."""
    if text.isprintable():
        return shlex.quote(text)
    escaped = (
        c if c.isprintable() and c not in "\\'!" else "".join(f"\\{byte:03o}" for byte in os.fsencode(c)) for c in text
    )
    return f"$'{''.join(escaped)}'"
