"""`jaxnet inspect`."""

from typing import TYPE_CHECKING

from jaxnet.cli.flags import Data, reads_data

if TYPE_CHECKING:
    from jaxnet.io.settings import Settings


@reads_data
def inspect(data: Data, settings: "Settings") -> None:
    """Say how DATA is understood, which bin suits it, and what to run next."""
    from jaxnet.cli.describing import description
    from jaxnet.cli.next_command import next_command
    from jaxnet.core.errors import InputError
    from jaxnet.core.text import printable
    from jaxnet.io.inspection import findings

    if settings.prometheus is not None:
        raise InputError("inspect reads files; to see what a server's queries give, run `jaxnet totals` with them")
    found = findings.inspect(data, settings)
    for line in [*description(found), "", *next_command(data, found)]:
        print(printable(line))
