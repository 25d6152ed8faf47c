"""IDS rules through the real programs: `inspect`, `riffle eve`, and the EVE listener."""

import base64
import gzip
import json
import select
import signal
import subprocess

import pytest
from harness import BUILD, TIMEOUT_S, Client, code, wait_until

RULES = """\
alert http $HOME_NET any -> $EXTERNAL_NET any (msg:"Gate"; flow:to_server; http.uri; \
content:"/gate.php"; startswith; flowbits:set,gate; classtype:trojan-activity; \
metadata:tag a, tag b; target:src_ip; sid:1; rev:3;)
alert http $EXTERNAL_NET any -> $HOME_NET any (flowbits:isset,gate; http.stat_code; \
content:"200"; sid:2;)
alert http any any -> any any (http.uri; content:"/"; http.header; content:!"Accept"; sid:3;)
alert http any any -> any any (http.uri; content:"/absent"; http.referer; absent; sid:4;)
alert dns $HOME_NET any -> any 53 (dns.query; dotprefix; content:".evil.test"; endswith; sid:5;)
alert dns any 53 -> $HOME_NET any (dns.answers.rrname; content:"evil"; sid:6;)
alert tls $HOME_NET any -> any any (tls.sni; content:"evil"; tls.version:1.2; sid:7;)
alert tls any any -> $HOME_NET any (tls.cert_subject; content:"CN=evil"; sid:8;)
alert ssh any any -> any any (flow:to_client; ssh.software; content:"dropbear"; sid:9;)
alert http any any -> $HOME_NET any (flow:to_client; file.name; content:".exe"; sid:10;)
alert tcp any any -> any any (flow:to_client; content:"|00|root"; sid:11;)
alert http any any -> any any (http.host; content:"evil.test"; bsize:9; \
threshold:type limit, track by_src, count 1, seconds 60; sid:12;)
"""
OUT = {"src_ip": "10.0.0.1", "src_port": 40000, "dest_ip": "192.0.2.1", "dest_port": 80}
BACK = {"src_ip": "192.0.2.1", "src_port": 80, "dest_ip": "10.0.0.1", "dest_port": 40000}
ASKED = {**OUT, "dest_port": 53, "proto": "UDP"}
ANSWERED = {**BACK, "src_port": 53, "proto": "UDP"}
NAME = [{"rrname": "a.evil.test", "rrtype": "A"}]


def event(kind, fields, **more):
    base = {"timestamp": "2024-05-01T12:00:00.000001+0000", "flow_id": 7, "proto": "TCP", **OUT}
    return json.dumps({**base, "event_type": kind, kind: fields, **more}).encode() + b"\n"


GATE = event("http", {"url": "/gate.php"})


def sids(lines):
    return [json.loads(line)["alert"]["signature_id"] for line in lines.splitlines()]


def fired(reply):
    assert reply["ok"], reply
    return [alert["sid"] for alert in reply["alerts"]]


@pytest.fixture
def rules(tmp_path):
    path = tmp_path / "local.rules"
    path.write_text(RULES)
    return path


def hunt(rules, *arguments, log=b""):
    command = [BUILD / "riffle", "eve", "--rules", rules, *arguments]
    return subprocess.run(command, input=log, capture_output=True, timeout=TIMEOUT_S, check=False)


EVENTS = {
    "both sides of http": (event("http", {"url": "//x/../gate%2ephp", "status": 200}), [1, 2]),
    "no header in the log": (event("http", {"url": "/absent"}), []),
    "all headers": (
        event("http", {"url": "/", "request_headers": [{"name": "Host", "value": "a"}]}),
        [3],
    ),
    "dns 1 query": (event("dns", {"type": "query", **NAME[0]}, **ASKED), [5]),
    "dns 1 answer": (event("dns", {"type": "answer", "ttl": 1, **NAME[0]}, **ANSWERED), [6]),
    "dns 2 answer": (
        event("dns", {"version": 2, "type": "answer", **NAME[0], "answers": NAME}, **ASKED),
        [6],
    ),
    "dns 2 refusal": (event("dns", {"version": 2, "type": "answer", **NAME[0]}, **ASKED), []),
    "dns 3 request": (
        event("dns", {"version": 3, "type": "request", "queries": NAME}, **ASKED),
        [5],
    ),
    "dns 3 response": (
        event("dns", {"version": 3, "type": "response", "queries": NAME, "answers": NAME}, **ASKED),
        [6],
    ),
    "dns in an alert": (event("alert", {}, dns={"query": NAME}, **ASKED), [5]),
    "tls": (event("tls", {"sni": "evil", "subject": "CN=evil", "version": "TLS 1.2"}), [7, 8]),
    "other tls": (event("tls", {"sni": "evil", "version": "TLS 1.3"}), []),
    "ssh server": (event("ssh", {"server": {"software_version": "dropbear"}}), [9]),
    "ssh client": (event("ssh", {"client": {"software_version": "dropbear"}}), []),
    "download": (event("fileinfo", {"filename": "/a.exe"}, app_proto="http", **BACK), [10]),
    "upload": (event("fileinfo", {"filename": "/a.exe"}, app_proto="http"), []),
    "payload": (event("alert", {}, payload="AHJvb3Q=", direction="to_client"), [11]),
    "payload by its ports": (event("alert", {}, payload="AHJvb3Q=", **BACK), [11]),
    "payload of the client": (event("alert", {}, payload="AHJvb3Q="), []),
    "one transaction in two logs": (
        event("http", {"url": "/gate.php"}, tx_id=0)
        + event("fileinfo", {"tx_id": 0}, http={"url": "/gate.php"}, **BACK)
        + event("http", {"url": "/gate.php"}, tx_id=1),
        [1, 1],
    ),
    "thresholds keep the log's time": (
        b"".join(
            event("http", {"hostname": "EVIL.test"}, timestamp=f"2024-05-01T{time}")
            for time in ["12:00:00.0+0000", "14:00:59.0+0200", "12:01:01Z"]
        ),
        [12, 12],
    ),
    "fields of the wrong kind": (event("http", {"url": {}, "request_headers": [1]}, tls=3), []),
}


@pytest.mark.parametrize("name", EVENTS)
def test_event_maps_to_buffers(rules, name):
    log, expected = EVENTS[name]
    result = hunt(rules, log=log)
    assert (result.returncode, sids(result.stdout)) == (0, expected), result.stderr


def test_alert_keeps_its_event(rules):
    result = hunt(rules, log=event("http", {"url": "/gate.php", "status": 200}, tx_id=4))
    first, second = map(json.loads, result.stdout.splitlines())
    kept = {"timestamp": "2024-05-01T12:00:00.000001+0000", "flow_id": 7, "tx_id": 4, **OUT}
    for alert, direction in [(first, "to_server"), (second, "to_client")]:
        assert alert.items() >= {**kept, "event_type": "alert", "direction": direction}.items()
    assert first["alert"] == {
        "action": "allowed",
        "gid": 1,
        "signature_id": 1,
        "rev": 3,
        "signature": "Gate",
        "category": "A Network Trojan was detected",
        "severity": 1,
        "source": {"ip": "192.0.2.1", "port": 80},
        "target": {"ip": "10.0.0.1", "port": 40000},
        "metadata": {"tag": ["a", "b"]},
    }
    assert b"10 of 12 rules could not fire" in result.stderr


def test_broken_lines_are_named_and_the_rest_goes_on(rules):
    overlong = b'{"a":"' + b"x" * (16 << 20) + b'"}\n'
    log = b"\xef\xbb\xbf" + GATE + b'{"secret\n\r\n[1]\n' + overlong + GATE.rstrip()
    result = hunt(rules, log=log)
    assert (result.returncode, sids(result.stdout)) == (0, [1, 1])
    for words in [b":2: invalid JSON", b":4: expected an EVE event", b":5: the line is longer"]:
        assert words in result.stderr
    assert b"3 broken lines" in result.stderr and b"secret" not in result.stderr
    assert hunt(rules, log=b"not a log\n").returncode == 2


def test_no_rules_is_an_error(rules):
    rules.write_text("# alert ip any any -> any any (sid:1;)\n")
    assert hunt(rules, log=GATE).returncode == 2


def test_gzip_and_its_damage(rules, tmp_path):
    packed = gzip.compress(GATE * 3000) + gzip.compress(GATE)
    assert sids(hunt(rules, log=packed).stdout) == [1] * 3001
    (tmp_path / "cut.gz").write_bytes(packed[:-4])
    result = hunt(rules, tmp_path / "missing", tmp_path / "cut.gz")
    assert (result.returncode, len(sids(result.stdout))) == (2, 3001)
    assert b"missing: No such file" in result.stderr and b"cut short" in result.stderr


def test_folder_classification_and_variables(rules, tmp_path):
    (tmp_path / "classification.config").write_text("config classification: trojan-activity,Ours,4")
    (tmp_path / "more.RULES").write_text("alert http $OURS any -> any any (sid:20;)", "utf-16")
    result = hunt(tmp_path, "--var", "OURS=10.0.0.1", log=GATE)
    assert sids(result.stdout) == [1, 20]
    assert json.loads(result.stdout.splitlines()[0])["alert"]["severity"] == 4
    assert sids(hunt(tmp_path, "--var", "HOME_NET=192.0.2.0/24", log=GATE).stdout) == []


def test_follow_across_rotation(rules, tmp_path):
    log = tmp_path / "eve.json"
    log.write_bytes(GATE)
    command = [BUILD / "riffle", "eve", "--rules", rules, "--follow", log]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, bufsize=0
    ) as run:

        def next_flow():
            assert select.select([run.stdout], [], [], TIMEOUT_S)[0]
            return json.loads(run.stdout.readline())["flow_id"]

        try:
            assert next_flow() == 7
            old = log.rename(tmp_path / "eve.json.1")
            log.touch()
            with old.open("ab") as file:
                file.write(event("http", {"url": "/gate.php"}, flow_id=1))
            log.write_bytes(event("http", {"url": "/gate.php"}, flow_id=2))
            assert [next_flow(), next_flow()] == [1, 2]
            log.write_bytes(event("http", {"url": "/gate.php?longer"}, flow_id=3))
            assert next_flow() == 3
            # The same length and the same end, written between two looks.
            with log.open("r+b") as file:
                file.write(event("http", {"url": "/gate.php?longer"}, flow_id=4))
            assert next_flow() == 4
        finally:
            run.terminate()
        assert b"5 alerts from 5 events" in run.stderr.read()
    assert run.returncode == 0


@pytest.mark.threads
def test_inspect_keeps_flowbits_across_a_reload(riffled, rules):
    daemon = riffled(rules={"ids": rules})
    request = b"GET /gate.php HTTP/1.1\r\nAccept: */*\r\n\r\n"
    reply = daemon.ask("inspect", request, flow={"id": "f", **OUT})
    assert reply["alerts"][0].items() >= {"sid": 1, "gid": 1, "rev": 3, "msg": "Gate"}.items()
    rules.write_text("alert ip any any -> any any (flowbits:isset,other; sid:30;)\n" + RULES)
    assert daemon.ask("reload")["ok"]
    for flow, expected in [("f", [2]), ("g", [])]:
        buffers = {"http.stat_code": "200", "payload": "\0"}
        assert fired(daemon.ask("inspect", flow={"id": flow, **BACK}, buffers=buffers)) == expected
    assert code(daemon.ask("inspect", buffers={"http.url": ""})) == "bad_request"


def test_limits_are_reported(riffled):
    daemon = riffled()
    text = b'alert ip any any -> any any (pcre:"/^(a|aa)+$/"; sid:1;)'
    assert daemon.ask("load", text, set="ids", format="ids")["rules"] == 1
    reply = daemon.ask("inspect", set="ids", buffers={"payload": "a" * 99 + "!"})
    assert reply["incomplete"] == [{"rule": "1", "reason": "pcre limit"}]
    bomb = b"HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\n\r\n" + gzip.compress(bytes(1 << 20)) * 65
    http = {"base64": base64.b64encode(bomb).decode()}
    assert code(daemon.ask("inspect", set="ids", http=http)) == "too_large"


@pytest.mark.threads
def test_listener_reopens_its_file_and_drains(riffled, rules, tmp_path):
    alerts = tmp_path / "alerts.json"
    daemon = riffled(
        rules={"ids": rules}, options={"eve.address": "tcp:127.0.0.1:0", "eve.alerts": alerts}
    )
    with Client(daemon.listening("tcp", "EVE")) as suricata:
        suricata.write(b"broken\n" + GATE + GATE[:20])
        wait_until(alerts.read_bytes)
        old = alerts.rename(tmp_path / "alerts.json.1")
        daemon.signal(signal.SIGHUP)
        wait_until(alerts.exists)
        suricata.write(GATE[20:] + event("http", {"status": 200}) * 1000)
        wait_until(lambda: daemon.ask("stats")["eve_alerts"] == 1002)
        assert daemon.ask("stats")["eve_broken_lines"] == 1
        suricata.write(GATE)
        daemon.signal(signal.SIGTERM)
        assert daemon.process.wait(TIMEOUT_S) == 0
    assert sids(old.read_bytes()) == [1]
    assert sids(alerts.read_bytes()) == [1] + [2] * 1000 + [1]


def test_listener_counts_alerts_that_it_cannot_write(riffled, rules):
    daemon = riffled(
        rules={"ids": rules}, options={"eve.address": "tcp:127.0.0.1:0", "eve.alerts": "/dev/full"}
    )
    with Client(daemon.listening("tcp", "EVE")) as suricata:
        suricata.write(GATE)
        daemon.wait_for_log("losing alerts")
    assert daemon.ask("stats")["eve_lost_alerts"] == 1
