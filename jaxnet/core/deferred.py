"""Fields of a result that are built only when they are read, since most of a large batch's never are."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

from jaxnet.core.pair_values import PairValues

_Value = TypeVar("_Value")


class Deferred(Generic[_Value]):
    """A value to be built later. It is pickled as the value itself, so a result travels without its window."""

    def __init__(self, build: Callable[[], _Value]) -> None:
        self.build = build

    def __reduce__(self) -> tuple[Callable[[_Value], _Value], tuple[_Value]]:
        return _itself, (self.build(),)


class Record:
    """The base of a result that has such fields."""

    def __getstate__(self) -> dict[str, Any]:
        return stored(self)


# A subclass may hide this behind a `__dict__` that builds every field.
_OWN_DICT = vars(Record)["__dict__"]


def stored(record: object) -> dict[str, Any]:
    """A `Record`'s fields as they are, built or not."""
    return _OWN_DICT.__get__(record)


def built_when_read(record: type[Record], *names: str) -> None:
    """Let these fields of a dataclass be given as `Deferred`, or a matrix as `PairValues`."""
    for name in names:
        setattr(record, name, _BuiltWhenRead(name))


def all_built(record: Record) -> dict[str, Any]:
    """For a record's `__dict__`, so that `vars` shows what its attributes do."""
    for name in list(stored(record)):
        getattr(record, name)
    return stored(record)


class _BuiltWhenRead:
    def __init__(self, name: str) -> None:
        self.name = name

    def __set__(self, record: object, value: object) -> None:
        stored(record)[self.name] = value

    def __get__(self, record: object, owner: type) -> object:
        value = None if record is None else stored(record)[self.name]
        # What is built takes the field's place, since whoever holds it may edit it.
        if isinstance(value, PairValues):
            value = stored(record)[self.name] = value.dense
        elif isinstance(value, Deferred):
            value = stored(record)[self.name] = value.build()
        return value


def _itself(value: _Value) -> _Value:
    return value
