"""Prometheus's HTTP API, and what each of its failures means."""

import os
import re
import time
import zlib
from contextlib import suppress
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from urllib.parse import urlencode

from jaxnet.core.errors import InputError
from jaxnet.io.formats.meters.prometheus_reply import NoReply, Reply, parse_reply
from jaxnet.io.web import NoAnswer, Site

TOKEN_VARIABLE = "JAXNET_PROMETHEUS_TOKEN"
# These are all judgements.
TIMEOUT_SECONDS = 30.0  # for the server to work out an answer
_SENDING_SHARE = 0.5  # of that time again, for it to send the answer
_MOST_BYTES = 64 << 20  # in one reply, which takes about ten times that once parsed
_MOST_QUOTED = 300  # characters of a server's own words
_SHORTEST_SECRET = 4  # to blot out a shorter one would garble the words around it, and so show it

_API = re.compile(r"/*(api/v1(/query(_range)?)?/*)?$")
# How Prometheus, and the servers that copy its API, say that a query covers too much.
_TOO_MUCH = re.compile(r"too many samples|maximum resolution|time range exceeds|exceeded the maximum", re.IGNORECASE)
_WORTH_ANOTHER_TRY = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)


class Refused(InputError):
    """The URL, the token or the query is wrong, so asking again will not help."""


class QueryFailed(Exception):
    """A failure that may pass. `is_lasting` if the server ran the query, and could not work it out for this period."""

    def __init__(self, reason: str, *, is_lasting: bool = False) -> None:
        super().__init__(reason)
        self.is_lasting = is_lasting


class TooMuch(QueryFailed):
    """A shorter period may succeed."""


class Client:
    def __init__(self, url: str) -> None:
        self._site = Site(url, "--prometheus")
        self.origin = self._site.origin
        self._base = _API.sub("", self._site.path, count=1)
        self._site.headers["Accept-Encoding"] = "gzip"
        self.has_answered = False
        self._ahead = 0.0  # the seconds by which this machine's clock is ahead of the server's
        token = os.environ.get(TOKEN_VARIABLE, "").strip()
        if not (token.isascii() and token.isprintable()):
            raise InputError(f"{TOKEN_VARIABLE} holds a line break or another character that no token has")
        if token:
            self._site.headers.setdefault("Authorization", f"Bearer {token}")
            self._site.secrets.append(token)

    def now(self) -> float:
        """By the slower of the two clocks, so that what the server has yet to scrape is not taken as missing."""
        return time.time() - self._ahead

    def interrupt(self) -> None:
        self._site.interrupt()

    def ask(self, endpoint: str, **fields: str) -> Reply:
        """Raises Refused or QueryFailed."""
        status, body = self._get(endpoint, urlencode({**fields, "timeout": f"{TIMEOUT_SECONDS:g}"}))
        try:
            reply = parse_reply(body)
        except NoReply:
            raise self._failure(status, body) from None
        if reply.error is not None or status != HTTPStatus.OK:
            raise self._failure(status, body, self._quoted(reply.error or ""), reply.error_type)
        return reply._replace(warnings=list(map(self._quoted, reply.warnings)))

    def _get(self, endpoint: str, query: str) -> tuple[int, bytes]:
        seconds = TIMEOUT_SECONDS * (1 + _SENDING_SHARE)
        try:
            with self._site.exchange("GET", f"{self._base}/api/v1/{endpoint}", query=query, seconds=seconds) as answer:
                self.has_answered = True
                self._compare_clocks(answer.getheader("Date", ""))
                body = answer.read(_MOST_BYTES + 1)
            if len(body) <= _MOST_BYTES and answer.getheader("Content-Encoding") == "gzip":
                body = zlib.decompressobj(zlib.MAX_WBITS | 16).decompress(body, _MOST_BYTES + 1)
        except NoAnswer as error:
            raise QueryFailed(str(error)) from None
        except zlib.error:
            raise QueryFailed("its reply is damaged") from None
        if len(body) > _MOST_BYTES:
            raise TooMuch(f"its reply is over {_MOST_BYTES >> 20} MB; select fewer series")
        return answer.status, body

    def _compare_clocks(self, date: str) -> None:
        with suppress(ValueError, OverflowError):
            # The header is rounded down to the second.
            self._ahead = max(time.time() - parsedate_to_datetime(date).timestamp() - 1, 0.0)

    def _failure(self, status: int, body: bytes, words: str = "", error_type: str = "") -> Exception:
        reason = f"HTTP status {status}: {words}" if words else f"HTTP status {status}"
        is_lasting = status == HTTPStatus.UNPROCESSABLE_ENTITY
        if HTTPStatus.MULTIPLE_CHOICES <= status < HTTPStatus.BAD_REQUEST:
            return Refused(f"HTTP status {status}, a redirect, which is not followed; give the final URL")
        if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            return Refused(f"{reason}; put a valid token in {TOKEN_VARIABLE}, or USER:PASSWORD@ in the URL")
        if error_type == "timeout" or status == HTTPStatus.GATEWAY_TIMEOUT or _TOO_MUCH.search(words):
            return TooMuch(reason, is_lasting=is_lasting)
        if is_lasting or status >= HTTPStatus.INTERNAL_SERVER_ERROR or status in _WORTH_ANOTHER_TRY:
            return QueryFailed(reason, is_lasting=is_lasting)
        if words:
            return Refused(reason) if error_type == "bad_data" else QueryFailed(reason)
        if status == HTTPStatus.OK and body.lstrip()[:1] in (b"{", b""):
            return QueryFailed("its reply is cut short or holds no series")
        return Refused(f"{reason}, and no reply of Prometheus's API; give the URL that comes before /api/v1")

    def _quoted(self, words: str) -> str:
        """A server may echo what it was sent."""
        for secret in sorted(self._site.secrets, key=len, reverse=True):
            if len(secret) >= _SHORTEST_SECRET:
                words = words.replace(secret, "***")
        return words[:_MOST_QUOTED]
