"""A device's uptime, as a number in any unit or as pollers and routers print it."""

import re

import numpy as np

from jaxnet.core.arrays import Floats
from jaxnet.io.account import Account
from jaxnet.io.columns.values import is_numeric
from jaxnet.io.sources.cells import Column, plain, text

_SECONDS = {"y": 365 * 86_400, "w": 7 * 86_400, "d": 86_400, "h": 3600, "m": 60, "s": 1}
_TICKS = re.compile(r"\((\d+)\)")  # Net-SNMP: Timeticks: (9378400) 1 day, 2:03:04.00
_TICKS_A_SECOND = 100
_CLOCK = re.compile(r"(?<![\d:])(?:(\d+):(?=\d+:\d+:))?(\d+):(\d+)(?::(\d+(?:\.\d+)?))?")
_AMOUNT = re.compile(r"(?<![\d.])(\d+(?:\.\d+)?)\s*([ywdhms])", re.IGNORECASE)
_NUMBER = re.compile(r"\d[\d,]*(\.\d+)?([eE]\+?\d{1,2})?")


def read_uptimes(column: Column, account: Account) -> Floats:
    """NaN where there is none. A bare number keeps its own unit, and any text gives seconds."""
    column = plain(column)
    if is_numeric(column):
        return np.asarray(column.to_numpy(zero_copy_only=False), float)
    coded = text(column, account).dictionary_encode()
    cells = coded.dictionary.to_pylist()
    values = np.array([_uptime(cell) for cell in cells], float)
    unread = [cell for cell, value in zip(cells, values, strict=True) if np.isnan(value) and re.search(r"\d", cell)]
    if unread:
        account.warn("Some uptimes could not be read, so a restart may be missed; give them as numbers or d:hh:mm:ss.")
    return values[coded.indices.to_numpy()]


def _uptime(cell: str) -> float:
    if _NUMBER.fullmatch(cell):
        return float(cell.replace(",", ""))
    if ticks := _TICKS.search(cell):
        return float(ticks[1]) / _TICKS_A_SECOND
    parts = []
    if clock := _CLOCK.search(cell):
        parts = [float(amount or 0) * _SECONDS[unit] for amount, unit in zip(clock.groups(), "dhms", strict=True)]
        cell = cell[: clock.start()]
    parts += [float(amount) * _SECONDS[unit.lower()] for amount, unit in _AMOUNT.findall(cell)]
    return sum(parts) if parts else np.nan
