"""The HTTP listener."""

import http.client
import json
import os
import shutil
import signal
import socket
import subprocess
import time

import pytest
from harness import SLOW_INPUT, SLOW_RULE, TIMEOUT_S, code, ends, tls_context, wait_until


def connect(daemon, context=None):
    port = int(daemon.listening("tls" if context else "tcp", "HTTP").rsplit(":", 1)[1])
    if context:
        return http.client.HTTPSConnection("localhost", port, timeout=TIMEOUT_S, context=context)
    return http.client.HTTPConnection("127.0.0.1", port, timeout=TIMEOUT_S)


def fetch(connection, path, body=None):
    connection.request("GET" if body is None else "POST", path, body)
    response = connection.getresponse()
    text = response.read().decode()
    is_json = response.headers["Content-Type"] == "application/json"
    return response.status, json.loads(text) if is_json else text


@pytest.fixture
def start(riffled, words):
    return lambda **options: riffled(
        "--http", "tcp:127.0.0.1:0", rules={"words": words}, options=options
    )


@pytest.mark.threads
def test_scans(start):
    web = connect(start())
    status, reply = fetch(web, "/v1/scan/words", b"ushers")
    assert (status, ends(reply)) == (200, [("1", 4), ("2", 4), ("4", 6)])
    reply = fetch(web, "/v1/scan/words?count=true&id=a", b"his......." * 30_000)[1]
    assert (reply["id"], reply["counts"]) == ("a", {"3": 30_000})
    reply = fetch(web, "/v1/scan/words?sizes=1,2&start=true&report=any", iter([b"sh", b"e"]))[1]
    assert reply["matches"] == [{"rule": "1", "item": 1, "start": 0, "end": 2}]
    assert ends(fetch(web, "/v1/scan/words", b"")[1]) == []


def test_bad_requests(start):
    web = connect(start(**{"limits.max_payload": "1K"}))
    for path, body, status, expected in [
        ("/v1/scan/absent", b"x", 404, "unknown_set"),
        ("/v1/scan/words?colour=1", b"x", 400, "bad_request"),
        ("/v1/scan/words?op=reload", b"x", 400, "bad_request"),
        ("/v1/scan/words?fd=true", b"x", 400, "bad_request"),
        ("/v1/scan/words?count", b"x", 400, "bad_request"),
        ("/v1/scan/words?tags=%ff", b"x", 400, "bad_request"),
        ("/v1/scan/words?tags=a,b", b"x", 400, "bad_request"),
        ("/v1/scan/words", None, 405, "bad_request"),
        ("/absent", None, 404, "bad_request"),
        ("/v1/scan/words", b"x" * 1025, 413, "too_large"),
    ]:
        found, reply = fetch(web, path, body)
        assert (found, code(reply)) == (status, expected), path


def test_an_oversized_body_is_refused_before_it_has_arrived(start):
    daemon = start(**{"limits.max_payload": "1K"})
    client = daemon.connect(daemon.listening("tcp", "HTTP"))
    client.write(b"POST /v1/scan/words HTTP/1.1\r\nHost: a\r\nContent-Length: 99999999\r\n\r\n")
    assert client.reader.readline().startswith(b"HTTP/1.1 413")


def test_limits_on_connections_memory_and_slow_peers(start):
    daemon = start(**{"limits.max_connections": 1, "limits.max_buffered": "200K"})
    first = connect(daemon)
    assert fetch(first, "/healthz") == (200, "ok\n")
    status, reply = fetch(connect(daemon), "/v1/scan/words", b"x")
    assert (status, code(reply)) == (503, "overloaded")
    status, reply = fetch(first, "/v1/scan/words", b"x" * 1_000_000)
    assert status == 413 and "max_buffered" in reply["error"]["message"]

    daemon = start(**{"limits.stall_timeout": "100ms"})
    client = daemon.connect(daemon.listening("tcp", "HTTP"))
    client.write(b"POST /v1/scan/words HTTP/1.1\r\n")
    assert client.reader.readline().startswith(b"HTTP/1.1 408")


def test_a_client_that_leaves_cancels_its_scan(start):
    daemon = start()
    daemon.ask("load", set="slow", format="pat", data=SLOW_RULE)
    web = connect(daemon)
    sizes = ",".join([str(len(SLOW_INPUT))] * 5000)
    web.request("POST", f"/v1/scan/slow?threads=1&sizes={sizes}", SLOW_INPUT * 5000)
    wait_until(lambda: daemon.ask("stats")["running_requests"])
    web.close()
    wait_until(lambda: daemon.ask("stats")["errors"]["cancelled"] == 1)


def test_a_client_that_only_shuts_its_side_gets_its_late_reply(start):
    daemon = start()
    daemon.ask("load", set="slow", format="pat", data=SLOW_RULE)
    client = daemon.connect(daemon.listening("tcp", "HTTP"))
    sizes = ",".join([str(len(SLOW_INPUT))] * 5000)
    head = f"POST /v1/scan/slow?threads=1&timeout_ms=900&sizes={sizes} HTTP/1.1\r\n"
    client.write(f"{head}Content-Length: {len(SLOW_INPUT) * 5000}\r\n\r\n".encode())
    client.write(SLOW_INPUT * 5000)
    client.socket.shutdown(socket.SHUT_WR)
    assert client.reader.readline() == b"HTTP/1.1 408 Request Timeout\r\n"


def test_a_reply_is_sent_whole_to_a_slow_reader(start):
    daemon = start(**{"limits.stall_timeout": "1s"})
    client = daemon.connect(daemon.listening("tcp", "HTTP"))
    client.write(b"POST /v1/scan/words?max_matches=300000 HTTP/1.0\r\n")
    client.write(b"Content-Length: 600000\r\n\r\n" + b"he" * 300_000)
    received = b""
    while more := client.reader.read(1 << 17):
        received += more
        time.sleep(0.03)
    assert len(json.loads(received.split(b"\r\n\r\n")[1])["matches"]) == 300_000


def test_metrics(start, words):
    daemon = start()
    web = connect(daemon)
    fetch(web, "/v1/scan/words", b"ushers")
    words.unlink()
    daemon.ask("reload")
    text = fetch(web, "/metrics")[1]
    samples = dict(row.rsplit(" ", 1) for row in text.splitlines() if not row.startswith("#"))
    for name, value in [
        ('riffle_requests_total{op="scan"}', 1),
        ('riffle_errors_total{code="io_error"}', 1),
        ('riffle_request_duration_seconds_bucket{le="+Inf"}', 2),
        ("riffle_queued_requests", 0),
        ('riffle_set_scanned_bytes_total{set="words"}', 6),
        ('riffle_set_matches_total{set="words"}', 3),
        ('riffle_set_incomplete_scans_total{set="words"}', 0),
        ('riffle_set_reload_failures_total{set="words"}', 1),
        ('riffle_set_stale{set="words"}', 1),
    ]:
        assert samples[name] == str(value), name


@pytest.mark.skipif(not shutil.which("promtool"), reason="promtool is not installed")
def test_promtool_accepts_the_metrics(start):
    text = fetch(connect(start()), "/metrics")[1]
    subprocess.run(["promtool", "check", "metrics"], input=text, text=True, check=True)


def test_readiness_ends_with_sigterm(start):
    daemon = start()
    assert fetch(connect(daemon), "/readyz") == (200, "ok\n")
    client = daemon.connect()
    reading, writing = os.pipe()
    client.send("scan", fd=reading)
    daemon.signal(signal.SIGTERM)
    daemon.wait_for_log("draining")
    assert fetch(connect(daemon), "/readyz") == (503, "draining\n")
    assert fetch(connect(daemon), "/healthz") == (200, "ok\n")
    # Soon only probes are served, so that new clients cannot prolong the drain.
    wait_until(lambda: fetch(connect(daemon), "/v1/scan/words", b"x")[0] == 503)
    assert fetch(connect(daemon), "/readyz") == (503, "draining\n")
    os.close(reading)
    os.close(writing)
    assert client.receive()["ok"]


def test_tls_and_rights(riffled, certificates):
    options = {
        "tls.certificate": certificates / "localhost.pem",
        "tls.key": certificates / "localhost.key",
        "tls.client_ca": certificates / "ca.pem",
        "access.scan_name": "scanner",
    }
    daemon = riffled("--http", "tls:127.0.0.1:0", options=options)
    scanner = connect(daemon, tls_context(certificates, "scanner"))
    assert ends(fetch(scanner, "/v1/scan/default?tags=attack", b"${jndi:")[1]) == [("log4shell", 7)]
    other = connect(daemon, tls_context(certificates, "admin"))
    assert fetch(other, "/v1/scan/default", b"x")[0] == fetch(other, "/metrics")[0] == 403
    assert fetch(other, "/healthz")[0] == 200
    with pytest.raises(OSError):
        fetch(connect(daemon, tls_context(certificates)), "/healthz")
