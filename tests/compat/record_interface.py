"""Record the signatures, flags and manual examples of release e4b5c69.

PYTHONPATH=path/to/e4b5c69 python tests/compat/record_interface.py
"""

import dataclasses
import inspect
import re
import shlex
from contextlib import chdir
from unittest.mock import patch

from first_release import RECORDED, command, require_release, write_json
from typer.core import TyperGroup

import jaxnet
import jaxnet.studies

CODE_BLOCK = re.compile(r"^```(bash|python)\n(.*?)^```\n", re.MULTILINE | re.DOTALL)


def public_objects():
    """Each public name with what it stands for, including the comparators and the classes' own methods."""
    objects = {name: getattr(jaxnet, name) for name in jaxnet.__all__}
    objects |= {f"studies.{name}": getattr(jaxnet.studies, name) for name in jaxnet.studies.__all__}
    objects |= {f"studies.COMPARATORS[{name}]": detector for name, detector in jaxnet.studies.COMPARATORS.items()}
    for name, owner in list(objects.items()):
        if inspect.isclass(owner) and not issubclass(owner, Exception | tuple):
            methods = inspect.getmembers(owner, inspect.isroutine)
            objects |= {f"{name}.{method}": routine for method, routine in methods if not method.startswith("_")}
    return objects


def signature(function):
    """The parameters as `name` or `name=default`, split by how they can be passed."""
    parameters = {"positional": [], "keyword": []}
    for parameter in inspect.signature(function).parameters.values():
        text = parameter.name if parameter.default is parameter.empty else f"{parameter.name}={parameter.default!r}"
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            parameters["positional"].append(text)
        elif parameter.kind is parameter.KEYWORD_ONLY:
            parameters["keyword"].append(text)
    return parameters


def field_names(record):
    if dataclasses.is_dataclass(record):
        return [field.name for field in dataclasses.fields(record)]
    return list(getattr(record, "_fields", ()))


def command_tree():
    """The flags and arguments of each command, from the parser that the entry point starts."""
    with patch.object(TyperGroup, "main", autospec=True) as main:
        command()
    return dict(_commands("jaxnet", main.call_args.args[0]))


def _commands(name, parser):
    described = {}
    arguments = [parameter for parameter in parser.params if parameter.param_type_name == "argument"]
    for position, argument in enumerate(arguments, start=1):
        described[f"argument {position}"] = _form(argument, "many values" if argument.nargs == -1 else "one value")
    for option in parser.params:
        if option in arguments:
            continue
        takes = "no value" if option.is_flag else "one value"
        if option.multiple:
            takes += " each time"
        described |= dict.fromkeys([*option.opts, *option.secondary_opts], _form(option, takes))
    yield name, described
    for word, child in getattr(parser, "commands", {}).items():
        yield from _commands(f"{name} {word}", child)


def _form(parameter, takes):
    return f"{takes}, required" if parameter.required else f"{takes}, default {parameter.default}"


def record_python():
    objects = public_objects()
    # A Baseline comes from `learn` or `load`; its constructor takes an internal model.
    without_signature = ("Baseline", "InputError", "studies.COMPARATORS")
    recorded = {
        "names": list(objects),
        "signatures": {name: signature(value) for name, value in objects.items() if name not in without_signature},
        "fields": {name: field_names(value) for name, value in objects.items() if field_names(value)},
    }
    write_json(RECORDED / "python.json", recorded)


def record_manual(release):
    """Copy each page's code blocks, and note what its `counts` and `totals` lines print."""
    folder = RECORDED / "manual"
    folder.mkdir(exist_ok=True)
    printed = {}
    for page in [release / "README.md", *sorted(release.glob("docs/**/*.md"))]:
        blocks = "\n".join(block.group() for block in CODE_BLOCK.finditer(page.read_text(encoding="utf-8")))
        if blocks:
            # Not .md, so that no formatter rewrites the code.
            (folder / f"{page.stem}.txt").write_text(blocks, encoding="utf-8")
        for line in blocks.splitlines():
            if line.startswith(("jaxnet counts", "jaxnet totals")) and "--out" not in line:
                with chdir(release):
                    printed[line] = command(*shlex.split(line)[1:]).out
    write_json(folder / "printed.json", printed)


if __name__ == "__main__":
    release = require_release()
    RECORDED.mkdir(exist_ok=True)
    record_python()
    write_json(RECORDED / "flags.json", command_tree())
    record_manual(release)
