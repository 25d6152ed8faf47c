"""A large payload is scanned while it arrives, which must change nothing in its reply."""

import base64
import json
import random

import pytest
from harness import Client, code, line, wait_until
from listeners import read_http

RULES = r"""1:/needle/
2:/ab+c(?=.{300}!)/s
3:/\bend$/
4:/(x)=.*\1;/s
5:/^start/
6:/q[a-p]{20,40}z/
7:/ee/
"""


@pytest.fixture(scope="module")
def daemon(module_riffled, tmp_path_factory):
    rules = tmp_path_factory.mktemp("rules") / "default.pat"
    rules.write_text(RULES)
    return module_riffled("--http", "tcp:127.0.0.1:0", rules={"default": rules})


def make_payload(far_match):
    chance = random.Random(1)
    parts = [b"needle", b"abbc" + b"needle" * 50 + b"!", b"q" + b"a" * 30 + b"z", b" end "]
    body = b"".join(b"." * chance.randrange(1500) + chance.choice(parts) for _ in range(1200))
    return b"start" + (b"x=" + body + b"x;" if far_match else body) + b" end"


def findings(reply):
    return {name: value for name, value in reply.items() if name != "scan_us"}


@pytest.mark.threads
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"count": True},
        {"report": "first"},
        {"report": "any"},
        {"max_matches": 3000},
        {"start": True},
    ],
    ids=str,
)
def test_the_reply_is_that_of_one_call(daemon, options):
    """Without options there is also a match that is too long for a stream to decide."""
    payload = make_payload(far_match=not options)
    expected = findings(daemon.ask("scan", data=payload.decode(), **options))
    assert expected["bytes"] > 900_000 and (expected.get("matches") or expected["counts"])
    assert findings(daemon.ask("scan", payload, **options)) == expected
    query = "&".join(f"{name}={str(value).lower()}" for name, value in options.items())
    with Client(daemon.listening("tcp", "HTTP")) as web:
        head = f"POST /v1/scan/default?{query} HTTP/1.1\r\nContent-Length: {len(payload)}\r\n\r\n"
        web.write(head.encode() + payload)
        assert findings(json.loads(read_http(web.reader)[2])) == expected


@pytest.mark.threads
def test_the_scan_begins_before_the_payload_ends_and_keeps_its_generation(daemon):
    first = daemon.ask("load", set="words", format="list", data="old\n")["generation"]
    request = line("scan", b"." * 1_500_000 + b"old new", set="words")
    with Client(daemon.address) as client:
        client.write(request[:-10])
        wait_until(lambda: daemon.ask("stats")["buffered_bytes"] > 1_400_000)
        assert daemon.ask("load", set="words", format="list", data="new\n")["ok"]
        client.write(request[-10:])
        reply = client.receive()
    assert (reply["generation"], reply["matches"]) == (first, [{"rule": "1", "end": 1_500_003}])


def test_a_request_still_sees_those_before_it_and_errors_take_their_bytes(daemon):
    payload = b"." * 1_000_000 + b"late"
    with Client(daemon.address) as client:
        client.write(
            line("scan", payload, set="later", id=1)
            + line("load", set="later", format="list", data="late\n")
            + line("scan", payload, set="later")
            + line("scan", payload, tags=["absent"])
        )
        replies = [client.receive() for _ in range(4)]
    assert [code(reply) for reply in replies] == ["unknown_set", "ok", "ok", "bad_request"]
    assert (replies[0]["id"], len(replies[2]["matches"])) == (1, 1)


def test_a_timeout_holds(daemon):
    reply = daemon.ask("scan", b"abbcee" * 2_000_000, count=True, timeout_ms=1)
    assert code(reply) == "timeout"


@pytest.mark.threads
@pytest.mark.parametrize(
    "options",
    [{}, {"threads": 1}, {"count": True}, {"report": "first"}, {"report": "any"}]
    + [{"max_matches": most} for most in [0, 1, 20_000, 50_001]],
    ids=str,
)
def test_without_confirmed_rules_the_payload_is_not_kept(daemon, options):
    """The first rule's matches are certain only a byte after the second's."""
    daemon.ask("load", set="exact", format="pat", data="1:/a\\b/\n2:/a/\n3:/b\\.{70}a/\n4:/z$/\n")
    payload = b"\x1f\x8b\x08\0" + (b"b" + b"." * 70 + b"a" + b"." * 56) * 30_000 + b"z"
    encoded = base64.b64encode(payload).decode()
    expected = findings(daemon.ask("scan", base64=encoded, set="exact", **options))
    request = line("scan", payload, set="exact", **options)
    with Client(daemon.address) as client:
        client.write(request)
        assert findings(client.receive()) == expected and expected["packed"] == "gzip"


def test_a_payload_that_is_not_kept_takes_little_memory(daemon):
    daemon.ask("load", set="words", format="list", data="old\n")
    with Client(daemon.address) as client:
        client.write(line("scan", b"." * 20_000_000 + b"old", set="words")[:-1])
        wait_until(lambda: daemon.ask("stats")["buffered_bytes"] < 1 << 20)
        client.write(b"d")
        assert client.receive()["matches"] == [{"rule": "1", "end": 20_000_003}]
