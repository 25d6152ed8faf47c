"""Each limit gives its named error, and harms no other client."""

import os
import random
import resource
import select
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import ROUNDS, SLOW_INPUT, SLOW_RULE, Client, code, ends, line, wait_until


def refusal(reply):
    """The error's code, and the limit that its message names."""
    return reply["error"]["code"], reply["error"]["message"].split("(")[-1].split(")")[0]


@pytest.mark.parametrize(
    ("head", "tail"),
    [
        (line("scan", id=5, size=300_000), b"x" * 300_000),
        (b'{"op":"scan","id":5,"data":"' + b"x" * 1025, b"x" * 300_000 + b'"}\n'),
        (b'{"op":"scan","id":5,"base64":"' + b"x" * 1400, b'"}\n'),
    ],
    ids=["size", "data", "base64"],
)
def test_an_oversized_payload_is_refused_before_it_has_arrived(riffled, head, tail):
    client = riffled(options={"limits.max_payload": "1K"}).connect()
    client.write(head)
    reply = client.receive()
    assert (reply["id"], refusal(reply)) == (5, ("too_large", "max_payload"))
    client.write(tail)
    assert client.ask("scan", b"x" * 1024)["ok"]


def test_after_an_oversized_line_nothing_passes_for_a_request(riffled):
    client = riffled(options={"limits.max_line": "1K"}).connect()
    assert client.ask("scan", data="x" * 5000)["ok"]
    client.write(line("scan", line("ping") * 100_000, id="x" * 2000))
    assert refusal(client.receive()) == ("too_large", "max_line")
    assert client.receive() is None


def test_counted_limits(riffled, words):
    limits = {"batch": 2, "matches": 2, "streams": 1, "sets": 2, "rule_size": 20, "nesting": 2}
    options = {f"limits.max_{name}": value for name, value in limits.items()}
    client = riffled(rules={"words": words}, options=options).connect()
    assert refusal(client.ask("scan", b"abc", sizes=[1, 1, 1])) == ("too_large", "max_batch")
    reply = client.ask("scan", data="ushers", max_matches=10)
    assert (len(reply["matches"]), reply["truncated"]) == (2, True)
    stream = client.ask("open")["stream"]
    assert refusal(client.ask("open")) == ("overloaded", "max_streams")
    client.ask("close", stream=stream)
    assert client.ask("open")["ok"]

    def load(name, regex):
        return client.ask("load", set=name, format="pat", data=f"1:/{regex}/\n")

    assert refusal(load("a", "[ab]" * 6)) == ("too_large", "max_rule_size")
    assert refusal(load("a", "(((a+)b)c)")) == ("too_large", "max_nesting")
    assert load("a", "((a+)b)")["ok"]
    assert refusal(load("b", "b")) == ("too_large", "max_sets")


def test_compile_memory(riffled):
    client = riffled(options={"limits.max_compile_memory": "64K"}).connect()
    names = "".join(f"{number * 2654435761:x}.example\n" for number in range(8000))
    for kind, engine, text in [
        ("pat", "dfa", "1:/x[xy]{16}z/\n"),
        ("pat", "auto", "".join(f"{n}:/a{n}(?:b|cd){{30}}x+/\n" for n in range(300))),
        ("list", "auto", names),
        ("list", "ac", names),
        ("indicators", "auto", names),
    ]:
        reply = client.ask("load", set="a", format=kind, data=text, engine=engine)
        assert refusal(reply) == ("too_large", "max_compile_memory"), (kind, engine)


def test_connections(riffled):
    daemon = riffled(options={"limits.max_connections": 2})
    first, second, third = daemon.connect(), daemon.connect(), daemon.connect()
    assert refusal(third.ask("ping")) == ("overloaded", "max_connections")
    assert first.ask("ping")["ok"]
    second.close()
    wait_until(lambda: daemon.ask("ping")["ok"])


def test_peers_without_rights_get_only_half_of_the_connections(riffled):
    options = {"limits.max_connections": 130, "access.scan_user": os.getuid()}
    daemon = riffled("--listen", "tcp:127.0.0.1:0", options=options)
    strangers = [daemon.connect(daemon.listening("tcp")) for _ in range(140)]
    assert sum(client.ask("ping")["ok"] for client in strangers) == 65
    assert daemon.ask("scan", b"x")["ok"]


def test_max_connections_fits_the_limit_on_open_files(riffled):
    daemon = riffled(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (128, 128)))
    clients = [daemon.connect() for _ in range(97)]
    assert refusal(clients[-1].receive()) == ("overloaded", "max_connections")
    assert clients[-2].ask("ping")["ok"]


def test_memory_follows_the_bytes_received_and_has_a_total(riffled):
    daemon = riffled(options={"limits.max_buffered": "1M"})
    announcer, hog, late = daemon.connect(), daemon.connect(), daemon.connect()
    announcer.write(line("scan", size=1_000_000))
    hog.write(line("scan", size=1_000_001) + b"x" * 1_000_000)
    wait_until(lambda: daemon.ask("stats")["buffered_bytes"] >= 1_000_000)
    assert refusal(late.ask("scan", b"x" * 500_000)) == ("overloaded", "max_buffered")
    assert late.ask("scan", b"x" * 1460)["ok"]
    hog.write(b"x")
    assert hog.receive()["ok"]
    assert late.ask("scan", b"x" * 500_000)["ok"]


@pytest.mark.parametrize(
    ("limit", "sent"),
    [("idle_timeout", b""), ("stall_timeout", b'{"op"'), ("stall_timeout", line("scan", size=9))],
)
def test_idle_and_slow_peers(riffled, limit, sent):
    client = riffled(options={f"limits.{limit}": "50ms"}).connect()
    client.write(sent)
    assert refusal(client.receive()) == ("timeout", limit)
    assert client.receive() is None


def test_a_trickle_is_not_progress(riffled):
    client = riffled(options={"limits.stall_timeout": "200ms"}).connect()
    client.write(line("scan", size=1000))
    while not select.select([client.socket], [], [], 0.02)[0]:
        client.write(b"x")
    assert code(client.receive()) == "timeout"


def test_a_client_that_never_reads_is_held_back_and_then_dropped(riffled, words):
    options = {"limits.max_buffered": "1M", "limits.stall_timeout": "1s"}
    daemon = riffled(rules={"words": words}, options=options)
    deaf = daemon.connect()
    with ThreadPoolExecutor() as pool:
        writing = pool.submit(deaf.write, line("scan", b"he" * 500) * 20_000)
        while not writing.done():
            assert daemon.ask("stats")["buffered_bytes"] < 1 << 20
            select.select([], [], [], 0.05)
        assert isinstance(writing.exception(), ConnectionError)
    assert daemon.ask("stats")["requests"]["scan"] < 1000


@pytest.mark.threads
def test_an_expensive_small_request_does_not_stall_the_loop(riffled):
    daemon = riffled("--workers", "1")
    daemon.ask("load", set="slow", format="pat", data=SLOW_RULE)
    slow, quick = daemon.connect(), daemon.connect()
    slow.write(line("ping") + line("scan", SLOW_INPUT, set="slow") + line("ping", id=3))
    assert quick.ask("ping")["ok"]
    replies = [slow.receive() for _ in range(3)]
    assert (ends(replies[1]), replies[2]["id"]) == ([], 3)
    assert quick.ask("stats")["slow_small_requests"] >= 1


def test_an_undecided_rule_is_reported_and_counted(riffled):
    client = riffled().connect()
    client.ask("load", set="far", format="pat", data="1:/(x)=.*\\1;/s\n")
    reading, writing = os.pipe()
    client.send("scan", fd=reading, set="far")
    os.close(reading)
    with open(writing, "wb") as pipe:
        pipe.write(b"x=" + b"." * 300_000 + b"x;")
    assert [item["rule"] for item in client.receive()["incomplete"]] == ["1"]
    assert client.ask("stats")["sets"]["far"]["incomplete_scans"] == 1


def test_a_timeout_ends_a_batch_of_expensive_items(riffled):
    client = riffled().connect()
    client.ask("load", set="slow", format="pat", data=SLOW_RULE)
    sizes = [len(SLOW_INPUT)] * 5000
    reply = client.ask("scan", SLOW_INPUT * 5000, set="slow", sizes=sizes, timeout_ms=1, threads=1)
    assert refusal(reply) == ("timeout", "timeout_ms")


def test_running_out_of_descriptors(riffled, words):
    daemon = riffled()
    first = daemon.connect()
    with open(words) as file:
        assert first.ask("scan", fd=file.fileno())["ok"]
        pid = daemon.process.pid
        before = resource.prlimit(pid, resource.RLIMIT_NOFILE)
        most = max(map(int, os.listdir(f"/proc/{pid}/fd"))) + 3
        resource.prlimit(pid, resource.RLIMIT_NOFILE, (most, before[1]))
        clients = [daemon.connect() for _ in range(most)]
        assert code(clients[-1].receive()) == "overloaded"
        assert code(first.ask("scan", fd=file.fileno())) == "overloaded"
        for client in clients:
            client.close()
        wait_until(lambda: first.ask("scan", fd=file.fileno())["ok"])
    resource.prlimit(pid, resource.RLIMIT_NOFILE, before)
    assert daemon.ask("ping")["ok"]


def test_running_out_of_memory(riffled):
    """A sanitizer's allocator is capped by an option, and the usual one by the address space."""
    cap = ":allocator_may_return_null=1:max_allocation_size_mb=20:log_path=stdout"
    environment = {**os.environ, "ASAN_OPTIONS": os.environ.get("ASAN_OPTIONS", "") + cap}
    daemon = riffled(env=environment)
    client = daemon.connect()
    assert client.ask("scan", b"x" * 1_000_000)["ok"]
    with open(f"/proc/{daemon.process.pid}/statm") as file:
        size = int(file.read().split()[0]) * resource.getpagesize()
    if size < 1 << 40:
        resource.prlimit(daemon.process.pid, resource.RLIMIT_AS, (size + (30 << 20), -1))
    assert code(client.ask("scan", b"x" * (100 << 20), start=True)) == "overloaded"
    assert client.ask("scan", b"x" * 1460)["ok"]


@pytest.mark.threads
def test_a_thousand_clients(riffled, words):
    """A thousand clients, some slow and some vanishing, among reloads."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    daemon = riffled("--listen", "tcp:127.0.0.1:0", "--workers", "4", rules={"words": words})
    addresses = [daemon.address, daemon.listening("tcp")]
    admin, chance = daemon.connect(), random.Random(1)
    admin.ask("ping")
    descriptors = len(os.listdir(f"/proc/{daemon.process.pid}/fd"))
    clients = [Client(addresses[n % 2]) for n in range(1000)]
    for _ in range(2 * ROUNDS):
        sizes = [200_000 if chance.random() < 0.02 else chance.randrange(2000) for _ in clients]
        rests = []
        for client, size in zip(clients, sizes, strict=True):
            request = line("scan", b"." * size + b"his")
            cut = chance.choice([len(request), chance.randrange(len(request))])
            client.write(line("open") + request[:cut])
            rests.append(request[cut:])
        assert admin.ask("reload")["ok"]
        for n, client in enumerate(clients):
            if chance.random() < 0.1:
                client.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, b"\1" + bytes(7))
                client.close()
                clients[n] = Client(addresses[n % 2])
                continue
            client.write(rests[n])
            stream = client.receive()["stream"]
            assert ends(client.receive()) == [("3", sizes[n] + 3)]
            assert client.ask("close", stream=stream)["ok"]
    for client in clients:
        client.close()
    wait_until(lambda: admin.ask("stats")["connections"] == 1)
    stats = admin.ask("stats")
    assert (stats["streams"], stats["sets"]["words"]["generations_held"]) == (0, 1)
    assert stats["buffered_bytes"] < 100
    wait_until(lambda: len(os.listdir(f"/proc/{daemon.process.pid}/fd")) == descriptors)
