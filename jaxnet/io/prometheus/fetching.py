"""One query's samples over any period, in requests of a size that the server will answer."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from jaxnet.io.columns.times import SECOND
from jaxnet.io.formats.meters.prometheus_reply import Reply, Series
from jaxnet.io.prometheus.client import Client, TooMuch

_MOST_STEPS = 10_000  # Prometheus refuses a range of over 11,000
_MILLISECOND = SECOND // 1000
# These are all judgements.
_SAMPLES_IN_A_REPLY = 500_000  # about 15 MB of JSON, and a hundredth of what Prometheus will load by default
_FIRST_REACH = 3_600 * SECOND
_SHORTEST_REACH = 60 * SECOND
_LONGEST_REACH = 7 * 86_400 * SECOND
_FACTOR = 4  # by which the reach grows or shrinks at a time
_RECOVERY = 1.1  # with each reply, of a limit that a refusal set: the server may only have been busy


class Fetcher:
    """`reach` is the length of time that one request covers. Times are in microseconds since 1970."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self.reach = _FIRST_REACH
        self._longest = _LONGEST_REACH

    def scraped(self, selector: str, first: int, last: int) -> Reply:
        """The samples as they were stored. A range query would move them to its steps, and repeat one over a gap."""

        def ask(start: int, end: int) -> Reply:
            # From version 3 on, a range leaves out its first moment.
            length = (end - start) // _MILLISECOND + 1
            return self._client.ask("query", query=f"{selector}[{length}ms]", time=_as_seconds(end))

        return self._in_pieces(ask, first, last, _MILLISECOND, most_steps=_LONGEST_REACH // _MILLISECOND)

    def evaluated(self, expression: str, first: int, last: int, step: int) -> Reply:
        def ask(start: int, end: int) -> Reply:
            times = {"start": _as_seconds(start), "end": _as_seconds(end), "step": _as_seconds(step)}
            return self._client.ask("query_range", query=expression, **times)

        return self._in_pieces(ask, first, last, step, most_steps=_MOST_STEPS)

    def _in_pieces(self, ask: Callable[[int, int], Reply], first: int, last: int, step: int, most_steps: int) -> Reply:
        replies = []
        start = first
        while start <= last:
            end = start + step * min(self.reach // step, (last - start) // step, most_steps)
            try:
                replies.append(ask(start, end))
            except TooMuch:
                self._shorten(end - start)
                if end - start <= _SHORTEST_REACH:
                    raise
                continue
            self._adapt(end - start + step, sum(len(series.micros) for series in replies[-1].series))
            start = end + step
        return _joined(replies)

    def _shorten(self, refused: int) -> None:
        if refused > _SHORTEST_REACH:
            self.reach = self._longest = max(refused // _FACTOR, _SHORTEST_REACH)
        else:  # so it was not the length that was at fault
            self.reach, self._longest = _FIRST_REACH, _LONGEST_REACH

    def _adapt(self, covered: int, samples: int) -> None:
        fitting = covered * _SAMPLES_IN_A_REPLY // max(samples, 1)
        self._longest = min(int(self._longest * _RECOVERY), _LONGEST_REACH)
        if 2 * covered >= self.reach or samples > _SAMPLES_IN_A_REPLY:  # a short remainder shows too little
            self.reach = max(min(fitting, _FACTOR * self.reach, self._longest), _SHORTEST_REACH)


def _as_seconds(micros: int) -> str:
    return f"{micros / SECOND:.3f}"


def _joined(replies: list[Reply]) -> Reply:
    pieces = defaultdict(list)
    for reply in replies:
        for series in reply.series:
            pieces[frozenset(series.labels.items())].append(series)
    whole = []
    for parts in pieces.values():
        micros, firsts = np.unique(np.concatenate([part.micros for part in parts]), return_index=True)
        whole.append(Series(parts[0].labels, micros, np.concatenate([part.values for part in parts])[firsts]))
    warnings = dict.fromkeys(warning for reply in replies for warning in reply.warnings)
    return Reply(whole, list(warnings))
