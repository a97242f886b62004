"""Which two columns of a table of no known format are the source and the destination."""

from itertools import product
from typing import NamedTuple

from jaxnet.io.columns.names import address_of
from jaxnet.io.formats.matching import Clues

# An end's column is named by one of these words and one of the endings. The likelier come first in both lists.
_PARTNERS = (
    ("source", "destination"), ("src", "dst"), ("src", "dest"), ("origin", "destination"), ("origin", "dest"),
    ("from", "to"), ("sender", "receiver"), ("source", "target"), ("source", "dest"),
)  # fmt: skip
_ENDINGS = ("", "ip", "addr", "address", "ipaddr", "ipaddress", "id", "host", "node", "station", "zone", "name")


class _Candidate(NamedTuple):
    column: str
    word: str
    ending: str


class Ends(NamedTuple):
    source: str
    destination: str
    passed_over: tuple[str, ...]  # other columns that might have been meant


def find_ends(clues: Clues) -> Ends | None:
    """The two that go best together: `src_ip` with `dest_ip`, though a column is called `source`."""
    sources = _candidates(clues, "source", [word for word, _ in _PARTNERS])
    destinations = _candidates(clues, "destination", [word for _, word in _PARTNERS])
    pairs = [pair for pair in product(sources, destinations) if pair[0].column != pair[1].column or clues.chose_an_end]
    if not pairs:
        return None
    source, destination = min(pairs, key=lambda pair: _misfit(pair, clues))
    others = [end.column for end in [*sources, *destinations] if end not in (source, destination)]
    return Ends(source.column, destination.column, tuple(others))


def _candidates(clues: Clues, role: str, words: list[str]) -> list[_Candidate]:
    usual = {word + ending: _Candidate(word + ending, word, ending) for ending in _ENDINGS for word in words}
    if role in clues.chosen:
        return [usual.get(column, _Candidate(column, "", "")) for column in clues.present([clues.chosen[role]])]
    return [usual[column] for column in clues.present(usual)]


def _misfit(pair: tuple[_Candidate, _Candidate], clues: Clues) -> tuple[int, ...]:
    """The least is the best. The first part weighs most."""
    source, destination = pair
    words = (source.word, destination.word)
    return (
        _holds_addresses(source.column, clues) != _holds_addresses(destination.column, clues),
        source.ending != destination.ending,
        _ENDINGS.index(source.ending) + _ENDINGS.index(destination.ending),
        _PARTNERS.index(words) if words in _PARTNERS else len(_PARTNERS),
    )


def _holds_addresses(column: str, clues: Clues) -> bool:
    return any(map(address_of, clues.cells(column)))
