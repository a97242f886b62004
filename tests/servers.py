"""Servers that a test starts for itself on 127.0.0.1: a stand-in receiver, and the real Prometheus and Alertmanager.

To use the fixtures, import them into a conftest.py.
"""

import json
import shutil
import socket
import subprocess
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlencode
from urllib.request import ProxyHandler, build_opener

import pytest

HOST = "127.0.0.1"
# Generous, for a busy machine. A test that passes never waits this long.
PATIENCE_SECONDS = 30


def free_port():
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return probe.getsockname()[1]


def eventually(check, seconds=PATIENCE_SECONDS):
    """The first true value of `check()`. The test fails if none comes in time."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        if value := check():
            return value
        time.sleep(0.01)
    pytest.fail(f"still not true after {seconds} s")


def fetch(url):
    with build_opener(ProxyHandler({})).open(url, timeout=PATIENCE_SECONDS) as response:
        return response.read().decode()


class Hook:
    """Records each request. It answers from `script`, and then with `status`: a number, "hang" or "drip"."""

    def __init__(self, *script, status=200, location=None, tls=None):
        self.script = list(script)
        self.status = status
        self.location = location
        self.requests = []
        self.stopped = threading.Event()
        self._server = _HookServer((HOST, 0), _HookHandler)
        self._server.hook = self
        self.address = f"{HOST}:{self._server.server_port}"
        self.url = f"{'https' if tls else 'http'}://{self.address}"
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def accepted(self):
        """The JSON of each request that was answered with 200."""
        return [json.loads(request.body) for request in self.requests if request.answer == 200]

    def stop(self):
        self.stopped.set()
        self._server.shutdown()
        self._server.server_close()


class _HookServer(ThreadingHTTPServer):
    # Beyond the default of 5, a client that connects at the same moment waits a second.
    request_queue_size = 64


class _HookHandler(BaseHTTPRequestHandler):
    def do_POST(self):
        hook = self.server.hook
        body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        answer = hook.script.pop(0) if hook.script else hook.status
        hook.requests.append(
            SimpleNamespace(path=self.path, headers=self.headers, body=body, answer=answer, at=time.monotonic())
        )
        with suppress(OSError):
            if answer == "hang":
                hook.stopped.wait(PATIENCE_SECONDS)
            elif answer == "drip":
                self._drip(hook)
            else:
                # Real servers echo the path too, secret and all.
                self.send_response(answer, self.path)
                if hook.location:
                    self.send_header("Location", hook.location)
                self.end_headers()

    do_GET = do_POST

    def _drip(self, hook):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while time.monotonic() < deadline and not hook.stopped.wait(0.02):
            self.wfile.write(b"H")

    def log_message(self, *_):
        pass


class Gateway:
    """Stands before a server, and records each request. Where `answer(request)` gives (status, body, headers), that
    is the answer; where it gives "hang", there is none; and where it gives None, the server's own is passed on."""

    def __init__(self, upstream=None, answer=lambda request: None):
        self.upstream = upstream
        self.answer = answer
        self.requests = []
        self.stopped = threading.Event()
        self._server = _HookServer((HOST, 0), _GatewayHandler)
        self._server.gateway = self
        self.address = f"{HOST}:{self._server.server_port}"
        self.url = f"http://{self.address}"
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    stop = Hook.stop


class _GatewayHandler(BaseHTTPRequestHandler):
    def do_GET(self):
        gateway = self.server.gateway
        path, _, query = self.path.partition("?")
        request = SimpleNamespace(path=path, fields=dict(parse_qsl(query)), headers=self.headers, target=self.path)
        gateway.requests.append(request)
        answer = gateway.answer(request)
        if answer == "hang":
            gateway.stopped.wait(PATIENCE_SECONDS)
            return
        status, body, headers = answer or (200, fetch(gateway.upstream + self.path), {})
        with suppress(OSError):
            self.send_response_only(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write((body if isinstance(body, str) else json.dumps(body)).encode())


class _Program:
    """One of Debian's servers. Its `url` is known before it starts, and stays the same if it starts again."""

    program: str

    def __init__(self, folder):
        if not shutil.which(self.program):
            pytest.skip(f"needs the real server: install Debian's {self.program}")
        self.folder = folder
        self.address = f"{HOST}:{free_port()}"
        self.url = f"http://{self.address}"
        self._process = None

    def stop(self):
        if self._process:
            self._process.kill()
            self._process.wait()
            self._process = None

    def _launch(self, config, *flags):
        # JSON is YAML too.
        (self.folder / "config.yml").write_text(json.dumps(config))
        words = [self.program, "--config.file=config.yml", f"--web.listen-address={self.address}", *flags]
        with open(self.folder / "log", "w") as log:
            self._process = subprocess.Popen(words, cwd=self.folder, stdout=log, stderr=log)
        eventually(self._ready)

    def _ready(self):
        assert self._process.poll() is None, (self.folder / "log").read_text()
        try:
            fetch(f"{self.url}/-/ready")
        except OSError:
            return False
        return True


class Alertmanager(_Program):
    program = "prometheus-alertmanager"

    def start(self, notify=None):
        """`notify` is the URL of a `Hook`, which then gets the notifications that an operator would."""
        webhooks = [{"url": notify, "send_resolved": True}] if notify else []
        # `group_wait` keeps its default of 30 s, which a short incident has to get past.
        route = {"receiver": "operator", "group_by": ["monitor", "incident"], "group_interval": "1s"}
        config = {"route": route, "receivers": [{"name": "operator", "webhook_configs": webhooks}]}
        self._launch(config, "--storage.path=data", "--cluster.listen-address=")

    def firing(self):
        return json.loads(fetch(f"{self.url}/api/v2/alerts"))


class Prometheus(_Program):
    program = "prometheus"

    def start(self, *targets):
        """Scrape each HOST:PORT as the job `jaxnet`. The first scrape comes after about 5 s."""
        job = {"job_name": "jaxnet", "scrape_interval": "200ms", "static_configs": [{"targets": targets}]}
        self._launch({"scrape_configs": [job]}, "--storage.tsdb.path=data")

    def start_with(self, samples, *flags):
        """Serve a past of the test's making: for each series, such as `sent{node="a"}`, its (second, value) pairs."""
        lines = [f"{name} {value} {second}\n" for name, series in samples.items() for second, value in series]
        (self.folder / "past.txt").write_text("".join([*lines, "# EOF\n"]))
        # One long block is far quicker to make than one for every two hours.
        backfill = ["promtool", "tsdb", "create-blocks-from", "--max-block-duration=2000h", "openmetrics"]
        subprocess.run([*backfill, "past.txt", "data"], cwd=self.folder, check=True, capture_output=True)
        self._launch({}, "--storage.tsdb.path=data", "--storage.tsdb.retention.time=100y", *flags)

    def query(self, expression):
        """The labels and the value of each series, now."""
        answer = json.loads(fetch(f"{self.url}/api/v1/query?{urlencode({'query': expression})}"))
        return [(series["metric"], float(series["value"][1])) for series in answer["data"]["result"]]


@pytest.fixture
def hook():
    """Starts a `Hook` with each call."""
    started = []

    def start(*script, **settings):
        started.append(Hook(*script, **settings))
        return started[-1]

    yield start
    for server in started:
        server.stop()


@pytest.fixture
def gateway():
    """Starts a `Gateway` with each call."""
    started = []

    def start(*arguments, **settings):
        started.append(Gateway(*arguments, **settings))
        return started[-1]

    yield start
    for server in started:
        server.stop()


@pytest.fixture
def alertmanager(tmp_path_factory):
    """A real Alertmanager, which is down until the test calls `start`."""
    server = Alertmanager(tmp_path_factory.mktemp("alertmanager"))
    yield server
    server.stop()


@pytest.fixture
def prometheus(tmp_path_factory):
    """A real Prometheus, which is down until the test calls `start`."""
    server = Prometheus(tmp_path_factory.mktemp("prometheus"))
    yield server
    server.stop()
