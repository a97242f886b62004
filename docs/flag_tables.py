"""A MkDocs hook that lists each command's flags from the Typer app, so that the manual agrees with `--help`.

    <!-- flags: study taxi -->              the command's own flags
    <!-- flags: detect / Reading DATA -->   the flags in one panel of its help

The marks are comments, so a page shows no trace of them when it is read as plain Markdown.
"""

import re

from typer.core import TyperArgument, TyperOption
from typer.main import get_command

from jaxnet.cli.main import app

MARK = re.compile(r"^<!-- flags: (?P<command>[\w ]+?)(?: / (?P<panel>.+?))? -->$", re.MULTILINE)


def on_page_markdown(markdown: str, **_: object) -> str:
    return MARK.sub(_table, markdown)


def _table(mark: re.Match[str]) -> str:
    command = get_command(app)
    for name in mark["command"].split():
        command = command.commands[name]
    flags = [flag for flag in command.params if flag.rich_help_panel == mark["panel"] and not flag.hidden]
    if not flags:
        raise ValueError(f"{mark[0]} matches no flags")
    rows = [f"| {_spelling(flag)} | {flag.help or ''} | {_default(flag)} |" for flag in flags]
    return "\n".join(["| Flag | Meaning | Default |", "|---|---|---|", *rows])


def _spelling(flag: TyperArgument | TyperOption) -> str:
    if isinstance(flag, TyperArgument):
        return f"`{flag.name.upper()}`"
    return ", ".join(f'<code style="white-space: nowrap">{name}</code>' for name in flag.opts + flag.secondary_opts)


def _default(flag: TyperArgument | TyperOption) -> str:
    if flag.required:
        return "required"
    if flag.default is None or flag.default is False:
        return ""
    if flag.default is True:
        return "on"
    return f"`{flag.default}`"
