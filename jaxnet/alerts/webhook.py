"""`--webhook`: each event's JSON, in a POST."""

from collections.abc import Sequence
from http import HTTPStatus

from jaxnet.alerts.endpoint import BadStatus, Endpoint
from jaxnet.alerts.receiver import Letter, Receiver, Refused

# These blame the event itself, so a retry would block the queue for good. Any other status blames the URL, the
# credentials or the server, and those can be put right.
_REFUSALS = (HTTPStatus.BAD_REQUEST, HTTPStatus.REQUEST_ENTITY_TOO_LARGE, HTTPStatus.UNPROCESSABLE_ENTITY)


class Webhook(Receiver):
    flag = "--webhook"

    def __init__(self, url: str) -> None:
        self._endpoint = Endpoint(url, self.flag)
        super().__init__(url, self._endpoint.origin)

    def deliver(self, letters: Sequence[Letter]) -> None:
        (letter,) = letters
        try:
            self._endpoint.post(letter["body"])
        except BadStatus as error:
            if error.status in _REFUSALS:
                raise Refused(str(error)) from None
            raise

    def interrupt(self) -> None:
        self._endpoint.interrupt()
