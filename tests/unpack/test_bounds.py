"""The budget, and the helper process: its confinement, and what happens when it dies."""

import bz2
import os
import signal
import subprocess
from pathlib import Path

import pytest
from carriers import KEY, TEXT, gaps, gzipped, mail, paths, tarred, zipped
from harness import BUILD, wait_until

# Compressed streams may follow one another, so these are made at no cost.
ZEROS = gzipped(bytes(1 << 20))
ENDLESS = bz2.compress(bytes(1 << 22)) * 20000


@pytest.fixture(scope="module")
def tight(module_riffled, key_rules):
    limits = {"unpack.max_bytes": "3M", "unpack.max_members": "20", "unpack.max_depth": "3"}
    return module_riffled(rules={"keys": key_rules}, options=limits).connect()


def nested(data, depth):
    for _ in range(depth):
        data = gzipped(data)
    return data


def test_depth(tight):
    reply = tight.ask("scan", nested(TEXT, 3), unpack=True)
    assert paths(reply) == [["gzip"] * 3] and not gaps(reply)
    assert gaps(tight.ask("scan", nested(TEXT, 4), unpack=True)) == [(["gzip"] * 3, "too deep")]


def test_multiparts_count_as_depth(tight):
    levels = "".join(f"Content-Type: multipart/mixed; boundary={i}x\n\n--{i}x\n" for i in range(9))
    assert gaps(tight.ask("scan", levels.encode(), unpack=True)) == [([], "too deep")]


def test_bytes_are_shared_by_all_members(tight):
    assert not gaps(tight.ask("scan", ZEROS * 3, unpack=True))
    assert gaps(tight.ask("scan", ZEROS * 3 + gzipped(b"x"), unpack=True)) == [
        (["gzip"], "too large")
    ]
    reply = tight.ask("scan", zipped({"a": TEXT, **{f"{i}": ZEROS for i in range(4)}}), unpack=True)
    assert paths(reply) == [["a"]] and [reason for _, reason in gaps(reply)] == ["too large"]


@pytest.mark.parametrize("pack", [zipped, mail])
def test_members(tight, pack):
    assert not gaps(tight.ask("scan", pack({f"{i}": b"x" for i in range(19)}), unpack=True))
    reply = tight.ask("scan", pack({f"{i}": TEXT for i in range(21)}), unpack=True)
    assert gaps(reply) == [([], "too many members")] and len(reply["matches"]) >= 19


def test_the_input_itself_is_scanned_to_its_end_past_a_limit(key_rules):
    data = tarred({"a": bytes(3 << 20)}) + b" " + KEY
    argv = [BUILD / "riffle", "scan", "-z", "--json", "--rules", key_rules, "-"]
    done = subprocess.run(
        [*argv, "--unpack-limit", "max_bytes=1K"], input=data, capture_output=True, check=False
    )
    assert done.returncode == 2 and b"-!a: incomplete: too large" in done.stderr
    assert f'"end":{len(data)}' in done.stdout.decode()


def test_gaps_are_not_listed_without_bound(unpack):
    reply = unpack(zipped({f"{i}": "%PDF-1.7" for i in range(1100)}))
    assert len(reply["incomplete"]) == 1001


def test_long_paths_do_not_multiply_the_reply(unpack):
    reply = unpack(gzipped((KEY + b" ") * 9000, "x" * 1000), max_matches=9000)
    assert reply["truncated"] and 1000 < len(reply["matches"]) < 9000


def helpers_of(daemon):
    tasks = Path(f"/proc/{daemon.process.pid}/task").iterdir()
    children = [pid for task in tasks for pid in (task / "children").read_text().split()]
    return [int(pid) for pid in children if status_of(pid)["Name"] == "riffle-unpack"]


def status_of(pid):
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return {name: value.strip() for name, _, value in (line.partition(":") for line in lines)}


@pytest.fixture
def lone(riffled, key_rules):
    """A daemon with one helper, which is idle, and that helper's id."""
    if not Path(f"/proc/self/task/{os.getpid()}/children").exists():
        pytest.skip("this kernel does not list a process's children")
    limits = {"unpack.max_bytes": "1000G", "unpack.timeout": "5m"}
    daemon = riffled(rules={"keys": key_rules}, options=limits, env={**os.environ, "TOKEN": "x"})
    assert paths(daemon.ask("scan", zipped({"a": TEXT}), unpack=True)) == [["a"]]
    (helper,) = helpers_of(daemon)
    return daemon, helper


def test_the_helper_is_confined(lone):
    daemon, helper = lone
    status = status_of(helper)
    assert (status["Seccomp"], status["NoNewPrivs"]) == ("2", "1")
    assert [os.readlink(fd)[:7] for fd in Path(f"/proc/{helper}/fd").iterdir()] == ["socket:"]
    assert b"TOKEN" not in Path(f"/proc/{helper}/environ").read_bytes()
    assert "libarchive" in Path(f"/proc/{helper}/maps").read_text()
    assert "libarchive" not in Path(f"/proc/{daemon.process.pid}/maps").read_text()


def test_a_helper_that_dies_at_work_makes_a_gap(lone):
    daemon, helper = lone
    client = daemon.connect()
    resident = status_of(helper)["RssShmem"]
    client.send("scan", ENDLESS, unpack=True)
    wait_until(lambda: status_of(helper)["RssShmem"] != resident)
    assert daemon.ask("scan", TEXT)["matches"]
    os.kill(helper, signal.SIGKILL)
    assert gaps(client.receive()) == [([], "failed")]
    assert paths(client.ask("scan", gzipped(TEXT), unpack=True)) == [["gzip"]]


def test_a_helper_that_dies_idle_is_replaced(lone):
    daemon, helper = lone
    os.kill(helper, signal.SIGKILL)
    wait_until(lambda: status_of(helper)["State"].startswith("Z"))
    assert paths(daemon.ask("scan", gzipped(TEXT), unpack=True)) == [["gzip"]]


def test_a_helper_that_hangs_is_ended_in_time(lone):
    daemon, helper = lone
    os.kill(helper, signal.SIGSTOP)
    reply = daemon.ask("scan", gzipped(TEXT), unpack=True, timeout_ms=2000)
    assert gaps(reply) == [([], "out of time")] and not helpers_of(daemon)


def test_a_client_that_leaves_ends_the_work(lone):
    daemon, helper = lone
    client = daemon.connect()
    resident = status_of(helper)["RssShmem"]
    client.send("scan", ENDLESS, unpack=True)
    wait_until(lambda: status_of(helper)["RssShmem"] != resident)
    client.close()
    wait_until(lambda: not Path(f"/proc/{helper}").exists())


@pytest.mark.parametrize("fields", [{"report": "any"}, {"max_matches": 1}])
def test_unpacking_stops_once_it_has_enough_matches(lone, fields):
    reply = lone[0].ask("scan", bz2.compress(TEXT * 2) + ENDLESS, unpack=True, **fields)
    assert paths(reply) == [["bzip2"]] and not gaps(reply)


def test_time(riffled, key_rules):
    daemon = riffled(rules={"keys": key_rules}, options={"unpack.timeout": "50ms"})
    assert [why for _, why in gaps(daemon.ask("scan", ENDLESS, unpack=True))] == ["out of time"]
