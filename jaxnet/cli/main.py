"""The `jaxnet` command. Each command imports its machinery when it runs, so that --help is quick."""

import atexit
import errno
import gc
import os
import sys
import traceback
from contextlib import suppress
from typing import Annotated

import typer

import jaxnet
from jaxnet.cli.commands import advise, counts, demo, detect, inspect, learn, monitor, study, totals
from jaxnet.cli.console import NO_VERDICT, USAGE, tell
from jaxnet.core.errors import InputError
from jaxnet.runtime import disk_cache

# Importing JAX and pandas makes many objects that stay. At Python's usual 700, searching them for garbage takes about
# a fifth of a short command.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode="markdown"
)
_COMMANDS = (
    demo.demo,
    inspect.inspect,
    counts.counts,
    totals.totals,
    learn.learn,
    detect.detect,
    monitor.monitor,
    advise.advise,
)
for command in _COMMANDS:
    app.command()(command)
app.add_typer(study.app, name="study")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxnet {jaxnet.__version__}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Find anomalous traffic in a network from its totals: is something wrong, how sure is that, and where."""


def run() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    disk_cache.switch_on()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # or Python searches all of those objects again as it ends
    try:
        app(prog_name="jaxnet")
    except InputError as error:
        tell(f"Error: {error}")
        sys.exit(USAGE)
    except MemoryError:
        tell("Error: out of memory; use a longer --bin or fewer nodes (--max-nodes).")
        sys.exit(NO_VERDICT)
    except Exception as error:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            with suppress(OSError):  # standard error may be on that disk too
                tell("Error: the output cannot be written, because its disk is full; make room, and run again.")
            os._exit(USAGE)  # or Python would try the write again as it ends
        traceback.print_exc()
        tell("jaxnet failed; this is a fault in jaxnet, and says nothing about the traffic.")
        sys.exit(NO_VERDICT)
    except SystemExit as stop:
        # Typer ends with 1 when the reader of a pipe has gone, but 1 means an anomaly.
        if isinstance(stop.__context__, BrokenPipeError):
            os._exit(0)
        raise
