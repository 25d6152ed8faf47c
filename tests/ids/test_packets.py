"""Captures through the real programs: `riffle pcap`, `riffle scan` and the daemon's listener."""

import gzip
import json
import random
import select
import socket
import subprocess
from itertools import pairwise

import pytest
from harness import BUILD, ROUNDS, TIMEOUT_S, Client, wait_until
from packet_cases import CASES, DATAGRAM, GET, OK, RULES, answer
from traffic import CLIENT, SERVER, Tcp, ether_type, ethernet, ip, pcap, pcapng

GATE = Tcp().talk(GET, OK)


@pytest.fixture
def rules(tmp_path):
    path = tmp_path / "local.rules"
    path.write_text(RULES)
    return path


def run(rules, capture, *flags):
    command = [BUILD / "riffle", "pcap", "--rules", rules, *flags]
    return subprocess.run(command, input=capture, capture_output=True, timeout=TIMEOUT_S)


def sids(lines):
    return sorted(json.loads(line)["alert"]["signature_id"] for line in lines.splitlines())


@pytest.mark.parametrize("name", CASES)
def test_case(rules, name):
    packets, expected = CASES[name]
    result = run(rules, pcap(map(ethernet, packets)))
    assert (result.returncode, sids(result.stdout)) == (0, expected), result.stderr


FORMS = {
    "big-endian": pcap(GATE.frames(), order=">"),
    "pcapng": pcapng(GATE.frames()),
    "gzip": gzip.compress(pcapng(GATE.frames())),
    "restarted": pcap(GATE.frames()[:4]) + pcap(GATE.packets[4:], link=101),
    "two vlans": pcap(ethernet(packet, (5, 6)) for packet in GATE.packets),
    "cooked": pcap((bytes(14) + ether_type(one) + one for one in GATE.packets), link=113),
    "cooked 2": pcap((ether_type(one) + bytes(18) + one for one in GATE.packets), link=276),
    "loopback": pcap((b"\2\0\0\0" + one for one in GATE.packets), link=0),
}


@pytest.mark.parametrize("name", FORMS)
def test_form_of_capture(rules, name):
    result = run(rules, FORMS[name], "-")
    assert (result.returncode, sids(result.stdout)) == (0, [10, 11]), result.stderr


def test_alert_has_its_sender_and_its_transaction(rules):
    request = b"GET /gate.php?\xff\x1b HTTP/1.1\r\nHost: a\r\n\r\n"
    first, second = map(
        json.loads, run(rules, pcap(Tcp().talk(request, OK).frames())).stdout.splitlines()
    )
    ends = {"src_ip": CLIENT, "src_port": 40000, "dest_ip": SERVER, "dest_port": 80}
    assert first.items() >= {**ends, "proto": "TCP", "app_proto": "http", "tx_id": 0}.items()
    assert first["timestamp"] == "2023-11-14T22:13:20.000400+0000"
    assert first["http"]["url"] == "/gate.php?\xff\x1b"
    assert (second["src_ip"], second["flow"], second["http"]["status"]) == (SERVER, ends, 200)
    assert first["flow_id"] == second["flow_id"]


@pytest.mark.parametrize(
    ("capture", "words", "expected"),
    [
        (pcap(GATE.frames()[:6])[:-9], "cut short after packet 5", [10]),
        (pcapng(GATE.frames())[:-9], "cut short after packet 10", [10, 11]),
        (gzip.compress(pcap(GATE.frames()))[:-4], "cut short after packet 10", [10, 11]),
        (pcap(GATE.frames()) + b"\xff" * 16, "damaged after packet 10", [10, 11]),
        (pcap([b"a"], link=127), "IEEE802_11_RADIO (127) is not supported", []),
        (b"<html>not found</html>", "not a capture", []),
        (b"", "empty", []),
    ],
    ids=range(7),
)
def test_damage_is_named_and_what_precedes_it_is_read(rules, tmp_path, capture, words, expected):
    (tmp_path / "a.pcap").write_bytes(capture)
    result = run(rules, None, tmp_path / "a.pcap")
    assert (result.returncode, sids(result.stdout)) == (2, expected)
    assert b"a.pcap: " in result.stderr and words.encode() in result.stderr


def test_flows_go_on_into_the_next_file_unless_time_goes_back(rules, tmp_path):
    (tmp_path / "1").write_bytes(pcap(GATE.frames()[:5], start=100))
    for start, expected in [(101, [10, 11]), (50, [10])]:
        (tmp_path / "2").write_bytes(pcap(GATE.frames()[5:], start=start))
        assert sids(run(rules, None, tmp_path / "1", tmp_path / "2").stdout) == expected


def interleaved(flows):
    order = sorted((at, which) for which, own in enumerate(flows) for at in range(len(own)))
    return [ethernet(flows[which][at]) for at, which in order]


LATE = Tcp().talk(GET, answer(b"MZ" + bytes(5000) + b"payload")).packets
LIMITS = {
    "--body-limit=4K": (LATE, [10, 11], "913  Bytes past body_limit"),
    "--stream-depth=2K": (LATE, [10, 11], "Bytes past stream_depth"),
    "--max-memory=1K": (LATE, [], "Flows ended early"),
    "--midstream": (GATE.packets[3:], [10, 11], "2 alerts"),
    "--max-flows=9": (CASES["after a gap"][0], [1], "8  Bytes missing from TCP streams"),
    "--max-flows=8": (CASES["a fragment is missing"][0], [], "2  IP fragments that were never"),
    "--max-flows=7": (CASES["udp"][0], [4], "1  Flows of other protocols"),
}


@pytest.mark.parametrize("flag", LIMITS)
def test_what_is_left_out_is_counted(rules, flag):
    packets, expected, words = LIMITS[flag]
    result = run(rules, pcap(map(ethernet, packets)), flag)
    assert set(sids(result.stdout)) - {10} == set(expected) - {10}
    assert words in result.stderr.decode()


def test_midstream_counts_as_established_when_asked(rules):
    capture = pcap(map(ethernet, CASES["no handshake, not established"][0]))
    assert b"1  TCP flows without a handshake" in run(rules, capture).stderr
    assert sids(run(rules, capture, "--midstream").stdout) == [1, 2]


def test_a_flood_of_new_flows_does_not_push_out_an_established_one(rules):
    flood = [Tcp(client_port=port).packets[0] for port in range(1, 500)]
    capture = pcap(map(ethernet, GATE.packets[:5] + flood + GATE.packets[5:]))
    assert sids(run(rules, capture, "--max-flows=20").stdout) == [10, 11]


def test_many_transactions_on_one_connection(rules):
    lasting = Tcp().talk(*[GET, OK] * 600).packets
    unanswered = Tcp(client_port=9).talk(GET * 2000).packets
    result = run(rules, pcap(map(ethernet, lasting + unanswered)))
    assert sids(result.stdout) == [10] * 2600 + [11] * 600
    assert b"gave up" not in result.stderr


def scrambled(chance, port):
    """One conversation in random segments, some of them late, repeated or overlapping."""
    tcp = Tcp(client_port=port)
    upload = b"POST /a.exe HTTP/1.1\r\nContent-Length: 3006\r\n\r\n" + bytes(3000) + b"secret"
    for side, data in enumerate([GET + upload, answer(b"MZ" + bytes(4000) + b"payload") + OK]):
        cuts = sorted({0, len(data), *chance.choices(range(len(data)), k=chance.randrange(20))})
        pieces = [(at, end + chance.choice([0, 0, 9])) for at, end in pairwise(cuts)]
        pieces += chance.choices(pieces, k=3)
        for at, end in sorted(pieces, key=lambda piece: piece[0] + chance.randrange(900)):
            tcp.segment(side, data[at:end], at)
        tcp.segment(1 - side)
    return tcp.close().packets


@pytest.mark.threads
@pytest.mark.parametrize("seed", range(ROUNDS))
def test_segments_and_threads_change_no_alert(rules, tmp_path, seed):
    chance = random.Random(seed)
    limit = "threshold:type threshold, track by_src, count 7, seconds 60"
    rules.write_text(
        RULES + f'alert http any any -> any any (http.uri; content:"gate"; {limit}; sid:99;)'
    )
    path = tmp_path / "a.pcap"
    path.write_bytes(pcap(interleaved([scrambled(chance, port) for port in range(2000, 2140)])))
    alone = run(rules, None, path).stdout
    assert sids(alone) == sorted([10, 11, 11, 12, 13, 14] * 140 + [99] * 20)
    assert run(rules, None, path, "--threads=3").stdout == alone


def test_a_live_pipe_alerts_before_it_ends(rules):
    command = [BUILD / "riffle", "pcap", "--rules", rules, "-"]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen(command, bufsize=0, **pipes) as process:
        try:
            process.stdin.write(pcap(Tcp(9).segment(0, b"attack").frames()))
            assert select.select([process.stdout], [], [], TIMEOUT_S)[0]
            assert sids(process.stdout.readline()) == [1]
        finally:
            process.terminate()
        assert process.stdout.read() == b"" and b"1 alert from 4 packets" in process.stderr.read()
    assert process.returncode == 0


@pytest.mark.parametrize(
    ("content", "status", "expected"),
    [
        (pcap(GATE.frames()), 1, ["10", "11"]),
        (pcap([ethernet(ip(CLIENT, SERVER, 17, DATAGRAM))] * 2)[:-1], 2, ["4"]),
        (GET + answer(b"MZ payload"), 1, ["10", "11", "12"]),
        (b"an attack", 1, ["1"]),
        (b"GET / HTTP/1.1\r\n\r\n", 0, []),
    ],
    ids=["capture", "cut capture", "http", "other", "clean"],
)
def test_scan_knows_captures_and_http(rules, content, status, expected):
    command = [BUILD / "riffle", "scan", "--json", "--rules", rules, "-"]
    result = subprocess.run(command, input=content, capture_output=True, timeout=TIMEOUT_S)
    found = [line["rule"] for line in map(json.loads, result.stdout.splitlines()) if "end" in line]
    assert (result.returncode, found) == (status, expected), result.stderr


def sensor(riffled, rules, **options):
    alerts = rules.with_name("alerts.json")
    options = {"address": "tcp:127.0.0.1:0", "alerts": alerts, **options}
    options = {f"packets.{key}": value for key, value in options.items()}
    daemon = riffled("--workers", "3", rules={"ids": rules}, options=options)
    return daemon, daemon.listening("tcp", "packets"), alerts


@pytest.mark.threads
def test_listener_keeps_flows_through_a_reload(riffled, rules):
    daemon, address, alerts = sensor(riffled, rules)
    frames = interleaved(
        [Tcp(client_port=port).talk(GET, OK).packets for port in range(2000, 2100)]
    )
    capture = pcap(frames)
    cut = len(pcap(frames[:500])) + 7
    with Client(address) as feed:
        feed.write(capture[:cut])
        wait_until(lambda: daemon.ask("stats")["pcap_alerts"] == 100)
        assert daemon.ask("stats")["pcap_open_flows"] == 100
        rules.write_text(RULES.replace("sid:11", "sid:111"))
        assert daemon.ask("reload")["ok"]
        feed.write(capture[cut:])
        feed.write(pcap(Tcp(9).segment(0, b"attack").frames(), header=False))
        wait_until(lambda: daemon.ask("stats")["pcap_alerts"] == 201)
    wait_until(lambda: daemon.ask("stats")["pcap_feeds"] == 0)
    assert sids(alerts.read_bytes()) == [1] + [10] * 100 + [111] * 100
    stats = daemon.ask("stats")
    assert (stats["pcap_packets"], stats["pcap_flow_bytes"], stats["pcap_broken_feeds"]) == (
        1004,
        0,
        0,
    )


def test_listener_names_a_cut_feed_and_keeps_its_limits(riffled, rules):
    daemon, address, alerts = sensor(riffled, rules, max_feeds=1, max_memory="60K")
    waiting = [Tcp(9, port).segment(0, bytes(1000)).packets for port in range(2000, 2300)]
    with Client(address) as feed, Client(address) as another:
        feed.write(pcap(ethernet(one) for flow in waiting for one in flow))
        wait_until(lambda: daemon.ask("stats")["pcap_packets"] == 1200)
        stats = daemon.ask("stats")
        assert 0 < stats["pcap_flow_bytes"] <= 60 << 10 and stats["pcap_evicted_flows"] > 200
        another.write(pcap([]))
        assert another.reader.read() == b""
        feed.write(pcap(GATE.frames(), header=False)[:-1])
        feed.socket.shutdown(socket.SHUT_WR)
        assert feed.reader.read() == b""
    daemon.wait_for_log("max_feeds")
    assert sids(alerts.read_bytes()) == [10, 11]
    assert daemon.ask("stats")["pcap_broken_feeds"] == 1
