"""Every operation and field, and what bad requests get."""

import base64
import json
import random
import socket

import pytest
from harness import ROOT, code, ends, line

USHERS = [("1", 4), ("2", 4), ("4", 6)]


@pytest.fixture(scope="module")
def daemon(module_riffled):
    daemon = module_riffled("--listen", "tcp:127.0.0.1:0", "--workers", "4")
    assert daemon.ask("load", set="words", format="list", data="he\nshe\nhis\nhers\n")["ok"]
    return daemon


@pytest.fixture
def client(daemon):
    with daemon.connect() as client:
        yield client


def load_json(client, name, *rules, **fields):
    reply = client.ask("load", set=name, format="json", data=json.dumps({"rules": rules}), **fields)
    assert reply["ok"], reply


def test_the_reply_to_a_scan(client):
    reply = client.ask("scan", set="words", data="ushers", id=7)
    assert ends(reply) == USHERS
    assert list(reply) == ["ok", "id", "generation", "bytes", "scan_us", "matches"]
    assert (reply["id"], reply["generation"], reply["bytes"]) == (7, 1, 6)


def test_the_built_in_set_matches_the_sample(client):
    reply = client.ask("scan", (ROOT / "config/sample.txt").read_bytes())
    found = [rule for rule, _ in ends(reply)]
    assert found == ["path-traversal", "sql-union-select", "log4shell", "password-in-url"]


@pytest.mark.parametrize(
    ("rule", "text"),
    [
        ("private-key", "-----BEGIN " + "OPENSSH PRIVATE KEY-----"),
        ("aws-access-key", "AKIA" + "X" * 16),
        ("github-token", "ghp_" + "x" * 36),
        ("slack-token", "xoxb-" + "0" * 10 + "-"),
        ("json-web-token", ("eyJ" + "x" * 10 + ".") * 2),
        ("script-injection", "%3Cscript%3Ealert(1)"),
        ("shellshock", "() { :;};"),
        ("php-web-shell", "EVAL(base64_decode("),
        ("reverse-shell", ">& /dev/tcp/"),
        ("eicar-test-file", "EICAR-STANDARD-ANTIVIRUS-TEST-FILE"),
    ],
)
def test_the_other_built_in_rules(client, rule, text):
    assert list(client.ask("scan", data=text, count=True)["counts"]) == [rule]


@pytest.mark.parametrize("size", [0, 1, 1460, 40_000, 1_200_000])
def test_every_way_to_carry_bytes_agrees_with_a_plain_search(client, tmp_path, size):
    text = "".join(random.Random(size).choices('hers i\n"\\é€😀\0xyzxyzxyz', k=1009))
    text = (text * (size // 1000 + 1))[:size]
    data = text.encode()
    expected = {str(n + 1): data.count(w) for n, w in enumerate([b"he", b"she", b"his", b"hers"])}
    (tmp_path / "input").write_bytes(data)
    fields = {"set": "words", "count": True}
    client.send("scan", data, **fields)
    client.send("scan", data=text, **fields)
    client.write(json.dumps({"op": "scan", "data": text, **fields}, ensure_ascii=False).encode())
    client.write(b"\r\n")
    client.send("scan", base64=base64.encodebytes(data).decode(), **fields)
    with open(tmp_path / "input", "rb") as file:
        client.send("scan", fd=file.fileno(), **fields)
    for _ in range(5):
        reply = client.receive()
        assert reply["counts"] == {rule: count for rule, count in expected.items() if count}
        assert reply["bytes"] == len(data)


@pytest.mark.parametrize(
    ("fields", "expected", "truncated"),
    [
        ({"report": "first"}, USHERS, False),
        ({"report": "any"}, USHERS[:1], False),
        ({"max_matches": 2}, USHERS[:2], True),
        ({"max_matches": 0}, [], True),
        ({"max_matches": 4}, [*USHERS, ("1", 9)], False),
        ({"max_matches": 2**62}, [*USHERS, ("1", 9)], False),
        ({"threads": 3, "chunk_size": 1}, [*USHERS, ("1", 9)], False),
    ],
)
def test_options(client, fields, expected, truncated):
    reply = client.ask("scan", set="words", data="ushers he", **fields)
    assert ends(reply) == expected
    assert reply.get("truncated", False) == truncated


def test_a_batch_with_starts(client):
    reply = client.ask("scan", set="words", data="shehis", sizes=[1, 2, 0, 3], start=True)
    assert reply["matches"] == [
        {"rule": "1", "item": 1, "start": 0, "end": 2},
        {"rule": "3", "item": 3, "start": 0, "end": 3},
    ]
    assert client.ask("scan", set="words", data="", sizes=[])["matches"] == []
    reply = client.ask("scan", b"he" * 50_000, set="words", sizes=[2] * 50_000, count=True)
    assert reply["counts"] == {"1": 50_000}


def test_tags_and_metadata(client):
    first = {"id": "a", "literal": "x", "tags": ["t", "u"], "metadata": {"why": "a\nb"}}
    load_json(client, "tagged", first, {"id": "b", "literal": "x"})
    reply = client.ask("scan", set="tagged", data="x", tags=["u"], metadata=True)
    assert reply["matches"] == [
        {"rule": "a", "end": 1, "tags": ["t", "u"], "metadata": {"why": "a\nb"}}
    ]
    assert code(client.ask("scan", set="tagged", data="x", tags=["v"])) == "bad_request"


@pytest.mark.parametrize("name", ['q"\\', "é😀", "x" * 64, "x" * 65])
def test_rule_ids_stay_text(client, name):
    load_json(client, "named", {"id": name, "literal": "x"})
    assert ends(client.ask("scan", set="named", data="x")) == [(name, 1)]
    assert client.ask("scan", set="named", data="x", count=True)["counts"] == {name: 1}


def test_rules_that_share_an_id_share_a_count(client):
    assert client.ask("load", set="twins", format="pat", data="1:/a/\n2:/c/\n1:/b/\n")["ok"]
    assert client.ask("scan", set="twins", data="abbc", count=True)["counts"] == {"1": 3, "2": 1}


@pytest.mark.parametrize(
    "value",
    [
        0,
        -5,
        2**64 - 1,
        10**30,
        0.1,
        "",
        "plain",
        "x" * 48,
        "a\0\x1b😀",
        None,
        1.5,
        [1, {"data": "x", "size": 3}],
    ],
)
def test_any_id_comes_back(client, value):
    assert client.ask("ping", id=value) == {"ok": True, "id": value}
    assert client.ask("scan", id=value, base64="!")["id"] == value


@pytest.mark.threads
def test_pipelined_replies_keep_their_order(daemon):
    client = daemon.connect(daemon.listening("tcp"))
    sizes = [200_000 if n % 100 == 7 else n % 13 for n in range(1000)]
    client.write(
        b"".join(line("scan", b"." * s + b"his", set="words", id=n) for n, s in enumerate(sizes))
    )
    client.socket.shutdown(socket.SHUT_WR)
    for n, size in enumerate(sizes):
        reply = client.receive()
        assert (reply["id"], ends(reply)) == (n, [("3", size + 3)])
    assert client.receive() is None


def test_a_request_sees_the_load_before_it(client):
    client.write(line("load", b"abc\n", set="new", format="list") + line("scan", b"abc", set="new"))
    assert client.receive() == {"ok": True, "generation": 1, "rules": 1, "skipped": []}
    assert ends(client.receive()) == [("1", 3)]


def test_streams_are_separate_and_belong_to_their_connection(daemon, client):
    first, second = (client.ask("open", set="words")["stream"] for _ in range(2))
    found = ends(client.ask("feed", stream=first, data="ush"))
    assert ends(client.ask("feed", b"e", stream=second)) == []
    assert code(daemon.ask("feed", stream=first, data="e")) == "bad_request"
    found += ends(client.ask("feed", b"", stream=first))
    found += ends(client.ask("feed", b"ers", stream=first))
    found += ends(client.ask("close", stream=first))
    assert found == USHERS
    assert code(client.ask("close", stream=first)) == "bad_request"
    assert ends(client.ask("close", stream=second)) == []


def test_a_match_that_depends_on_the_end_comes_with_close(client):
    load_json(client, "tail", {"id": "t", "regex": r"ab\z"})
    stream = client.ask("open", set="tail")["stream"]
    assert ends(client.ask("feed", stream=stream, data="xab")) == []
    assert ends(client.ask("close", stream=stream)) == [("t", 3)]


def test_load_options(client):
    client.ask("load", set="options", format="list", data="Ab\n", caseless=True, whole=True)
    reply = client.ask("scan", set="options", data="aBxab", sizes=[2, 3])
    assert reply["matches"] == [{"rule": "1", "item": 0, "end": 2}]
    client.ask("load", set="options", format="list", data="ARG\n", iupac=True)
    assert [end for _, end in ends(client.ask("scan", set="options", data="AAGAGGACG"))] == [3, 6]


def test_an_invalid_rule_is_located_or_skipped(client):
    fields = {"set": "invalid", "format": "pat", "data": "1:/a/\n2:/b(/\n"}
    error = client.ask("load", **fields)["error"]
    assert (error["code"], error["line"]) == ("invalid_rule", 2)
    assert f":2:{error['column']}: " in error["message"]
    assert code(client.ask("scan", set="invalid", data="a")) == "unknown_set"
    reply = client.ask("load", skip_invalid=True, **fields)
    assert (reply["rules"], [(s["rule"], s["line"]) for s in reply["skipped"]]) == (1, [("2", 2)])


def test_single_rules_are_added_replaced_and_removed(client):
    load_json(client, "edited", {"id": "a", "literal": "a"}, {"id": "b", "literal": "b"})
    add = [{"id": "b", "regex": "c+d"}, {"id": "e", "literal": "e"}]
    assert client.ask("load", set="edited", add=add, remove=["a"])["rules"] == 2
    assert code(client.ask("load", set="edited", remove=["e", "a"])) == "bad_request"
    assert code(client.ask("load", set="edited", add=[{"id": "e", "regex": "("}])) == "invalid_rule"
    reply = client.ask("scan", set="edited", data="abcde")
    assert (reply["generation"], ends(reply)) == (2, [("b", 4), ("e", 5)])


@pytest.mark.parametrize(
    ("request_text", "expected", "words"),
    [
        (b"hello", "bad_request", "invalid JSON"),
        (b"[1]", "bad_request", "object"),
        (b'{"op":"ping"} x', "bad_request", "invalid JSON"),
        (b"[" * 5000, "bad_request", "invalid JSON"),
        (b"{}", "bad_request", "'op'"),
        (b'{"op":"pong"}', "bad_request", "pong"),
        (b'{"op":"ping","op":"ping"}', "bad_request", "duplicate"),
        (b'{"op":"ping","id":1,"id":2}', "bad_request", "duplicate"),
        (b'{"op":"open","count":true,"count":true}', "bad_request", "duplicate"),
        (b'{"op":"ping","id":01}', "bad_request", "invalid JSON"),
        (b'{"op":"ping",}', "bad_request", "invalid JSON"),
        (b'{"op":"ping"}\0', "bad_request", "invalid JSON"),
        (b'{"op":"open","reprot":"all"}', "bad_request", "did you mean 'report'?"),
        (b'{"op":"ping","set":"words"}', "bad_request", "unknown field 'set'"),
        (b'{"op":"scan","path":"words.txt"}', "bad_request", "unknown field 'path'"),
        (b'{"op":"scan"}', "bad_request", "needs 'data'"),
        (b'{"op":"scan","data":"a","base64":"YQ=="}', "bad_request", "only one"),
        (b'{"op":"scan","data":5}', "bad_request", "a string"),
        (b'{"op":"scan","data":"\xff"}', "bad_request", "not UTF-8"),
        (b'{"op":"scan","data":"\\ud800"}', "bad_request", "surrogate"),
        (b'{"op":"scan","data":"abc', "bad_request", "invalid JSON"),
        (b'{"op":"scan","base64":"Y"}', "bad_request", "base64"),
        (b'{"op":"scan","size":-1}', "bad_request", "'size'"),
        (b'{"op":"scan","size":1.5}', "bad_request", "'size'"),
        (b'{"op":"scan","fd":true}', "bad_request", "SCM_RIGHTS"),
        (b'{"op":"scan","data":"ab","sizes":[1]}', "bad_request", ""),
        (b'{"op":"scan","data":"ab","sizes":[]}', "bad_request", ""),
        (b'{"op":"scan","data":"ab","sizes":[3,-1]}', "bad_request", "'sizes'"),
        (b'{"op":"scan","data":"ab","sizes":[3,18446744073709551615]}', "bad_request", ""),
        (b'{"op":"scan","data":"a","report":"some"}', "bad_request", "all, first or any"),
        (b'{"op":"scan","data":"a","chunk_size":0}', "bad_request", "from 1"),
        (b'{"op":"scan","data":"a","set":"words\\u0000"}', "bad_request", "'set'"),
        (b'{"op":"scan","data":"a","set":"\\u001b[2J"}', "unknown_set", "\\x1b[2J"),
        (b'{"op":"scan","colour":1,"size":14}\n{"op":"stats"}', "bad_request", "colour"),
        (b'{"op":"feed","data":"a"}', "bad_request", "'stream'"),
        (b'{"op":"inspect","set":"words"}', "bad_request", "no IDS rules"),
        (b'{"op":"load","set":"a/b","format":"list","data":"a"}', "bad_request", "name"),
        (b'{"op":"load","set":"a","format":"csv","data":"a"}', "bad_request", "'format'"),
        (b'{"op":"load","set":"absent","remove":["a"]}', "unknown_set", "absent"),
        (b'{"op":"reload","set":"absent"}', "unknown_set", "absent"),
    ],
    ids=lambda value: value[:40] if isinstance(value, bytes) else "",
)
def test_a_bad_request_is_named_and_the_connection_goes_on(client, request_text, expected, words):
    client.write(request_text + b"\n" + line("ping"))
    error = client.receive()["error"]
    assert error["code"] == expected
    assert words in error["message"]
    assert client.receive() == {"ok": True}


@pytest.mark.parametrize(
    ("last", "expected"),
    [
        (b'{"op":"ping"}', "ok"),
        (b'{"op":"pi', "bad_request"),
        (line("scan", size=9), "bad_request"),
    ],
)
def test_the_end_of_input_ends_a_request(client, last, expected):
    client.write(last)
    client.socket.shutdown(socket.SHUT_WR)
    assert code(client.receive()) == expected
    assert client.receive() is None


def test_no_name_means_the_only_configured_set(riffled, words):
    client = riffled(rules={"words": words}).connect()
    client.ask("load", set="later", format="list", data="x\n")
    assert ends(client.ask("scan", data="ushers")) == USHERS


def test_stats_count(client):
    before = client.ask("stats")
    client.ask("scan", set="words", data="ushers")
    client.ask("scan", set="absent", data="")
    after = client.ask("stats")
    assert after["requests"]["scan"] - before["requests"]["scan"] == 2
    assert after["errors"]["unknown_set"] - before["errors"]["unknown_set"] == 1
    old, new = before["sets"]["words"], after["sets"]["words"]
    assert [new[key] - old[key] for key in ["scans", "scanned_bytes", "matches"]] == [1, 6, 3]
    assert (new["generation"], new["rules"]) == (1, 4)
