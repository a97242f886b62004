"""The account of what became of an input's rows."""

from collections import Counter
from dataclasses import dataclass, field
from typing import SupportsInt

BAD_TIME = "bad time"
BAD_NUMBER = "bad number"
MALFORMED = "malformed line"
CUT_OFF = "cut-off line"
MISSING_END = "missing end"
OUTSIDE_DATES = "outside the dates"
# Reasons that mean a row could not be read, as opposed to being left out on purpose.
UNREADABLE = (BAD_TIME, BAD_NUMBER, MALFORMED, CUT_OFF, MISSING_END)


@dataclass
class Account:
    """Rows read equal rows kept plus rows dropped."""

    kept: int = 0
    dropped: Counter[str] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)

    @property
    def read(self) -> int:
        return self.kept + self.dropped.total()

    def drop(self, reason: str, rows: SupportsInt) -> None:
        if rows:
            self.dropped[reason] += int(rows)

    def take_back(self, reason: str, rows: SupportsInt) -> None:
        """Drop rows that were counted as kept."""
        self.kept -= int(rows)
        self.drop(reason, rows)

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def summary(self) -> str:
        counts = f"Rows: {self.read} read, {self.kept} kept, {self.dropped.total()} dropped"
        reasons = ", ".join(f"{rows} {reason}" for reason, rows in self.dropped.most_common())
        return f"{counts} ({reasons})." if reasons else f"{counts}."
