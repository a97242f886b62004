"""The reading flags that a state remembers, because each changes what a reading means."""

import os
import shlex
from dataclasses import replace
from hashlib import sha256
from pathlib import Path
from typing import Any

from jaxnet.core.errors import InputError
from jaxnet.io.binning.selection import Selection
from jaxnet.io.columns.side_text import side_text
from jaxnet.io.files.meters import read_meters
from jaxnet.io.settings import Settings
from jaxnet.io.sources.inputs import blaming

_PLAIN = (
    "time",
    "source",
    "destination",
    "count",
    "cumulative",
    "region_key",
    "prefix",
    "max_nodes",
    "observe",
    "seed",
    "volume",
    "columns",
    "node",
    "egress",
    "ingress",
    "meter",
    "value",
)
# These settle what a file leaves open, so a run may be the first to need one.
_SPELLING = ("dayfirst", "decimal", "encoding")
# These name files. It is their content that must stay the same.
_FILES = ("regions", "nodes", "meters")
_DEFAULTS = Settings()

Flags = dict[str, Any]  # as JSON values


def made_otherwise(state: Path | None, flag: str) -> InputError:
    return InputError(f"{state}: was made with {flag}; keep that, or start a new state file")


def with_kept_flags(
    settings: Settings, kept: Flags | None, given: set[str], state: Path | None
) -> tuple[Settings, Flags]:
    """The settings with the state's flags in place of those not `given`, and the flags to keep from now on."""
    if kept is not None:
        # A state from before a flag existed was made without it.
        kept = {name: getattr(_DEFAULTS, name) for name in _PLAIN} | kept
        inherited = {name: kept[name] for name in (*_PLAIN, *_SPELLING, *_FILES) if name not in given}
        settings = replace(settings, **inherited)
        _check_files_exist(inherited, state)
    flags = {name: getattr(settings, name) for name in (*_PLAIN, *_SPELLING)} | _file_flags(settings)
    if kept is not None:
        _check_agreement(flags, kept, state)
        flags["routes"] = kept["routes"] | flags["routes"]
    return settings, flags


def _check_files_exist(inherited: Flags, state: Path | None) -> None:
    for name in ("regions", "meters"):
        path = inherited.get(name)
        if path and not os.path.isfile(path):
            raise InputError(f"{state}: was made with --{name} {path}, which is gone; give --{name} with its new place")


def _file_flags(settings: Settings) -> Flags:
    regions = meters = nodes = None
    areas = chosen = None
    routes = {}
    if isinstance(settings.regions, str | os.PathLike):
        regions = os.path.abspath(settings.regions)
        with blaming(settings.regions):
            areas = _digest(side_text(regions, settings.encoding).split())
    if isinstance(settings.meters, str | os.PathLike):
        meters = os.path.abspath(settings.meters)
        routes = {name: _digest(sorted(route)) for name, route in read_meters(settings.meters, settings).items()}
    if isinstance(settings.nodes, list):
        nodes = [os.path.abspath(entry) if os.path.isfile(entry) else entry for entry in map(str, settings.nodes)]
        chosen = _digest(sorted(Selection(settings.nodes, settings.encoding).names))
    return {"regions": regions, "areas": areas, "meters": meters, "routes": routes, "nodes": nodes, "chosen": chosen}


def _digest(value: object) -> str:
    return sha256(ascii(value).encode()).hexdigest()[:16]


def _check_agreement(flags: Flags, kept: Flags, state: Path | None) -> None:
    for name in (*_PLAIN, *_SPELLING):
        may_change = (name in _SPELLING and kept[name] is None) or (name == "seed" and kept["observe"] in (0, 1))
        if not may_change and _comparable(flags[name]) != _comparable(kept[name]):
            raise made_otherwise(state, _as_typed(name, kept[name]))
    for name, content in (("regions", "areas"), ("nodes", "chosen")):
        if flags[content] != kept[content]:
            raise made_otherwise(state, _as_typed(name, kept[name]) + (" as it was then" if kept[name] else ""))
    # A meter may be added or left out, but must go on counting the same pairs.
    for meter, route in flags["routes"].items():
        if kept["routes"].get(meter, route) != route:
            raise made_otherwise(state, f"other pairs for the meter {meter!r} in --meters")


def _comparable(value: object) -> object:
    """Columns are found whatever their case."""
    return value.strip().lower() if isinstance(value, str) else value


def _as_typed(name: str, value: object) -> str:
    flag = f"--{name.replace('_', '-')}"
    if name == "dayfirst":
        return flag if value else "--monthfirst"
    if value == getattr(_DEFAULTS, name):
        return f"no {flag}"
    if value is True:
        return flag
    return " ".join(f"{flag} {shlex.quote(str(entry))}" for entry in (value if isinstance(value, list) else [value]))
