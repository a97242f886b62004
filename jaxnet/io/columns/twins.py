"""Names that may be two spellings of one node."""

from collections.abc import Iterable, Sequence

from jaxnet.io.account import Account

_SHOWN_NAMES = 5  # about one line of a note


def warn_of_twins(names: Iterable[str], account: Account) -> None:
    distinct = set(names)
    _warn_of_numbers(distinct, account)
    _warn_of_case(distinct, account)


def _warn_of_numbers(names: set[str], account: Account) -> None:
    for name in sorted(name for name in names if name.count(".") == 1 and name.endswith("0")):
        as_number = name.rstrip("0").removesuffix(".")
        if name.replace(".", "").isdecimal() and as_number in names:
            account.warn(
                f"Ids such as {name} and {as_number} may be one place saved as a number; they were kept apart."
            )
            return


def _warn_of_case(names: set[str], account: Account) -> None:
    spellings: dict[str, list[str]] = {}
    for name in names:
        if (folded := name.casefold()) != name:
            spellings.setdefault(folded, [folded] if folded in names else []).append(name)
    twins = sorted(" and ".join(map(repr, sorted(group))) for group in spellings.values() if len(group) > 1)
    if twins:
        account.warn(
            f"Names that differ only in case were kept apart: {_shown(twins)}. "
            "If they are one node, spell them alike in the data."
        )


def unmatched_note(where: str, missing: Sequence[str], present: Iterable[str]) -> str:
    """Says that these names of a side file are not in the data, and which of the data's differ only in case."""
    wanted = {name.casefold() for name in missing}
    alike = {name.casefold(): name for name in present if name.casefold() in wanted}
    described = [
        f"{name!r} (the data has {alike[name.casefold()]!r})" if name.casefold() in alike else repr(name)
        for name in missing
    ]
    return f"Names in {where} that match nothing in the data: {_shown(described)}."


def _shown(entries: Sequence[str]) -> str:
    more = len(entries) - _SHOWN_NAMES
    return ", ".join(entries[:_SHOWN_NAMES]) + (f" and {more:,} more" if more > 0 else "")
