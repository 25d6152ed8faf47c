"""What the connection layer gives every listener: TLS, rights, limits, timeouts, back-pressure and
draining."""

import contextlib
import os
import select
import signal
import socket
import struct
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import listeners
import pytest
from harness import TIMEOUT_S, tls_context, wait_until
from listeners import LISTENERS, REPLYING, SECRET, Peer

every = pytest.mark.parametrize("listener", LISTENERS, ids=repr)
replying = pytest.mark.parametrize("listener", REPLYING, ids=repr)


@pytest.fixture(scope="module")
def daemon_with(module_riffled, certificates):
    """Gives the daemon that has these limits, once it has no clients. Tests share it."""
    started = {}
    with tempfile.TemporaryDirectory(prefix="riffle-") as top:

        def get(more=None, **limits):
            options = {f"limits.{key}": value for key, value in limits.items()} | (more or {})
            if (key := str(options)) not in started:
                folder = Path(tempfile.mkdtemp(dir=top))
                started[key] = listeners.start(module_riffled, folder, options, certificates)
            wait_until(lambda: started[key].ask("stats").get("connections") == 1)
            return started[key]

        yield get


def assert_refused(peer, code, key):
    """The peer is told as much as its protocol can say."""
    outcome = peer.outcome()
    assert outcome.kind == ("closed" if peer.listener.is_feed else "error"), outcome
    if peer.listener.names_limits:
        assert outcome.text.startswith(code) and key in outcome.text


def held(daemon):
    return daemon.ask("stats")["buffered_bytes"]


@every
@pytest.mark.threads
@pytest.mark.parametrize("transport", ["unix", "tcp", "tls"])
def test_requests_of_any_size_and_cut(daemon_with, certificates, listener, transport):
    context = tls_context(certificates) if transport == "tls" else None
    with Peer(daemon_with(), listener, transport, context) as peer:
        for byte in peer.frame(b"a " + SECRET):
            peer.write(bytes([byte]))
        assert peer.outcome().kind == "found"
        assert peer.scan(b"." * 3_000_000 + SECRET).kind == "found"
        peer.write(b"".join(peer.frame(b"." * size + SECRET) for size in [0, 70_000, 9] * 5))
        assert [peer.outcome().kind for _ in range(15)] == ["found"] * 15
        assert listener.is_feed or peer.scan(b"nothing").kind == "clean"


@every
def test_a_peer_may_shut_its_side_first(daemon_with, listener):
    with Peer(daemon_with(), listener) as peer:
        peer.write(peer.frame(SECRET) + peer.frame(b"." * 600_000 + SECRET))
        peer.socket.shutdown(socket.SHUT_WR)
        assert [peer.outcome().kind for _ in range(2)] == ["found"] * 2
        assert peer.has_closed()


@replying
def test_a_request_that_is_cut_short_is_never_clean(daemon_with, listener):
    for size in [100, 900_000]:
        with Peer(daemon_with(), listener) as peer:
            peer.write(peer.frame(b"." * size + SECRET)[:-20])
            peer.socket.shutdown(socket.SHUT_WR)
            assert peer.outcome().kind == "error"


@every
@pytest.mark.threads
def test_peers_that_vanish_leave_nothing_behind(daemon_with, listener):
    daemon = daemon_with()
    for cut in [1, 30, 200_000, 700_000, None]:
        with Peer(daemon, listener) as peer:
            peer.write(peer.frame(b"." * 1_000_000 + SECRET)[:cut])
            peer.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    wait_until(lambda: daemon.ask("stats")["connections"] == 1)
    assert held(daemon) < 100


@every
def test_rights_are_checked_before_a_body_is_held(daemon_with, listener):
    daemon = daemon_with({"access.scan_user": os.getuid()})
    with Peer(daemon, listener) as peer:
        peer.write(peer.frame(b"." * 1_000_000)[:-100])
        assert_refused(peer, "forbidden", "[access]")
        assert held(daemon) < 10_000
    with Peer(daemon, listener, "unix") as peer:
        assert peer.scan(SECRET).kind == "found"


@replying
def test_max_payload(daemon_with, listener):
    with Peer(daemon_with(max_payload="1K"), listener) as peer:
        assert peer.scan(b"." * 1018 + SECRET).kind == "found"
        peer.write(peer.frame(b"." * 1025)[:-500])
        assert_refused(peer, "too_large", "max_payload")


@replying
def test_max_buffered(daemon_with, listener):
    daemon = daemon_with(max_buffered="1M")
    with Peer(daemon, listener) as peer:
        peer.write(peer.frame(b"." * 1_100_000))
        assert_refused(peer, "too_large", "max_buffered")
    with Peer(daemon, LISTENERS[0]) as hog, Peer(daemon, listener) as late:
        rest = hog.frame(b"." * 1_000_000 + SECRET)
        hog.write(rest[:-1])
        wait_until(lambda: held(daemon) > 1_000_000)
        assert late.scan(b"." * 50_000 + SECRET).kind == "found"
        late.write(late.frame(b"." * 300_000))
        assert_refused(late, "overloaded", "max_buffered")
        hog.write(rest[-1:])
        assert hog.outcome().kind == "found"


@every
def test_max_connections(daemon_with, listener):
    daemon = daemon_with(max_connections=3)
    with contextlib.ExitStack() as stack:
        peers = []

        def admit_one():
            peer = stack.enter_context(Peer(daemon, listener))
            return peer.scan(SECRET).kind == "found" and peer

        while len(peers) < 3:
            peers.append(wait_until(admit_one))
        late = stack.enter_context(Peer(daemon, listener))
        late.write(late.frame(SECRET))
        assert_refused(late, "overloaded", "max_connections")
        assert peers[0].scan(SECRET).kind == "found"


@pytest.mark.parametrize("listener", [one for one in LISTENERS if one.has_requests], ids=repr)
def test_a_trickle_meets_stall_timeout(daemon_with, listener):
    with Peer(daemon_with(stall_timeout="300ms"), listener) as peer:
        request = peer.frame(b"." * 30_000)
        peer.write(request[:300])
        for byte in request[300:4000]:
            if select.select([peer.socket], [], [], 0.02)[0]:
                break
            with contextlib.suppress(ConnectionError):
                peer.write(bytes([byte]))
        assert_refused(peer, "timeout", "stall_timeout")


@every
def test_a_handshake_meets_stall_timeout(daemon_with, listener):
    with Peer(daemon_with(stall_timeout="300ms"), listener, "tls") as peer:
        peer.write(b"\x16\x03\x01\x02\x00\x01")
        assert peer.has_closed()


@every
def test_idle_timeout(daemon_with, listener):
    with Peer(daemon_with(idle_timeout="300ms"), listener) as peer:
        assert_refused(peer, "timeout", "idle_timeout")
        assert peer.has_closed()


@replying
def test_a_peer_that_never_reads_is_held_back_and_then_dropped(daemon_with, listener):
    daemon = daemon_with(max_buffered="256K", stall_timeout="500ms")

    def flood(peer):
        peer.write(peer.frame(SECRET))
        requests = peer.frame(SECRET) * 100
        while True:
            peer.write(requests)

    with Peer(daemon, listener, "unix") as deaf, ThreadPoolExecutor() as pool:
        writing = pool.submit(flood, deaf)
        while not writing.done():
            assert held(daemon) < 300_000
            time.sleep(0.05)
        assert isinstance(writing.exception(), ConnectionError)


@contextlib.contextmanager
def stopped(daemon):
    """The daemon sees nothing of what happens meanwhile until all of it has."""
    daemon.signal(signal.SIGSTOP)
    os.waitid(os.P_PID, daemon.process.pid, os.WSTOPPED)
    try:
        yield
    finally:
        daemon.signal(signal.SIGCONT)


@contextlib.contextmanager
def lingering_socket():
    """A socket whose last close() waits for longer than any test, since its peer does not read."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        with socket.create_connection(server.getsockname()) as sender, server.accept()[0]:
            sender.setblocking(False)
            with contextlib.suppress(BlockingIOError):
                while True:
                    sender.send(bytes(65536))
            linger = struct.pack("ii", 1, 10 * TIMEOUT_S)
            sender.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
            yield sender


@every
@pytest.mark.parametrize("read", [True, False], ids=["read", "unread"])
def test_a_passed_descriptor_blocks_nothing(daemon_with, listener, read):
    daemon = daemon_with()
    with lingering_socket() as sender:
        with stopped(daemon), Peer(daemon, listener, "unix") as peer:
            if not read:
                # A read ends at a descriptor. The reply then fails, and the rest is never read.
                socket.send_fds(peer.socket, [peer.frame(SECRET)], [0])
            socket.send_fds(peer.socket, [peer.frame(SECRET)], [sender.fileno()])
            sender.close()
        wait_until(lambda: daemon.ask("stats")["connections"] == 1)
        with Peer(daemon, listener) as other:
            assert other.scan(SECRET).kind == "found"


@pytest.mark.threads
def test_a_drain_finishes_what_has_been_sent_and_ends(riffled):
    with tempfile.TemporaryDirectory(prefix="riffle-") as folder, contextlib.ExitStack() as stack:
        daemon = listeners.start(riffled, Path(folder), {"limits.drain_timeout": "0"})
        peers = [stack.enter_context(Peer(daemon, listener, "unix")) for listener in LISTENERS]
        idle = [stack.enter_context(Peer(daemon, listener)) for listener in LISTENERS]
        assert all(peer.scan(SECRET).kind == "found" for peer in peers + idle)
        with stopped(daemon):
            for peer in peers:
                peer.write(peer.frame(SECRET) + peer.frame(b"." * 50_000 + SECRET))
            daemon.signal(signal.SIGTERM)
        assert daemon.process.wait(TIMEOUT_S) == 0
        assert all(peer.outcome().kind == "found" for peer in peers + peers)
        assert all(peer.has_closed() for peer in peers + idle)
