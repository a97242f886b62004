"""How DATA is to be read, and the account of what became of its rows."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from jaxnet.core.errors import InputError, check_choice


@dataclass(frozen=True)
class Settings:
    """See `jaxnet.read`."""

    bin: Any = None
    since: Any = None
    until: Any = None
    time: str | None = None
    source: str | None = None
    destination: str | None = None
    count: str | None = None
    tz: str | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    regions: Any = None
    region_key: str | None = None
    meters: Any = None
    cumulative: bool = False
    nodes: Any = None
    prefix: Any = None
    max_nodes: int | None = None
    observe: float = 1.0
    seed: int = 0

    def __post_init__(self) -> None:
        if not 0 <= self.observe <= 1:
            raise InputError(f"--observe is {self.observe}; give a share from 0 to 1")
        if self.max_nodes is not None and self.max_nodes < 2:
            raise InputError(f"--max-nodes is {self.max_nodes}; give 2 or more")
        if self.seed < 0:
            raise InputError(f"--seed is {self.seed}; give 0 or more")
        if self.decimal is not None:
            check_choice("--decimal", self.decimal, (".", ","))


@dataclass
class Account:
    """Rows read equal rows kept plus rows dropped."""

    kept: int = 0
    dropped: Counter[str] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)

    @property
    def read(self) -> int:
        return self.kept + self.dropped.total()

    def drop(self, reason: str, rows: Any) -> None:
        if rows:
            self.dropped[reason] += int(rows)

    def take_back(self, reason: str, rows: Any) -> None:
        """Drop rows that were counted as kept."""
        self.kept -= int(rows)
        self.drop(reason, rows)

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def summary(self) -> str:
        reasons = ", ".join(f"{rows} {reason}" for reason, rows in self.dropped.most_common())
        return f"Rows: {self.read} read, {self.kept} kept, {self.dropped.total()} dropped" + (
            f" ({reasons})." if reasons else "."
        )


# Reasons that mean a row could not be read, as opposed to being left out on purpose.
BAD_TIME, BAD_NUMBER, MALFORMED, CUT_OFF, MISSING_END = (
    "bad time",
    "bad number",
    "malformed line",
    "cut-off line",
    "missing end",
)
UNREADABLE = (BAD_TIME, BAD_NUMBER, MALFORMED, CUT_OFF, MISSING_END)


class Undecided(InputError):
    """The values so far can be read in two ways. Later rows may settle it."""
