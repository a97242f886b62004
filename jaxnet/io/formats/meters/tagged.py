"""Series that a database tells apart by their tags."""

from collections.abc import Sequence

from jaxnet.core.errors import InputError
from jaxnet.io.formats.meters.layout import MeterLayout, chosen_sides, listed, quoted
from jaxnet.io.formats.meters.vocabulary import naming_tags
from jaxnet.io.settings import Settings


def layout(
    name: str, keys: Sequence[str], quantity: str | None, tags: Sequence[str], settings: Settings
) -> MeterLayout:
    """For a table with the columns `keys`: "time", "value", the tags, and what each row counts if that is known."""
    given = listed(settings.node or settings.meter)
    for tag in given:
        if tag not in keys:
            flag = "--node" if settings.node else "--meter"
            raise InputError(f"has no tag {tag!r} for {flag}; its tags are {quoted(tags)}")
    quantity = quantity if quantity in keys and quantity not in given else None
    if quantity is None and len(chosen_sides(settings)) > 1:
        raise InputError(
            "does not say what each series counts, so it is one side; give --egress or --ingress, not both"
        )
    return MeterLayout(
        name=name,
        kind="wide",
        time=("time",),
        source=given or naming_tags(tags),
        count="value",
        quantity=quantity,
        chosen=chosen_sides(settings),
        has_floats=True,
        binned=True,
    )
