"""Delivery to webhooks: order, retries, secrets, and the hand-over from one run to the next."""

import base64
import json
import shutil
import ssl
import subprocess
import sys
import threading
import time
import traceback

import pytest
from hand_made_events import ODD_NAME, event, run
from servers import HOST, eventually, free_port

from jaxnet.alerts import courier, endpoint, handover
from jaxnet.alerts import outbox as outbox_module
from jaxnet.core.errors import InputError
from jaxnet.report.tables import to_json


def incidents(server):
    return "".join(body["incident"] for body in server.accepted())


def opened(names):
    return [event(incident=name) for name in names]


def test_a_webhook_gets_the_events_json_with_basic_authentication(outbox, hook, notes):
    server = hook()
    sent = event(source=ODD_NAME, destination=7)
    run(outbox(webhooks=[f"http://me:p%40ss@{server.address}/é x/%2F?k=v#part"]), sent)
    (request,) = server.requests
    assert request.body == to_json(sent)
    assert request.path == "/%C3%A9%20x/%2F?k=v"
    assert request.headers["Content-Type"] == "application/json"
    assert request.headers["Authorization"] == "Basic " + base64.b64encode(b"me:p@ss").decode()
    assert notes == []


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl, to make a certificate")
def test_https_needs_a_trusted_certificate_and_is_cut_off_too(outbox, hook, notes, tmp_path, monkeypatch):
    request = f"req -x509 -nodes -newkey ed25519 -subj /CN=test -addext subjectAltName=IP:{HOST} -keyout key -out cert"
    subprocess.run(["openssl", *request.split()], cwd=tmp_path, check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "cert", tmp_path / "key")
    server = hook("drip", tls=tls)
    memory = run(outbox(webhooks=[server.url]), event())
    assert "certificate is not trusted" in notes[0]
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "cert"))
    monkeypatch.setattr(endpoint, "TIMEOUT_SECONDS", 0.3)
    run(outbox(memory, webhooks=[server.url]))
    assert incidents(server) == "a"


def test_retries_keep_the_order_back_off_and_are_noted_once(outbox, hook, notes):
    server = hook(500, 503, 429, 401)
    box = outbox(webhooks=[server.url])
    for each in opened("abc"):
        box.post(each)
    eventually(lambda: box.undelivered == 0)
    box.close()
    assert incidents(server) == "abc"
    assert server.requests[4].at - server.requests[3].at >= 8 * courier.FIRST_PAUSE_SECONDS
    assert len(notes) == 2
    assert "500" in notes[0] and "works again" in notes[1]


@pytest.mark.parametrize("status", [301, 302, 307, 401, 403, 404, 408, 429, 500])
def test_an_event_waits_out_a_fault_that_can_be_put_right(outbox, hook, notes, status):
    elsewhere = hook()
    box = outbox(webhooks=[hook(status=status, location=elsewhere.url).url])
    run(box, event())
    assert box.undelivered == 1
    assert elsewhere.requests == []
    assert "1 event(s) have not been delivered" in notes[-1]


def test_a_refused_event_is_named_and_blocks_no_other(outbox, hook, notes):
    server = hook(400)
    run(outbox(webhooks=[server.url]), *opened("ab"))
    assert incidents(server) == "b"
    assert "refused the opened event of incident a" in notes[0]


@pytest.mark.parametrize("fault", ["hang", "drip"])
def test_a_stuck_receiver_holds_up_nothing(outbox, hook, monkeypatch, fault):
    monkeypatch.setattr(courier, "PATIENCE_SECONDS", 0.2)
    sound = hook()
    box = outbox(webhooks=[hook(status=fault).url, sound.url])
    began = time.monotonic()
    for each in opened("ab"):
        box.post(each)
    eventually(lambda: box.undelivered == 2)
    box.close()
    assert time.monotonic() - began < 5
    assert incidents(sound) == "ab"
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("jaxnet --webhook")]


@pytest.mark.parametrize("fault", ["hang", "drip"])
def test_a_stuck_request_is_cut_off_and_tried_again(outbox, hook, monkeypatch, fault):
    monkeypatch.setattr(endpoint, "TIMEOUT_SECONDS", 0.2)
    server = hook(fault)
    outbox(webhooks=[server.url]).post(event())
    eventually(server.accepted, seconds=5)


@pytest.mark.slow
def test_closing_gives_up_on_all_stuck_receivers_in_about_ten_seconds(outbox, hook):
    box = outbox(webhooks=[hook(status="drip").url], alertmanagers=[hook(status="hang").url], commands=["sleep 30"])
    began = time.monotonic()
    run(box, event())
    assert time.monotonic() - began < 12
    assert box.undelivered == 3


def test_closing_goes_on_while_deliveries_succeed_but_not_for_ever(outbox, monkeypatch):
    monkeypatch.setattr(courier, "PATIENCE_SECONDS", 0.6)
    monkeypatch.setattr(outbox_module, "LONGEST_CLOSING_SECONDS", 1.2)
    box = outbox(commands=["sleep 0.05"])
    began = time.monotonic()
    run(box, *opened("a" * 100))
    assert time.monotonic() - began >= 1.2
    assert 0 < box.undelivered < 100


def test_a_full_queue_drops_its_oldest_and_says_how_many(outbox, hook, notes, monkeypatch):
    monkeypatch.setattr(courier, "MOST_WAITING", 3)
    server = hook(status=503)
    memory = run(outbox(webhooks=[server.url]), *opened("abcde"))
    assert sum("oldest are being dropped" in note for note in notes) == 1
    assert sum("2 event(s)" in note and "were dropped" in note for note in notes) == 1
    server.status = 200
    run(outbox(memory, webhooks=[server.url]))
    assert incidents(server) == "cde"


def test_the_next_run_delivers_only_what_each_receiver_missed(outbox, hook):
    down, up = hook(status=503), hook()
    memory = run(outbox(webhooks=[down.url, up.url]), *opened("ab"))
    down.status = 200
    run(outbox(memory, webhooks=[up.url, down.url]), *opened("c"))
    assert incidents(down) == incidents(up) == "abc"


def test_waiting_events_follow_a_corrected_url_and_a_rotated_token(outbox, hook):
    corrected, rotated, steady = hook(), hook(status=401), hook()
    memory = run(outbox(webhooks=[hook(status=404).url, f"{rotated.url}/old", steady.url]), *opened("ab"))
    rotated.status = 200
    run(outbox(memory, webhooks=[steady.url, f"{rotated.url}/new", corrected.url]))
    assert incidents(corrected) == incidents(rotated) == incidents(steady) == "ab"


def test_an_absent_receivers_events_are_kept_for_it_alone(outbox, hook, notes):
    down, up = hook(status=503), hook()
    memory = run(outbox(webhooks=[down.url, up.url]), *opened("a"))
    notes.clear()
    memory = run(outbox(memory), *opened("b"))
    assert len(notes) == 1 and "are kept" in notes[0]
    memory = run(outbox(memory, webhooks=[up.url]))
    down.status = 200
    run(outbox(memory, webhooks=[down.url, up.url]))
    assert incidents(down) == incidents(up) == "a"


def test_absent_receivers_are_bounded_in_number_and_time(outbox, hook, notes, monkeypatch):
    server = hook(status=503)
    memory = run(outbox(webhooks=[f"{server.url}/{n}" for n in range(handover.MOST_ABSENT + 1)]), event())
    memory = run(outbox(memory))
    assert len(memory["queues"]) == handover.MOST_ABSENT
    assert "have been dropped" in notes[-1]
    monkeypatch.setattr(handover, "time", lambda: time.time() + 31 * 86400)
    assert run(outbox(memory)) == {}


def test_changed_follows_the_memory(outbox, hook):
    server = hook(status=503)
    box = outbox(webhooks=[server.url])
    box.memory()
    assert not box.changed
    box.post(event())
    assert box.changed
    box.memory()["queues"].clear()
    assert not box.changed
    server.status = 200
    box.close()
    assert box.changed
    assert not outbox(box.memory(), webhooks=[server.url]).changed


def test_with_no_receivers_there_is_no_thread_and_no_memory(outbox, notes):
    before = set(threading.enumerate())
    box = outbox(open_incidents=[event()])
    assert set(threading.enumerate()) <= before
    assert not box.changed
    assert run(box, event()) == {}
    assert notes == []


def test_no_secret_is_told_or_stored(outbox, hook, notes):
    origins = [("http", hook(status=status).address) for status in (400, 404, 302)]
    origins.append(("http", f"{HOST}:{free_port()}"))
    urls = [f"{scheme}://SECRET:SECRET@{address}/SECRET?SECRET#SECRET" for scheme, address in origins]
    memory = run(outbox(webhooks=urls, alertmanagers=urls, commands=["exit 1 # SECRET"]), event())
    run(outbox(memory))
    shown = json.dumps([memory, notes])
    assert "secret" not in shown.lower()
    assert all(f"{scheme}://{address}" in shown for scheme, address in origins)


@pytest.mark.parametrize("argument, flag", [("webhooks", "--webhook"), ("alertmanagers", "--alertmanager")])
@pytest.mark.parametrize(
    "url", ["", "SECRET", "ftp://a:SECRET@h", "http:///SECRET", "http://a:SECRET/x@h", "http://[SECRET", "http://a b/"]
)
def test_a_bad_url_names_its_flag_and_no_secret(outbox, argument, flag, url):
    with pytest.raises(InputError, match=flag) as raised:
        outbox(**{argument: [url]})
    assert "SECRET" not in "".join(traceback.format_exception(raised.value))


@pytest.mark.slow
def test_the_outbox_loads_neither_jax_nor_the_prometheus_client():
    code = "import sys, jaxnet.alerts.outbox; assert not {'jax', 'prometheus_client'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
