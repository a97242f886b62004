"""A JSON record as its plain values, each under the keys that lead to it."""

import json
from collections.abc import Iterable, Iterator
from typing import TypeAlias

from jaxnet.io.sources.layout import KeyPath


class Fraction(str):
    """A number with a point or an exponent, as it was written, so that it keeps its digits."""


Value: TypeAlias = str | int | None
Record: TypeAlias = dict[KeyPath, Value]

_DECODER = json.JSONDecoder(parse_float=Fraction, parse_constant=lambda _: None, strict=False)


def parse(line: str) -> Record | None:
    """None unless the line is an object."""
    try:
        record = _DECODER.decode(line)
    except ValueError:
        return None
    return dict(_leaves(record, ())) if isinstance(record, dict) else None


def _leaves(record: dict[str, object], above: KeyPath) -> Iterator[tuple[KeyPath, Value]]:
    for name, value in record.items():
        if isinstance(value, list) and len(value) == 1:  # Elasticsearch and tshark put every value in a list
            value = value[0]
        if isinstance(value, dict):
            yield from _leaves(value, (*above, name))
        else:
            yield (*above, name), value if isinstance(value, str | int) else None


def merged(records: Iterable[Record]) -> Record:
    """Every key in order of appearance, with a value that shows its type."""
    found: Record = {}
    for record in records:
        for path, value in record.items():
            if found.get(path) is None or (isinstance(value, Fraction) and isinstance(found[path], int)):
                found[path] = value
    objects = {path[:depth] for path in found for depth in range(1, len(path))}
    return {path: value for path, value in found.items() if value is not None or path not in objects}


def as_cell(value: Value) -> str | None:
    if isinstance(value, bool):
        return "true" if value else "false"
    return None if value is None else str(value)


def dotted(path: KeyPath) -> str:
    """A column's name. JSON can spell half of a surrogate pair, which is no text."""
    return ".".join(path).encode("utf-8", "replace").decode()
