"""A POST to a URL whose secrets are never shown."""

from http import HTTPStatus

from jaxnet.alerts.receiver import Undelivered
from jaxnet.io.web import NoAnswer, Site

# Prometheus's own default for a request to Alertmanager. Connecting may take this long, and then so may the answer.
TIMEOUT_SECONDS = 10.0


class BadStatus(Undelivered):
    """The server answered, but not with success. Its own words are left out, since they may echo the URL."""

    def __init__(self, status: int) -> None:
        self.status = status
        is_redirect = HTTPStatus.MULTIPLE_CHOICES <= status < HTTPStatus.BAD_REQUEST
        advice = ", a redirect, which is not followed: give the final URL" if is_redirect else ""
        super().__init__(f"HTTP status {status}{advice}")


class Endpoint(Site):
    """The path is made to end in `suffix`."""

    def __init__(self, url: str, flag: str, suffix: str = "") -> None:
        super().__init__(url, flag)
        if suffix:
            self.path = self.path.rstrip("/").removesuffix(suffix) + suffix
        self.headers["Content-Type"] = "application/json"

    def post(self, body: str) -> None:
        """Send JSON, or raise `Undelivered`."""
        try:
            with self.exchange("POST", self.path, seconds=TIMEOUT_SECONDS, body=body.encode()) as response:
                status = response.status
        except NoAnswer as error:
            raise Undelivered(str(error)) from None
        if not HTTPStatus.OK <= status < HTTPStatus.MULTIPLE_CHOICES:
            raise BadStatus(status)
