#!/usr/bin/python3
"""Compares riffle's alerts with those of a real Suricata, by flow and sid. It is not part of CI.

    debootstrap --include=suricata trixie /srv/trixie
    tests/ids/compare_suricata.py --root /srv/trixie --rules et-open.rules captures/*.pcap

Suricata's logs are kept in --cache, so only the first run with a rule file is slow.
"""

import argparse
import collections
import contextlib
import ipaddress
import itertools
import json
import os
import random
import re
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import traffic
from suricata import Suricata

sys.path.append(str(Path(__file__).parents[1]))
from harness import BUILD, Client, Daemon  # noqa: E402

SEPARATOR_SID = 2**32 - 1
ANYWHERE = ["--var", "HOME_NET=any", "--var", "EXTERNAL_NET=any"]


def flow_of(event):
    """The protocol and the two ends, in no order."""
    ends = [
        f"{ipaddress.ip_address(event[end + '_ip'])}:{event.get(end + '_port', 0)}"
        for end in ["src", "dest"]
    ]
    return " ".join([event.get("proto", "TCP"), *sorted(ends)])


def alerts_in(lines):
    """Maps each (flow, sid) to its alerts."""
    found = collections.defaultdict(list)
    for line in lines.splitlines():
        event = json.loads(line.decode("latin-1"))
        if event["event_type"] == "alert" and "src_ip" in event:
            found[flow_of(event), event["alert"]["signature_id"]].append(event)
    return found


def apart(options, inputs, separator, *command):
    """Runs one command on all inputs, since loading the rules takes longer than most of them. After
    each comes a separator from the far future, which ends all flows and raises an alert."""
    with tempfile.TemporaryDirectory() as folder:
        rule, between = Path(folder) / "separator.rules", Path(folder) / "separator"
        header = "alert ip 198.18.0.1 any -> 198.18.0.2 any"
        rule.write_text(f'{header} (content:"end"; sid:{SEPARATOR_SID};)\n')
        between.write_bytes(separator)
        command = [BUILD / "riffle", *command, "--rules", options.rules, "--rules", rule, *ANYWHERE]
        command += [path for own in inputs for path in [own, between]]
        output = subprocess.run(command, capture_output=True, check=False).stdout
    return re.split(rb'(?m)^.*"signature_id":%d,.*\n' % SEPARATOR_SID, output)[:-1]


def by_pcap(options, logs):
    packet = traffic.ip("198.18.0.1", "198.18.0.2", 253, b"end")
    separator = traffic.pcap([traffic.ethernet(packet)], start=2**32 - 9)
    return apart(options, logs, separator, "pcap", *options.flag)


def by_eve(options, logs):
    event = {
        "event_type": "alert",
        "payload": "ZW5k",
        "proto": "253",
        "src_ip": "198.18.0.1",
        "dest_ip": "198.18.0.2",
    }
    separator = json.dumps({"timestamp": "2106-01-01T00:00:00.0+0000", **event}).encode()
    return apart(options, logs.values(), separator, "eve")


def by_eve_alone(options, logs):
    """As for rules that Suricata does not have: the log holds no alert with the bytes."""
    with tempfile.TemporaryDirectory() as folder:
        copies = {capture: Path(folder, log.name) for capture, log in logs.items()}
        for capture, log in logs.items():
            lines = log.read_bytes().splitlines(keepends=True)
            kept = [line for line in lines if b'"event_type":"alert"' not in line]
            copies[capture].write_bytes(b"".join(kept))
        return by_eve(options, copies)


@contextlib.contextmanager
def sensor(options):
    """A daemon with three workers, and its folder."""
    with tempfile.TemporaryDirectory() as folder:
        settings = [f"packets.address=unix:{folder}/packets", f"packets.alerts={folder}/alerts"]
        settings += ["variables.HOME_NET=any", "variables.EXTERNAL_NET=any"]
        command = [BUILD / "riffled", "--listen", f"unix:{folder}/socket", "--workers", "3"]
        command += ["--rules", f"default={options.rules}"]
        command += [word for setting in settings for word in ["--option", setting]]
        daemon = Daemon(command, f"unix:{folder}/socket")
        try:
            daemon.wait_for_log("ready: ")
            yield daemon, Path(folder)
        finally:
            daemon.stop()


def by_listener(options, logs):
    """Each capture is one connection."""
    outputs = []
    with sensor(options) as (_, folder), (folder / "alerts").open("rb") as written:
        for capture in logs:
            with Client(f"unix:{folder}/packets") as client:
                client.write(capture.read_bytes())
                client.socket.shutdown(socket.SHUT_WR)
                client.reader.read()
            outputs.append(written.read())
    return outputs


def relay(client, flow, segments):
    """The sids that a proxy gets for a connection, by open and feed."""
    stream = client.ask("open", flow=flow)["stream"]
    replies = [
        client.ask("feed", data, stream=stream, direction=["to_server", "to_client"][side])
        for side, data in segments
    ]
    replies.append(client.ask("close", stream=stream))
    return [int(match["rule"]) for reply in replies for match in reply["matches"]]


def inspect(client, flow, segments):
    """The same by inspect, with what each side sends in one turn as one request."""
    back = {
        key.replace(*(["src", "dest"] if "src" in key else ["dest", "src"])): value
        for key, value in flow.items()
    }
    number, sids = random.getrandbits(62), []
    for side, turn in itertools.groupby(segments, lambda segment: segment[0]):
        own = [flow, back][side] | {
            "id": number,
            "proto": "tcp",
            "direction": ["to_server", "to_client"][side],
        }
        reply = client.ask("inspect", b"".join(data for _, data in turn), flow=own)
        sids += [alert["sid"] for alert in reply.get("alerts", [])]
    return sids


def by_proxy(options, logs):
    """Only TCP over IPv4 and Ethernet, with its handshake, is passed on and compared."""
    decide, outputs = relay if options.way == "feed" else inspect, []
    with sensor(options) as (daemon, _):
        client = daemon.connect()
        for capture in logs:
            events = [
                {
                    "event_type": "alert",
                    "proto": "TCP",
                    **flow,
                    "alert": {"signature_id": sid, "signature": ""},
                    "app_proto": "http"
                    if any(data.startswith(b"HTTP/") for _, data in segments)
                    else "failed",
                }
                for flow, segments in traffic.connections(capture.read_bytes())
                for sid in decide(client, flow, segments)
            ]
            outputs.append("\n".join(map(json.dumps, events)).encode())
    return outputs


WAYS = {
    "pcap": by_pcap,
    "listener": by_listener,
    "eve": by_eve,
    "eve-alone": by_eve_alone,
    "feed": by_proxy,
    "inspect": by_proxy,
}


def compare(options, logs):
    """Counts alerts by kind of traffic, as `both`, `missed` or `extra`."""
    counts = collections.defaultdict(collections.Counter)
    for (capture, log), output in zip(logs.items(), WAYS[options.way](options, logs), strict=True):
        theirs, ours = alerts_in(log.read_bytes()), alerts_in(output)
        if WAYS[options.way] is by_proxy:
            passed = {flow_of(flow) for flow, _ in traffic.connections(capture.read_bytes())}
            theirs = {key: alerts for key, alerts in theirs.items() if key[0] in passed}
        for key in sorted(theirs.keys() | ours.keys()):
            verdict = "missed" if key not in ours else "both" if key in theirs else "extra"
            event = (theirs.get(key) or ours[key])[0]
            app = event.get("app_proto", "failed")
            for kind in ["all", "http" if app.startswith("http") else "other"]:
                counts[kind][verdict] += 1
                counts[kind]["same"] += verdict == "both" and len(ours[key]) == len(theirs[key])
            if options.verbose and verdict != "both":
                print(verdict, capture.name, *key, app, event["alert"]["signature"])
    return counts


def riffle_seconds(options, capture):
    command = [
        BUILD / "riffle",
        "pcap",
        "--rules",
        options.rules,
        *ANYWHERE,
        *options.flag,
        capture,
    ]
    before = os.times()
    subprocess.run(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=False)
    return sum(os.times()[2:4]) - sum(before[2:4])


def race(options, suricata):
    """Each reads the same captures with one worker. riffle's start is its time for no packet."""
    start = riffle_seconds(options, os.devnull)
    for capture in options.captures:
        theirs, ours = suricata.seconds(capture), (start, riffle_seconds(options, capture) - start)
        print(
            f"{capture.name}, {capture.stat().st_size / 1e6:.0f} MB, in seconds of processor time"
        )
        for name, a, b in [
            ("start", theirs[0], ours[0]),
            ("packets", theirs[1], ours[1]),
            ("both", sum(theirs), sum(ours)),
        ]:
            print(f"{name:8} Suricata {a:6.2f}   riffle {b:6.2f}   {a / max(b, 0.01):.1f}x")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--root", default="/", help="a root that has Suricata installed")
    parser.add_argument("--rules", required=True, type=Path)
    parser.add_argument("--way", choices=WAYS, default="pcap")
    parser.add_argument("--cache", type=Path, default=BUILD / "suricata-logs")
    parser.add_argument("--set", action="append", default=[], help="a setting for Suricata")
    parser.add_argument("--flag", action="append", default=[], help="a flag for riffle pcap")
    parser.add_argument("--verbose", action="store_true", help="list each difference")
    parser.add_argument("--speed", action="store_true", help="compare speed instead")
    parser.add_argument("captures", nargs="+", type=Path)
    options = parser.parse_args()
    suricata = Suricata(options.root, options.rules, options.set)
    if options.speed:
        race(options, suricata)
        return
    counts = compare(options, suricata.logs(options.captures, options.cache))
    print(f"Suricata {suricata.version()}, {len(options.captures)} captures, by {options.way}")
    for kind, count in sorted(counts.items()):
        total = max(count["both"] + count["missed"], 1)
        print(
            f"{kind:6} {count['both']} of {total} found ({count['both'] / total:.2%}),",
            f"{count['extra']} too many ({count['extra'] / total:.2%}),",
            f"{count['same']} as often as Suricata",
        )


if __name__ == "__main__":
    main()
