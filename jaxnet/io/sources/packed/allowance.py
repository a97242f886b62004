"""How far a file may unpack."""

from dataclasses import dataclass

from jaxnet.core.errors import InputError

# Real logs shrink some tens of times, and deflate can reach 1,032. The limit lies between, by judgement.
MAX_RATIO = 200
# A small table of like rows can shrink further and do no harm. This much unpacks in about a second.
FREE_BYTES = 256 << 20


@dataclass
class Allowance:
    """One for a file and all that is packed in it, so that packing twice gains nothing."""

    packed: int = 0
    unpacked: int = 0

    @property
    def is_past_ratio(self) -> bool:
        return self.unpacked > MAX_RATIO * self.packed

    def spend(self, size: int) -> None:
        self.unpacked += size
        if self.is_past_ratio and self.unpacked > FREE_BYTES:
            raise InputError(
                f"unpacks past the limit, which is {FREE_BYTES >> 20} MiB or, if that is more, {MAX_RATIO} times its "
                "packed size; if you trust it, unpack it and give what it holds (a workbook's sheets as CSV)"
            )
