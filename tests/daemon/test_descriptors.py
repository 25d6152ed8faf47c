"""Bytes that arrive as a descriptor."""

import os
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import SLOW_INPUT, SLOW_RULE, code, ends, line, wait_until

DATA = (b"." * 9973 + b"ushers") * 300
ENDLESS = 1 << 40


@pytest.fixture
def memfd():
    made = []

    def make(data=b"", size=0):
        made.append(os.memfd_create("input"))
        os.ftruncate(made[-1], size)
        os.write(made[-1], data)
        return made[-1]

    yield make
    for fd in made:
        os.close(fd)


def through_pipe(client, op, data, **fields):
    reading, writing = os.pipe()
    client.send(op, fd=reading, **fields)
    os.close(reading)
    with open(writing, "wb") as pipe:
        pipe.write(data)
    return client.receive()


def essence(reply):
    return {key: value for key, value in reply.items() if key != "scan_us"}


def test_files_and_pipes_give_what_a_payload_gives(riffled, words, memfd):
    mapped = riffled(rules={"words": words}).connect()
    copied = riffled(rules={"words": words}, options={"daemon.map_files": "no"}).connect()
    fd = memfd(DATA)
    batch = {"sizes": [9975, len(DATA) - 9975]}
    for fields in [
        {},
        {"count": True},
        {"report": "first"},
        {"max_matches": 400},
        {"start": True},
        batch,
    ]:
        expected = essence(mapped.ask("scan", DATA, **fields))
        assert expected.get("matches") or expected["counts"]
        assert essence(mapped.ask("scan", fd=fd, **fields)) == expected
        assert essence(copied.ask("scan", fd=fd, **fields)) == expected
        assert essence(through_pipe(mapped, "scan", DATA, **fields)) == expected


def test_feed_and_load_take_descriptors(riffled, memfd):
    client = riffled().connect()
    assert client.ask("load", set="words", format="list", fd=memfd(b"abcd\n"))["rules"] == 1
    stream = client.ask("open", set="words")["stream"]
    found = ends(client.ask("feed", stream=stream, fd=memfd(DATA + b"a")))
    found += ends(through_pipe(client, "feed", b"b", stream=stream))
    ours, theirs = socket.socketpair()
    with ours, theirs:
        ours.sendall(b"c")
        ours.shutdown(socket.SHUT_WR)
        found += ends(client.ask("feed", stream=stream, fd=theirs.fileno()))
    found += ends(client.ask("feed", stream=stream, fd=memfd(b"d")))
    found += ends(client.ask("close", stream=stream))
    assert found == [("1", len(DATA) + 4)]


def test_a_file_may_pass_the_payload_limit_and_its_holes_take_no_memory(riffled, words, memfd):
    client = riffled(rules={"words": words}, options={"limits.max_payload": "1K"}).connect()
    fd = memfd(b"his", size=24 << 20)
    os.pwrite(fd, b"his", 16 << 20)
    reply = client.ask("scan", fd=fd, start=True)
    assert [match["start"] for match in reply["matches"]] == [0, 16 << 20]
    assert os.fstat(fd).st_blocks * 512 < 8 << 20
    assert os.lseek(fd, 0, os.SEEK_CUR) == 3
    assert code(through_pipe(client, "scan", b"x" * 2000, start=True)) == "too_large"


@pytest.mark.threads
@pytest.mark.parametrize("mapped", ["yes", "no"])
def test_a_file_that_shrinks_fails_its_own_scan(riffled, words, memfd, mapped):
    daemon = riffled(rules={"words": words}, options={"daemon.map_files": mapped})
    client, fd = daemon.connect(), memfd(size=ENDLESS)
    for at in range(0, 1 << 30, 1 << 21):  # Too many holes to cover, so the file itself is read.
        os.pwrite(fd, b"x", at)
    client.send("scan", fd=fd)
    wait_until(
        lambda: daemon.ask("stats")["buffered_bytes"] > 1 << 19 or "memfd:input" in maps(daemon)
    )
    os.ftruncate(fd, 0)
    assert code(client.receive()) == "io_error"
    assert ends(client.ask("scan", data="he")) == [("1", 2)]


def maps(daemon):
    with open(f"/proc/{daemon.process.pid}/maps") as file:
        return file.read()


@pytest.mark.threads
def test_silent_pipes_hold_up_nobody_and_end_with_their_clients(riffled, words):
    daemon = riffled(rules={"words": words})
    reading, writing = os.pipe()
    clients = [daemon.connect() for _ in range(20)]
    for client in clients:
        client.send("scan", fd=reading)
    wait_until(lambda: daemon.ask("stats")["running_requests"] >= 20)
    assert len(ends(daemon.ask("scan", DATA))) == 900
    for client in clients:
        client.close()
    wait_until(lambda: daemon.ask("stats")["errors"]["cancelled"] == 20)
    os.close(reading)
    os.close(writing)


def test_a_pipe_that_never_ends_times_out(riffled):
    client = riffled(options={"limits.stall_timeout": "300ms"}).connect()
    reading, writing = os.pipe()
    assert "stall_timeout" in client.ask("scan", fd=reading)["error"]["message"]
    client.send("scan", fd=reading, timeout_ms=50)
    os.close(reading)
    with ThreadPoolExecutor() as pool, pytest.raises(BrokenPipeError):
        reply = pool.submit(client.receive)
        while True:
            os.write(writing, b"x" * 4096)
    assert code(reply.result()) == "timeout"
    os.close(writing)


def test_a_stream_closes_when_a_feed_fails(riffled, memfd):
    client = riffled(options={"limits.scan_timeout": "20ms"}).connect()
    stream = client.ask("open")["stream"]
    assert code(client.ask("feed", stream=stream, fd=memfd(size=ENDLESS))) == "timeout"
    assert "not open" in client.ask("feed", stream=stream, data="x")["error"]["message"]


@pytest.mark.parametrize("kind", ["unix", "tcp"])
def test_a_client_that_leaves_cancels_its_scan(riffled, memfd, kind):
    daemon = riffled("--listen", "tcp:127.0.0.1:0")
    if kind == "unix":
        client = daemon.connect()
        client.send("scan", fd=memfd(size=ENDLESS))
    else:
        daemon.ask("load", set="slow", format="pat", data=SLOW_RULE)
        client = daemon.connect(daemon.listening("tcp"))
        client.send(
            "scan", SLOW_INPUT * 5000, set="slow", threads=1, sizes=[len(SLOW_INPUT)] * 5000
        )
    wait_until(lambda: daemon.ask("stats")["running_requests"])
    client.close()
    wait_until(lambda: daemon.ask("stats")["errors"]["cancelled"] == 1)


def test_each_descriptor_goes_with_its_own_request(riffled, words, memfd):
    client = riffled(rules={"words": words}).connect()
    socket.send_fds(client.socket, [line("ping")], [memfd(b"he")])
    socket.send_fds(client.socket, [line("scan", fd=True, colour=1)], [memfd(b"she")])
    socket.send_fds(client.socket, [line("scan", fd=True) * 2], [memfd(b"his"), memfd(b".his")])
    client.write(line("scan", fd=True))
    assert [code(client.receive()), code(client.receive())] == ["ok", "bad_request"]
    assert [ends(client.receive()), ends(client.receive())] == [[("3", 3)], [("3", 4)]]
    assert code(client.receive()) == "bad_request"


def test_descriptors_that_cannot_be_read_are_refused(riffled, tmp_path, words):
    client = riffled().connect()
    reading, writing = os.pipe()
    for fd in [
        os.open(tmp_path, os.O_RDONLY),
        os.open(words, os.O_WRONLY),
        os.open(words, os.O_PATH),
        writing,
    ]:
        assert code(client.ask("scan", fd=fd)) == "bad_request"
        os.close(fd)
    os.close(reading)


@pytest.mark.parametrize("kind", [socket.SOCK_SEQPACKET, socket.SOCK_DGRAM])
def test_a_socket_of_messages_is_refused(riffled, kind):
    ours, theirs = socket.socketpair(socket.AF_UNIX, kind)
    with ours, theirs:
        assert code(riffled().ask("scan", fd=theirs.fileno())) == "bad_request"


def test_a_pipe_in_packet_mode_is_read_whole(riffled, words):
    reading, writing = os.pipe2(os.O_DIRECT)
    for part in [b"us", b"he", b"rs"]:
        os.write(writing, part)
    os.close(writing)
    reply = riffled(rules={"words": words}).ask("scan", fd=reading)
    os.close(reading)
    assert ends(reply) == [("1", 4), ("2", 4), ("4", 6)]
