"""What a proxy sends: the two directions of a connection, and whole HTTP messages."""

import gzip

import pytest
from harness import code, ends
from packet_cases import GET, HANDSHAKE, OK, RULES, TLS_SIDS, answer, http2, mail

DIRECTIONS = ["to_server", "to_client"]


@pytest.fixture(scope="module")
def daemon(module_riffled, tmp_path_factory):
    path = tmp_path_factory.mktemp("rules") / "local.rules"
    path.write_text(RULES)
    return module_riffled(rules={"ids": path})


def relay(daemon, turns, size, **fields):
    """The replies to all feeds, and to the close."""
    client = daemon.connect()
    stream = client.ask("open", **fields)["stream"]
    replies = [
        client.ask("feed", data[at : at + size], stream=stream, direction=DIRECTIONS[turn % 2])
        for turn, data in enumerate(turns)
        for at in range(0, len(data), size)
    ]
    return [*replies, client.ask("close", stream=stream)]


CONVERSATIONS = {
    "payload": ([b"x" * 40 + b"attack" + b"x" * 40], [1]),
    "http": ([GET + GET, answer(b"MZ payload") + OK], [10, 10, 11, 11, 12]),
    "gzip": ([GET, answer(gzip.compress(b"MZ payload"), b"Content-Encoding: gzip")], [10, 11, 12]),
    "an unfinished body": ([b"PUT / HTTP/1.1\r\nContent-Length: 99\r\n\r\na secret"], [13]),
    "http2": (http2(), [10, 11, 12, 16]),
    "tls": (HANDSHAKE, TLS_SIDS),
    "mail": (mail(), [26]),
}


@pytest.mark.parametrize("size", [1, 13, 9999])
@pytest.mark.parametrize("name", CONVERSATIONS)
def test_alerts_come_once_and_before_the_close(daemon, name, size):
    turns, expected = CONVERSATIONS[name]
    *fed, closed = relay(daemon, turns, size)
    assert sorted(int(rule) for reply in fed for rule, _ in ends(reply)) == expected
    assert ends(closed) == [] and not any("incomplete" in reply for reply in fed)


def test_options_of_a_stream(daemon):
    assert ends(relay(daemon, [GET + GET], 999)[0]) == [("10", 2 * len(GET))] * 2
    assert len(ends(relay(daemon, [GET + GET], 999, report="first")[0])) == 1
    assert relay(daemon, [GET + GET], 999, count=True)[0]["counts"] == {"10": 2}
    flow = {"src_ip": "10.0.0.1", "dest_ip": "203.0.113.9"}
    assert [ends(reply) for reply in relay(daemon, [b"ab"], 1, flow=flow)] == [[("7", 1)], [], []]


def test_mistakes_in_a_stream_are_named(daemon):
    client = daemon.connect()
    assert "flow.src_ip must be" in client.ask("open", flow={"src_ip": "a"})["error"]["message"]
    assert code(client.ask("open", flow={"ttl": 1})) == "bad_request"
    for fields in [{}, {"direction": "up"}]:
        reply = client.ask("feed", b"a", stream=client.ask("open")["stream"], **fields)
        assert "to_server or to_client" in reply["error"]["message"]


@pytest.mark.parametrize(
    ("turns", "reason"),
    [
        ([GET, answer(b"abc", b"Content-Encoding: compress")], "undecodable body"),
        ([GET, answer(gzip.compress(bytes(5 << 20)), b"Content-Encoding: gzip")], "body limit"),
        ([b"PUT / HTTP/1.1\r\nContent-Length: x\r\n\r\n"], "malformed message"),
    ],
    ids=["coding", "size", "framing"],
)
def test_what_a_stream_cannot_read_is_incomplete(daemon, turns, reason):
    assert reason in [entry["reason"] for entry in relay(daemon, turns, 99999)[-2]["incomplete"]]


FORM = b"--b\r\nContent-Disposition: form-data; name=f; filename=a.exe\r\n\r\nsecret\r\n--b--\r\n"
PACKED = gzip.compress(FORM)
MESSAGES = {
    "pipelined": ([GET + GET], [10, 10], False),
    "version 0.9": ([b"GET /a.exe\r\n", b"MZ payload"], [12, 14], False),
    "a bad length": ([b"PUT /gate.php HTTP/1.1\r\nContent-Length: x\r\n\r\n"], [10], True),
    "early hints": ([GET, b"HTTP/1.1 103 Early Hints\r\n\r\n" + OK], [10, 11], False),
    "continue": ([GET, b"HTTP/1.1 100 Continue\r\n\r\n" + OK], [10, 11], False),
    "named by its request": ([b"GET /a.exe?b HTTP/1.1\r\n\r\n", answer(b"a")], [14], False),
    "a quoted semicolon": (
        [answer(b"a", b'Content-Disposition: a; filename="a;.exe"')],
        [14],
        False,
    ),
    "an encoded upload": (
        [
            b"POST / HTTP/1.1\r\nContent-Type: multipart/form-data; boundary=b\r\n"
            b"Content-Encoding: gzip\r\nContent-Length: %d\r\n\r\n%s" % (len(PACKED), PACKED)
        ],
        [13, 14],
        False,
    ),
    "damaged gzip": ([answer(PACKED[:-9], b"Content-Encoding: gzip")], [], True),
}


@pytest.mark.parametrize("name", MESSAGES)
def test_inspect_decides_raw_http(daemon, name):
    messages, expected, incomplete = MESSAGES[name]
    flow = {"id": name, "app": "http", "dest_ip": "192.0.2.1"}
    replies = [daemon.ask("inspect", one, flow=flow) for one in messages]
    assert [alert["sid"] for reply in replies for alert in reply["alerts"]] == expected
    assert ("incomplete" in replies[-1]) == incomplete


def test_scan_timeout_holds_inside_inspect(riffled, tmp_path):
    (tmp_path / "a.rules").write_text(RULES)
    daemon = riffled(rules={"ids": tmp_path / "a.rules"}, options={"limits.scan_timeout": "5ms"})
    assert code(daemon.ask("inspect", b"GET / HTTP/1.1\n\n" * 300000)) == "timeout"
