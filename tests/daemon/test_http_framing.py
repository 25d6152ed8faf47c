"""Where an HTTP request's body ends and what it means. None that is in doubt may pass for clean."""

import gzip
import json
import shutil
import socket
import subprocess
import zlib

import pytest
from harness import Client, code, ends, wait_until
from listeners import read_head, read_http

TEXT = b"secret" * 40
POST = b"POST /v1/scan/default HTTP/1.1\r\nHost: a\r\n"
CHUNKED = POST + b"Transfer-Encoding: chunked\r\n\r\n"
GZIP = gzip.compress(TEXT)
BROTLI = bytes.fromhex("1bef00f88d946edeb42c939bab31ba982d0e409a04")
ZSTD = b"\x28\xb5\x2f\xfd\x00\x00" + (len(TEXT) << 3 | 1).to_bytes(3, "little") + TEXT


@pytest.fixture(scope="module")
def daemon(module_riffled, tmp_path_factory):
    rules = tmp_path_factory.mktemp("rules") / "default.txt"
    rules.write_text("secret\n")
    options = {"limits.max_payload": "2M", "limits.max_connections": 20}
    return module_riffled("--http", "tcp:127.0.0.1:0", rules={"default": rules}, options=options)


@pytest.fixture
def client(daemon):
    with Client(daemon.listening("tcp", "HTTP")) as client:
        yield client


def sized(body, fields=b""):
    return POST + fields + b"Content-Length: %d\r\n\r\n" % len(body) + body


def encoded(coding, body):
    return sized(body, b"Content-Encoding: %s\r\n" % coding)


def chunks(body):
    return b"5\r\n%s\r\n%x\r\n%s\r\n0\r\n\r\n" % (body[:5], len(body) - 5, body[5:])


UNDERSTOOD = {
    "gzip": encoded(b"gzip", GZIP),
    "two members": encoded(b"x-gzip", gzip.compress(TEXT[:3]) + gzip.compress(TEXT[3:])),
    "deflate": encoded(b"deflate", zlib.compress(TEXT)),
    "raw deflate": encoded(b"deflate", zlib.compress(TEXT)[2:-4]),
    "br": encoded(b"BR", BROTLI),
    "zstd": encoded(b"zstd", ZSTD),
    "identity": encoded(b"identity", TEXT),
    "a list": encoded(b"br, gzip", gzip.compress(BROTLI)),
    "two fields": encoded(b"br\r\nContent-Encoding: gzip", gzip.compress(BROTLI)),
    "transfer coding": POST + b"Transfer-Encoding: gzip, chunked\r\n\r\n" + chunks(GZIP),
    "both kinds": POST
    + b"Transfer-Encoding: gzip\r\nTransfer-Encoding: chunked\r\nContent-Encoding: br\r\n\r\n"
    + chunks(gzip.compress(BROTLI)),
    "extension and trailer": CHUNKED + b'0F0 ;a="b"\r\n' + TEXT + b"\r\n0\r\nDigest: x\r\n\r\n",
    "blank lines first": b"\r\n\n" + sized(TEXT),
    "bare line ends": sized(b"").replace(b"\r", b"").replace(b": 0", b": 240") + TEXT,
    "empty field": sized(TEXT, b"X-Empty:\r\nContent-Encoding: \r\n"),
    "absolute target": sized(TEXT).replace(b"/v1", b"http://a:1/v1"),
    "upgrade": sized(TEXT, b"Connection: Upgrade\r\nUpgrade: h2c\r\n"),
    "HTTP/1.0": sized(TEXT, b"Connection: keep-alive\r\n").replace(b"1.1", b"1.0"),
}


@pytest.mark.parametrize("name", UNDERSTOOD)
def test_a_body_is_decoded_and_the_next_request_found(client, name):
    client.write(UNDERSTOOD[name] * 2)
    for _ in range(2):
        status, _, body = read_http(client.reader)
        assert (status, len(ends(json.loads(body)))) == (200, 40)


REFUSED = {
    "two lengths": (400, sized(TEXT, b"Content-Length: 0\r\n")),
    "a list of lengths": (400, POST + b"Content-Length: 0, 6\r\n\r\nsecret"),
    "a signed length": (400, POST + b"Content-Length: +6\r\n\r\nsecret"),
    "an empty length": (400, POST + b"Content-Length:\r\n\r\nsecret"),
    "a length that wraps": (400, POST + b"Content-Length: 18446744073709551616\r\n\r\nsecret"),
    "no length": (411, POST + b"\r\nsecret"),
    "space before colon": (400, sized(GZIP, b"Content-Encoding : gzip\r\n")),
    "a folded line": (400, sized(GZIP, b"Content-Encoding:\r\n gzip\r\n")),
    "a bare CR": (400, sized(GZIP, b"A: b\rContent-Encoding: gzip\r\n")),
    "length and chunks": (400, sized(chunks(TEXT), b"Transfer-Encoding: chunked\r\n")),
    "an empty coding": (400, sized(TEXT, b"Transfer-Encoding:\r\n")),
    "no chunks": (400, POST + b"Transfer-Encoding: gzip\r\n\r\n" + GZIP),
    "chunked twice": (400, CHUNKED.replace(b"chunked", b"chunked, chunked") + chunks(TEXT)),
    "chunks in 1.0": (400, CHUNKED.replace(b"1.1", b"1.0") + chunks(TEXT)),
    "unknown transfer coding": (501, CHUNKED.replace(b"chunked", b"lzw, chunked") + chunks(TEXT)),
    "a bad size": (400, CHUNKED + b"0x6\r\nsecret\r\n0\r\n\r\n"),
    "a size that wraps": (413, CHUNKED + b"10000000000000000\r\n\r\nsecret"),
    "a long chunk": (400, CHUNKED + b"4\r\nsecret0\r\n\r\n"),
    "a bare LF in chunks": (400, CHUNKED + b"6\nsecret\r\n0\r\n\r\n"),
    "text after the chunks": (400, CHUNKED + b"0\r\nsecret\r\n\r\n"),
    "a coding in a trailer": (400, CHUNKED + chunks(GZIP)[:-2] + b"Content-Encoding: gzip\r\n\r\n"),
    "endless trailers": (400, CHUNKED + b"0\r\n" + b"A: b\r\n" * 20_000),
    "unknown coding": (415, encoded(b"compress", TEXT)),
    "too many codings": (415, encoded(b"gzip," * 5, GZIP)),
    "not gzip": (400, encoded(b"gzip", TEXT)),
    "cut gzip": (400, encoded(b"gzip", gzip.compress(b"clean")[:-1])),
    "text after gzip": (400, encoded(b"gzip", gzip.compress(b"clean") + TEXT)),
    "a bomb": (413, encoded(b"gzip, gzip", gzip.compress(gzip.compress(bytes(3 << 20))))),
    "a long head": (431, sized(TEXT, b"A: " + b"b" * 70_000 + b"\r\n")),
    "an expectation": (417, sized(TEXT, b"Expect: more\r\n")),
    "HTTP/0.9": (505, b"GET /healthz\r\n"),
    "HTTP/2": (400, b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"),
    "the native protocol": (400, b'{"op":"ping"}\n'),
    "a probe with a body": (400, b"GET /healthz HTTP/1.1\r\nContent-Length: 6\r\n\r\nsecret"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_doubtful_request_gets_one_error(client, name):
    expected, request = REFUSED[name]
    client.write(request)
    client.socket.shutdown(socket.SHUT_WR)
    status, _, body = read_http(client.reader)
    assert (status, json.loads(body)["ok"]) == (expected, False)
    assert read_http(client.reader) is None


def test_the_body_of_a_refused_request_is_never_a_request(client):
    inner = b"GET /readyz HTTP/1.1\r\n\r\n"
    client.write(sized(inner).replace(b"/v1", b"/v2") + sized(TEXT))
    assert [read_http(client.reader)[0] for _ in range(2)] == [404, 200]


def test_continue_is_sent_only_for_a_body_that_is_wanted(client):
    client.write(sized(TEXT, b"Expect: 100-continue\r\n")[: -len(TEXT)])
    assert read_head(client.reader)[0] == 100
    client.write(TEXT + POST + b"Expect: 100-continue\r\nContent-Length: 9999999\r\n\r\n")
    assert read_http(client.reader)[0] == 200
    status, fields, _ = read_http(client.reader)
    assert (status, fields["connection"]) == (413, "close")


def test_head_has_no_body_and_probes_may_be_pipelined(client):
    client.write(b"HEAD /healthz HTTP/1.1\r\n\r\n" + b"GET /healthz HTTP/1.1\r\n\r\n" * 2000)
    assert read_head(client.reader)[1]["content-length"] == "3"
    assert {read_http(client.reader)[2] for _ in range(2000)} == {b"ok\n"}


def test_probes_are_answered_when_the_daemon_is_full(daemon):
    address = daemon.listening("tcp", "HTTP")
    wait_until(lambda: daemon.ask("stats")["connections"] == 1)
    idle = [Client(address) for _ in range(20 + 300)]  # Also more than may wait to be refused.
    for path in [b"/healthz", b"/readyz", b"/metrics"]:
        with Client(address) as probe:
            probe.write(b"GET %s HTTP/1.1\r\n\r\n" % path)
            assert read_http(probe.reader)[0] == 200
    with Client(address) as late:
        late.write(sized(TEXT))
        assert code(json.loads(read_http(late.reader)[2])) == "overloaded"
    for client in idle:
        client.close()
    wait_until(lambda: daemon.ask("stats").get("connections") == 1)


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
@pytest.mark.parametrize("flags", [[], ["-H", "Transfer-Encoding: chunked"], ["--http1.0"]])
def test_curl(daemon, flags):
    url = f"http://{daemon.listening('tcp', 'HTTP')[4:]}/v1/scan/default?count=true"
    command = ["curl", "-sS", "--noproxy", "*", "--data-binary", "@-", *flags, url]
    done = subprocess.run(command, input=TEXT * 8000, capture_output=True, check=True)
    assert json.loads(done.stdout)["counts"] == {"1": 320_000}
