"""What a request makes the daemon allocate counts towards max_buffered, like its own bytes."""

import contextlib
import gzip
import json
import resource
import tempfile
from pathlib import Path

import listeners
import pytest
from harness import Client, line, wait_until
from listeners import LISTENERS, SECRET, Peer, read_http

NATIVE, HTTP, EVE = LISTENERS[0], LISTENERS[1], LISTENERS[4]


@pytest.fixture(scope="module")
def daemon(module_riffled):
    with tempfile.TemporaryDirectory(prefix="riffle-") as folder:
        daemon = listeners.start(module_riffled, Path(folder), {"limits.max_buffered": "2M"})
        rules = [{"id": "a", "literal": "a", "metadata": {"text": "x" * 2000}}]
        assert daemon.ask("load", set="dense", format="json", data=json.dumps(rules))["ok"]
        yield daemon


@pytest.mark.parametrize(
    "fields",
    [
        {"data": "a" * 200_000, "max_matches": 200_000},
        {"payload": b"a" * 1_000_000, "max_matches": 200_000},
        {"data": "a" * 200_000, "max_matches": 200_000, "sizes": [2000] * 100},
        {"data": "a" * 2000, "metadata": True},
        {"data": "", "tags": [{}] * 50_000},
    ],
    ids=["matches", "matches while arriving", "a batch", "a reply", "a line's values"],
)
def test_a_small_request_that_needs_too_much_can_never_fit(daemon, fields):
    with Client(daemon.address) as client:
        error = client.ask("scan", set="dense", **fields)["error"]
        assert error["code"] == "too_large" and "(max_buffered)" in error["message"]
        assert client.ask("scan", b"a" * 200_000, set="dense", count=True)["ok"]


def test_a_decoded_body_counts(daemon):
    body = gzip.compress(bytes(3 << 20))
    with Peer(daemon, HTTP) as web:
        head = b"POST /v1/scan/default HTTP/1.1\r\nContent-Encoding: gzip\r\nContent-Length: %d"
        web.write(head % len(body) + b"\r\n\r\n" + body)
        status, _, reply = read_http(web.reader)
    assert status == 413 and b"(max_buffered)" in reply


def test_many_small_streams_count_together(daemon):
    with Client(daemon.address) as client:
        errors = []
        while not errors:
            client.write(line("open") * 200)
            replies = [client.receive() for _ in range(200)]
            errors = [reply["error"] for reply in replies if not reply["ok"]]
        assert errors[0]["code"] == "overloaded" and "(max_buffered)" in errors[0]["message"]


@pytest.mark.parametrize(
    "value",
    [b'"' + b"x" * 3_000_000 + b'"', b"[" + b"{}," * 30_000 + b"{}]"],
    ids=["bytes", "values"],
)
def test_an_event_that_needs_too_much_is_lost_alone(daemon, value):
    before = daemon.ask("stats")["eve_broken_lines"]
    with Peer(daemon, EVE) as peer:
        peer.write(peer.frame(SECRET) + b'{"event_type":"x","a":%s}\n' % value + peer.frame(SECRET))
        assert [peer.outcome().kind for _ in range(2)] == ["found"] * 2
    wait_until(lambda: daemon.ask("stats")["eve_broken_lines"] == before + 1)


def test_many_small_requests_stop_at_the_reserve(daemon):
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    refused = daemon.ask("stats")["errors"]["overloaded"]
    with contextlib.ExitStack() as stack:
        for _ in range(400):
            peer = stack.enter_context(Peer(daemon, NATIVE, "unix"))
            peer.write(peer.frame(b"." * 60_000)[:-1])
        wait_until(lambda: daemon.ask("stats")["errors"]["overloaded"] > refused + 50)
        assert daemon.ask("stats")["buffered_bytes"] < (2 + 16 + 2) << 20
        assert daemon.ask("scan", b"." * 1460, set="default")["ok"]


@pytest.mark.parametrize(
    "token", [b'"%s"' % (b"x" * 1_200_000), b"1" * 1_200_000], ids=["text", "number"]
)
def test_jansson_may_run_out_in_the_middle_of_a_token(daemon, token):
    """A fraction sends the line to jansson's own lexer, which must not see an allocation fail."""
    with Client(daemon.address) as client:
        client.write(b'{"op":"ping","a":1.5,"b":%s}\n' % token)
        assert "(max_buffered)" in client.receive()["error"]["message"]
        assert client.ask("ping")["ok"]
