"""Hostile and ordinary clients together, on every listener, among reloads. The ordinary ones lose
no request, and memory stays within what docs/security.md states. RIFFLE_ROUNDS makes it longer."""

import contextlib
import gzip
import os
import random
import re
import socket
import struct
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import listeners
import pytest
from harness import ROUNDS, line, tls_context, wait_until
from listeners import LISTENERS, SECRET, Peer

MIB = 1 << 20
MAX_BUFFERED, RESERVE = 32 * MIB, 16 * MIB
KEPT = 12  # The connections that each hostile thread leaves open.
BOMB = gzip.compress(gzip.compress(bytes(64 * MIB), 1))
NATIVE, HTTP = LISTENERS[:2]


def hoard(peer, chance):
    peer.write(peer.frame(b"." * chance.choice([60_000, MIB, 6 * MIB]))[:-10])


def garble(peer, chance):
    request = bytearray(peer.frame(b"." * chance.randrange(200) + SECRET) * 3)
    for _ in range(3):
        request[chance.randrange(len(request))] = chance.randrange(256)
    peer.write(request + chance.randbytes(chance.randrange(3000)))


def never_read(peer, chance):
    peer.write(peer.frame(b"x") + peer.frame(b"x") * 500)


def vanish(peer, chance):
    request = peer.frame(b"." * chance.randrange(MIB))
    peer.write(request[: chance.randrange(len(request))])
    peer.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    peer.close()


def pass_descriptors(peer, chance):
    reading, writing = os.pipe()
    try:
        if peer.socket.family == socket.AF_UNIX:
            socket.send_fds(peer.socket, [line("scan", fd=True)], [reading, writing] * 50)
    finally:
        os.close(reading)
        os.close(writing)


def amplify(peer, chance):
    """Small requests that would take far more memory than their size."""
    if peer.listener is HTTP:
        head = b"POST /v1/scan/default HTTP/1.1\r\nContent-Encoding: gzip, gzip\r\n"
        peer.write(head + b"Content-Length: %d\r\n\r\n" % len(BOMB) + BOMB)
    elif peer.listener is NATIVE:
        dense = line("scan", b"a" * 200_000, set="dense", max_matches=10_000_000)
        peer.write(chance.choice([dense, line("ping", id=[{}] * 100_000), line("open") * 2000]))
    else:
        peer.write(b'{"event_type":"x","a":[' + b"{}," * 300_000 + b"{}]}\n")


def connect(daemon, listener, chance, context):
    transport = chance.choice(["unix", "unix", "tcp", "tcp", "tls"])
    return Peer(daemon, listener, transport, context if transport == "tls" else None)


def be_hostile(daemon, context, seed, stop):
    chance, kept, done = random.Random(seed), [], Counter()
    while not stop.wait(0.005):
        trouble = chance.choice(
            [hoard, hoard, garble, never_read, vanish, pass_descriptors, amplify]
        )
        kept.append(connect(daemon, chance.choice(LISTENERS), chance, context))
        kept[-1].socket.settimeout(0.2)
        with contextlib.suppress(OSError):
            trouble(kept[-1], chance)
        done["hostile"] += 1
        if len(kept) > KEPT:
            kept.pop(chance.randrange(len(kept))).close()
    for peer in kept:
        peer.close()
    return done


def be_ordinary(daemon, context, listener, stop):
    chance, done = random.Random(repr(listener)), Counter()
    while not stop.is_set():
        with connect(daemon, listener, chance, context) as peer:
            for _ in range(chance.randrange(1, 10)):
                found = listener.is_feed or chance.random() < 0.5
                outcome = peer.scan(b"." * chance.randrange(1, 50_000) + SECRET * found)
                assert outcome.kind == ("found" if found else "clean"), (listener, outcome)
                done[repr(listener)] += 1
                stop.wait(0.005)
    return done


def memory(daemon, field):
    status = Path(f"/proc/{daemon.process.pid}/status").read_text()
    return int(re.search(rf"{field}:\s*(\d+)", status)[1]) << 10


@pytest.mark.threads
def test_soak(riffled, certificates):
    options = {"limits.max_buffered": MAX_BUFFERED, "limits.stall_timeout": "20s"}
    # ASan keeps freed memory out of use for a while, which would count as the daemon's.
    quarantine = os.environ.get("ASAN_OPTIONS", "") + ":quarantine_size_mb=16"
    environment = {**os.environ, "ASAN_OPTIONS": quarantine}
    with tempfile.TemporaryDirectory(prefix="riffle-") as folder, ThreadPoolExecutor(16) as pool:
        daemon = listeners.start(riffled, Path(folder), options, certificates, env=environment)
        admin, context, stop = daemon.connect(), tls_context(certificates), threading.Event()
        assert admin.ask("load", set="dense", format="list", data="a\n" * 20)["ok"]
        descriptors = len(os.listdir(f"/proc/{daemon.process.pid}/fd"))
        before, most_held, reloads = memory(daemon, "VmRSS"), 0, 0
        clients = [pool.submit(be_hostile, daemon, context, seed, stop) for seed in range(4)]
        clients += [pool.submit(be_ordinary, daemon, context, one, stop) for one in LISTENERS]
        try:
            until = time.monotonic() + 3 * ROUNDS
            while not any(client.done() for client in clients):
                assert admin.ask("reload")["ok"]
                reloads += 1
                stats = admin.ask("stats")
                most_held = max(most_held, stats["buffered_bytes"])
                if time.monotonic() > until and stats["errors"]["overloaded"]:
                    break
                time.sleep(0.05)
        finally:
            stop.set()
        done = sum((client.result() for client in clients), Counter())
        grown = memory(daemon, "VmHWM") - before
        print(f"{dict(done)}, {reloads} reloads, errors {stats['errors']}")
        print(f"held at most {most_held / MIB:.0f} MiB, and grew by {grown / MIB:.0f} MiB")

        assert all(done[repr(listener)] for listener in LISTENERS)
        assert most_held <= MAX_BUFFERED + RESERVE
        # A sanitizer copies at each realloc(), and has shadow memory of up to four times the size.
        maps = Path(f"/proc/{daemon.process.pid}/maps").read_text()
        factor = 16 if "tsan" in maps else 6 if "asan" in maps else 2
        assert grown <= factor * (MAX_BUFFERED + RESERVE)
        wait_until(lambda: admin.ask("stats")["connections"] == 1)
        stats = admin.ask("stats")
        assert stats["streams"] == 0 and stats["buffered_bytes"] < 100
        wait_until(lambda: len(os.listdir(f"/proc/{daemon.process.pid}/fd")) <= descriptors)
