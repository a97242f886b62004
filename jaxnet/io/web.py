"""Requests to a URL whose secrets are never shown. No redirect is followed, and no proxy is used."""

import os
import socket
import ssl
from base64 import b64encode
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http.client import HTTPConnection, HTTPException, HTTPResponse, HTTPSConnection
from string import punctuation
from threading import Event, Timer
from urllib.parse import quote, unquote, unquote_to_bytes, urlsplit

from jaxnet import __version__
from jaxnet.core.errors import InputError

_DEFAULT_PORTS = {"http": 80, "https": 443}


class NoAnswer(Exception):
    """Says what went wrong, in words that come from neither the URL nor the server."""


class Site:
    """An http or https URL. `origin` is the part that may be shown, and `secrets` are those that may not."""

    def __init__(self, url: str, flag: str) -> None:
        try:
            self._parse(url)
        except ValueError:
            # The parser's message may quote a password.
            raise InputError(
                f"{flag}: the URL is not of the form http[s]://[USER:PASSWORD@]HOST[:PORT][/PATH]; "
                "percent-encode any / ? # [ or ] in the password"
            ) from None
        self._socket: socket.socket | None = None
        self._interrupted = Event()

    def _parse(self, url: str) -> None:
        parts = urlsplit(url.strip())
        if parts.scheme not in _DEFAULT_PORTS or not parts.hostname or parts.port == 0:
            raise ValueError
        self._secure = parts.scheme == "https"
        self._host = parts.hostname.encode("idna").decode()
        if " " in self._host or not self._host.isprintable():
            raise ValueError
        self._port = parts.port or _DEFAULT_PORTS[parts.scheme]
        self.origin = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"
        self.path = parts.path or "/"
        self._query = parts.query
        self.headers = {"User-Agent": f"jaxnet/{__version__}"}
        self.secrets = [field.partition("=")[2] for field in parts.query.split("&")]
        if parts.username is not None:
            credentials = b64encode(unquote_to_bytes(f"{parts.username}:{parts.password or ''}")).decode()
            self.headers["Authorization"] = f"Basic {credentials}"
            self.secrets += [credentials, parts.password or parts.username]
        self.secrets += list(map(unquote, self.secrets))

    @contextmanager
    def exchange(
        self, method: str, path: str, *, seconds: float, query: str = "", body: bytes | None = None
    ) -> Iterator[HTTPResponse]:
        """The response, or NoAnswer. Connecting may take so many `seconds`, and then so may the whole answer."""
        query = "&".join(filter(None, [self._query, query]))
        target = quote(f"{path}?{query}" if query else path, safe=punctuation)
        connect = HTTPSConnection if self._secure else HTTPConnection
        connection = connect(self._host, self._port, timeout=seconds)
        # A socket's timeout starts again with each byte, so alone it would wait for ever on a server that drips them.
        deadline = Timer(seconds, self._hang_up)
        deadline.daemon = True
        try:
            connection.connect()
            self._socket = connection.sock
            if self._interrupted.is_set():
                raise TimeoutError
            deadline.start()
            connection.request(method, target, body, self.headers)
            with connection.getresponse() as response:
                yield response
        except (OSError, HTTPException) as error:
            raise NoAnswer(_reason(error)) from None
        finally:
            deadline.cancel()
            self._socket = None
            connection.close()

    def interrupt(self) -> None:
        """End the exchange that another thread is in, and any later one."""
        self._interrupted.set()
        self._hang_up()

    def _hang_up(self) -> None:
        connected = self._socket
        if connected is not None:
            with suppress(OSError):
                # A TLS socket's own method would take away the state that the other thread is reading with.
                socket.socket.shutdown(connected, socket.SHUT_RDWR)


def _reason(error: OSError | HTTPException) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return "its TLS certificate is not trusted"
    if isinstance(error, ssl.SSLError):
        return "TLS failed"
    if isinstance(error, socket.gaierror):
        return "its host was not found"
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno).lower()
    return "no HTTP answer in time"
