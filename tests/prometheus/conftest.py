import pytest
from scraped import samples
from servers import Prometheus, gateway, hook, prometheus  # noqa: F401

from jaxnet.io.prometheus import client, source


@pytest.fixture(scope="session")
def past(tmp_path_factory):
    """The URL of a real Prometheus that serves `scraped.samples`."""
    server = Prometheus(tmp_path_factory.mktemp("past"))
    try:
        server.start_with(samples())
        yield server.url
    finally:
        server.stop()


@pytest.fixture(autouse=True)
def no_token_and_no_pauses(monkeypatch):
    monkeypatch.delenv(client.TOKEN_VARIABLE, raising=False)
    monkeypatch.setattr(source, "_PAUSES", (0, 0))
