"""What an EVE log repeats, cuts, escapes or leaves out."""

import json
import subprocess

import pytest
from harness import BUILD, TIMEOUT_S


def event(kind, fields=None, **more):
    ends = {"src_ip": "10.0.0.1", "src_port": 40000, "dest_ip": "192.0.2.1", "dest_port": 80}
    base = {"timestamp": "2024-05-01T12:00:00.0+0000", "flow_id": 7, "proto": "TCP", **ends}
    return {**base, "event_type": kind, kind: fields or {}, **more}


def http(**fields):
    return event("http", {"url": "/a", "http_method": "GET", "status": 200, **fields}, tx_id=0)


def file(name="/a", **fields):
    return event("fileinfo", {"filename": name, "tx_id": 0, **fields}, http=http()["http"])


def headers(*pairs):
    return [dict(zip(["name", "value"], pair, strict=False)) for pair in pairs]


def read(tmp_path, rules, events):
    """Each rule is its options, or a pair of its action and protocol, and its options."""
    rules = [rule if isinstance(rule, tuple) else ("alert ip", rule) for rule in rules]
    text = "".join(
        f"{head} any any -> any any ({body} sid:{sid};)\n"
        for sid, (head, body) in enumerate(rules, 1)
    )
    (tmp_path / "a.rules").write_text(text)
    log = "".join(json.dumps(one) + "\n" for one in events)
    command = [BUILD / "riffle", "eve", "--rules", tmp_path / "a.rules"]
    result = subprocess.run(command, input=log, capture_output=True, text=True, timeout=TIMEOUT_S)
    assert result.returncode == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()], result.stderr


URI = 'http.uri; content:"/a";'
H2 = http(
    version="2", request_headers=headers((":method", "GET"), (":authority", "H"), (":path", "/a"))
)
QUERY = {"type": "query", "rrname": "a"}
CASES = {
    "one transaction": ([URI], [file(), http(), file()], [1]),
    "counted once": (
        [URI + "threshold:type both, track by_src, count 2, seconds 9;"],
        [file(), file()],
        [],
    ),
    "toggled once": (
        [URI + "flowbits:toggle,a; noalert;", "flowbits:isset,a; tls.sni;"],
        [http(), file(), event("tls", {"sni": "a"})],
        [2],
    ),
    "each file": (['file.name; content:"/";'], [file("/a"), file("/b")], [1, 1]),
    "one packet": (['content:"a";'], [event("alert", payload="YQ==")] * 2, [1]),
    "a stream is no packet": (
        ["dsize:1;", 'content:"a";'],
        [event("alert", payload="YQ==", stream=1)],
        [2],
    ),
    "a value left out": (
        ["http.user_agent; bsize:0;", 'http.header; content:"User-Agent";'],
        [http(request_headers=headers(["User-Agent"]))],
        [2],
    ),
    "a value cut": (
        ['http.header; content:!"b";', 'http.header; content:"aaa";'],
        [http(request_headers=headers(("X", "a" * 2047)))],
        [2],
    ),
    "a type cut": (
        ['http.content_type; content:"html"; endswith;', 'http.content_type; content:"html";'],
        [http(http_content_type="text/html")],
        [2],
    ),
    "a file cut": (["filesize:<200;", "filesize:>50;"], [file(size=100, state="TRUNCATED")], [2]),
    "escapes": (
        ['http.uri.raw; content:"|e9|";', 'http.user_agent; content:"|5c|xc3";'],
        [http(url="/\\xe9", http_user_agent="\\xc3\\xa9")],
        [1, 2],
    ),
    "no request": (['http.uri; content:"/";'], [http(url="/libhtp::request_uri_not_seen")], []),
    "connect": (['http.uri; content:"443";'], [http(url="a:443", http_method="CONNECT")], []),
    "a host in the target": (
        ['http.host.raw; content:"b";'],
        [http(url="http://a/", request_headers=headers(("Host", "b")))],
        [],
    ),
    "http2": (
        [("alert http2", 'http.host; content:"h";'), 'http.request_line; content:"GET /a HTTP/2";'],
        [H2],
        [1, 2],
    ),
    "a first query": (
        ["flow:established; dns.query;"],
        [event("dns", {**QUERY, "tx_id": number}, proto="UDP") for number in [0, 2]],
        [1],
    ),
    "addresses, once each way": (
        [""],
        [http(), file(), event("flow", {"pkts_toclient": 1})],
        [1, 1],
    ),
    "an unanswered flow": (
        ["", "flow:established;"],
        [event("flow", {"pkts_toserver": 1, "pkts_toclient": 0})],
        [1],
    ),
    "a huge flow_id": (
        [URI],
        [http() | {"flow_id": 2**64 - 1}, file() | {"flow_id": 2**64 - 1}],
        [1],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_case(tmp_path, name):
    rules, events, expected = CASES[name]
    alerts, _ = read(tmp_path, rules, events)
    assert [alert["alert"]["signature_id"] for alert in alerts] == expected


def test_the_summary_and_the_alerts_say_what_the_log_cannot_decide(tmp_path):
    rules = [
        URI + "flowbits:isnotset,known;",
        'content:"update"; flowbits:set,known; noalert;',
        ("pass http", 'http.header; content:"X-Scanner";'),
        "flowbits:isset,known; http.uri;",
        "tls.sni;",
    ]
    alerts, summary = read(tmp_path, rules, [http(), event("alert", payload="YQ==")])
    assert [alert["undecided"] for alert in alerts] == [{"pass": 3, "isnotset": 2}]
    assert "2 of 5 rules could not fire" in summary
    assert "2 more could fire only where Suricata had already alerted" in summary
    assert "1 pass rule could not be decided" in summary and '1 alert marked "undecided"' in summary
