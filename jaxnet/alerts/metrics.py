"""`--metrics`: a monitor's state, for Prometheus to scrape."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from threading import Lock
from time import time

from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from jaxnet.core.errors import InputError
from jaxnet.core.results import Event, Verdict

_ADDRESS = re.compile(r"(?:(?:\[(?P<ipv6>[^\[\]]+)\]|(?P<host>[^:\[\]]*)):)?(?P<port>[0-9]{1,5})")
_DEFAULT_HOST = "127.0.0.1"
_PORTS = range(1, 2**16)
# The only label's only values. Each is exported from the start, so that `increase` sees the first incident.
_KINDS = ("traffic", "no-data")


class Metrics:
    """Serves the metrics at `[HOST:]PORT`, from a thread, until it is closed."""

    def __init__(self, address: str) -> None:
        host, port = _host_and_port(address)
        self._lock = Lock()
        self._started = time()
        self._last: Verdict | None = None
        self._last_at: float | None = None
        self._bins = 0
        self._alarms = 0
        self._opened: Counter[str] = Counter()
        self._open: Counter[str] = Counter()
        self._undelivered = 0
        registry = CollectorRegistry()
        registry.register(self)
        try:
            self._server, self._thread = start_http_server(port, host, registry)
        except (OSError, UnicodeError) as error:
            reason = getattr(error, "strerror", None) or "not a host's name"
            raise InputError(f"--metrics {address}: cannot listen there ({reason}); give another address") from None

    def update(self, verdict: Verdict | None, *, open_incidents: Sequence[Event], undelivered: int) -> None:
        """Count a bin's verdict, or with None only refresh the incidents and the undelivered events."""
        with self._lock:
            self._open = Counter(event.kind for event in open_incidents)
            self._undelivered = undelivered
            if verdict is None:
                return
            self._last = verdict
            self._last_at = time()
            self._bins += 1
            if verdict.anomalous:
                self._alarms += 1
            self._opened.update(event.kind for event in verdict.events if event.event == "opened")

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()
        self._thread.join()

    def collect(self) -> list[Metric]:
        """What the registry calls for each scrape."""
        with self._lock:
            return [*self._counts(), *self._latest()]

    def _counts(self) -> Iterator[Metric]:
        yield CounterMetricFamily("jaxnet_bins_total", "Bins judged.", self._bins)
        yield CounterMetricFamily("jaxnet_alarms_total", "Bins flagged as anomalous.", self._alarms)
        opened = CounterMetricFamily("jaxnet_incidents_total", "Incidents opened.", labels=["kind"])
        still_open = GaugeMetricFamily("jaxnet_open_incidents", "Incidents that are open.", labels=["kind"])
        for kind in _KINDS:
            opened.add_metric([kind], self._opened[kind])
            still_open.add_metric([kind], self._open[kind])
        yield opened
        yield still_open
        yield GaugeMetricFamily("jaxnet_undelivered_events", "Events that wait for a receiver.", self._undelivered)

    def _latest(self) -> Iterator[Metric]:
        yield _gauge("jaxnet_start_time_seconds", "When this run started.", self._started)
        last = self._last
        if last is None:
            return
        yield _gauge("jaxnet_last_verdict_timestamp_seconds", "When the last bin was judged.", self._last_at)
        yield _gauge("jaxnet_last_bin_timestamp_seconds", "When the last bin starts.", _unix_time(last.time))
        yield _gauge("jaxnet_last_p_value", "The last bin's p-value.", last.p_value)
        yield _gauge("jaxnet_last_observed_traffic", "The last bin's traffic, in the data's unit.", last.observed)
        yield _gauge("jaxnet_last_expected_traffic", "The forecast of the last bin's traffic.", last.expected)


def _gauge(name: str, meaning: str, value: float | None) -> Metric:
    """An unknown value has no sample: 0 would be a lie, and NaN would spoil every average that met it."""
    known = value is not None and math.isfinite(value)
    return GaugeMetricFamily(name, meaning, value if known else None)


def _unix_time(moment: datetime | None) -> float | None:
    """A time with no zone is read as UTC, so that the value does not depend on the machine."""
    if moment is None:
        return None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _host_and_port(address: str) -> tuple[str, int]:
    match = _ADDRESS.fullmatch(address)
    if match is None or int(match["port"]) not in _PORTS:
        raise InputError(
            f"--metrics is {address!r}; give [HOST:]PORT with a port from 1 to {_PORTS[-1]}, "
            "such as 9464, 0.0.0.0:9464 or [::1]:9464"
        )
    return match["ipv6"] or match["host"] or _DEFAULT_HOST, int(match["port"])
