"""How DATA is to be read."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from jaxnet.core.errors import InputError, as_number, check_choice
from jaxnet.core.types import FilePath, Moment, Node, Table, Width


@dataclass(frozen=True)
class Settings:
    """The command line's reading flags. `jaxnet.read` describes each."""

    bin: Width | None = None
    since: Moment | None = None
    until: Moment | None = None
    time: str | None = None
    source: str | None = None
    destination: str | None = None
    count: str | None = None
    tz: str | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    regions: FilePath | dict[str, Any] | None = None
    region_key: str | None = None
    meters: FilePath | Table | None = None
    cumulative: bool = False
    nodes: FilePath | Iterable[Node] | None = None  # each a name, a CIDR range or a file of them
    prefix: int | str | None = None
    max_nodes: int | None = None
    observe: float = 1.0
    seed: int = 0
    volume: str | None = None
    columns: str | None = None  # this and the next two are lists, with commas between their names
    node: str | None = None
    meter: str | None = None
    egress: str | None = None
    ingress: str | None = None
    value: str | None = None
    prometheus: str | None = field(default=None, repr=False)  # a URL, which may hold a password

    def __post_init__(self) -> None:
        if not 0 <= as_number(self.observe) <= 1:
            raise InputError(f"--observe is {self.observe}; give a share from 0 to 1")
        if self.max_nodes is not None and not as_number(self.max_nodes) >= 2:
            raise InputError(f"--max-nodes is {self.max_nodes}; give 2 or more")
        if not as_number(self.seed) >= 0:
            raise InputError(f"--seed is {self.seed}; give 0 or more")
        if self.volume is not None:
            check_choice("--volume", self.volume, ("bytes", "packets"))
        if self.decimal is not None:
            check_choice("--decimal", self.decimal, (".", ","))

    def check_source(self, data: Sequence[object]) -> None:
        """Refuse DATA beside a server, or neither."""
        if any(isinstance(item, str) and item.lower().startswith(("http://", "https://")) for item in data):
            raise InputError("DATA cannot be a URL; download the file, or give a Prometheus server with --prometheus")
        if self.prometheus is None and not data:
            raise InputError("give DATA (files, folders, or - for standard input), or a server with --prometheus URL")
        if self.prometheus is not None and data:
            raise InputError("--prometheus takes the place of DATA; give one of them, and put each query in quotes")
