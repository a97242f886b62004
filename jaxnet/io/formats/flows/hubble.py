"""Cilium's Hubble. A reply is a row of its own, and no row has a size."""

from jaxnet.io.formats.matching import Format, by_names
from jaxnet.io.sources.layout import Layout

_WRAPPED = Layout(name="Hubble", time=("flow.time",), source=("flow.IP.source",), destination=("flow.IP.destination",))
_BARE = Layout(name="Hubble", time=("time",), source=("IP.source",), destination=("IP.destination",))

FORMAT = Format(by_names(_WRAPPED, _BARE))
