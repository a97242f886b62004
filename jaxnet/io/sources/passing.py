"""What is passed over among the files of a folder or an archive, or the sheets of a workbook, and why."""

from jaxnet.core.errors import InputError
from jaxnet.io.account import Account
from jaxnet.io.sources.batch import Empty, NeedsConverting, NotTraffic, Unrecognised

_SHOWN_NAMES = 8  # in a note, as a Zeek archive has hundreds of other logs
# The earlier the reason, the more its error helps a user of whose files none was read.
_REASONS: dict[type[NotTraffic], str] = {
    NeedsConverting: "to be converted first",
    Unrecognised: "with no header that jaxnet knows",
    NotTraffic: "of another kind",
    Empty: "empty",
}


class PassedOver:
    def __init__(self) -> None:
        self._errors: dict[str, NotTraffic] = {}
        self._copies: list[str] = []

    def add(self, name: str, error: NotTraffic) -> None:
        self._errors[name] = error

    def add_copy(self, name: str, original: str) -> None:
        entry = f"{name} (given twice)" if name == original else f"{name} (a copy of {original})"
        if entry not in self._copies[-1:]:  # a workbook comes once for each sheet
            self._copies.append(entry)

    @property
    def has_empty(self) -> bool:
        return any(isinstance(error, Empty) for error in self._errors.values())

    def complaint(self) -> InputError:
        """For when nothing was read."""
        for kind in _REASONS:
            for name in self._names(kind):
                others = "; nothing beside it holds traffic either" if len(self._errors) > 1 else ""
                return InputError(f"{name}: {self._errors[name]}{others}")
        return InputError("the workbook has no sheet with cells; give one that holds a table")

    def note(self, account: Account, of_empty: bool) -> None:
        if self._copies:
            account.warn(f"Passed over, so that its rows count once: {_listed(self._copies)}.")
        for kind, reason in _REASONS.items():
            names = self._names(kind)
            if names and (of_empty or kind is not Empty):
                advice = f" {names[0]} {self._errors[names[0]]}." if kind is NeedsConverting else ""
                account.warn(f"Passed over, {reason}: {_listed(names)}.{advice}")

    def _names(self, kind: type[NotTraffic]) -> list[str]:
        return [name for name, error in self._errors.items() if type(error) is kind]


def _listed(names: list[str]) -> str:
    shown = ", ".join(names[:_SHOWN_NAMES])
    return shown if len(names) <= _SHOWN_NAMES else f"{shown} and {len(names) - _SHOWN_NAMES} more"
