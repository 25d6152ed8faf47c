"""Starting and stopping: flags, the configuration file, the drain, and systemd."""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys

import pytest
from harness import BUILD, ROOT, TIMEOUT_S, Client, Daemon, code, ends, line, wait_until


def run(*flags):
    command = [BUILD / "riffled", *flags]
    return subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT_S, check=False)


def needs(tool):
    return pytest.mark.skipif(not shutil.which(tool), reason=f"{tool} is not installed")


def test_with_no_flags_it_serves_the_built_in_set(tmp_path):
    path = tmp_path / "s"
    environment = {**os.environ, "RIFFLE_SOCKET": str(path)}
    daemon = Daemon([BUILD / "riffled"], f"unix:{path}", env=environment)
    try:
        daemon.wait_for_log("ready: ")
        assert ends(daemon.ask("scan", set="default", data="${JNDI:")) == [("log4shell", 7)]
    finally:
        daemon.stop()
    assert not path.exists()


def test_a_stale_socket_is_replaced_but_not_a_live_one_or_a_file(riffled, tmp_path, words):
    with socket.socket(socket.AF_UNIX) as stale:
        stale.bind(str(tmp_path / "s"))
    daemon = riffled("--listen", f"unix:{tmp_path}/s", options={"listen.socket_mode": "0640"})
    for path in [tmp_path / "s", words]:
        assert "in use" in run("--listen", f"unix:{path}").stderr
    assert daemon.connect(f"unix:{tmp_path}/s").ask("ping")["ok"]
    assert (tmp_path / "s").stat().st_mode & 0o777 == 0o640
    assert words.read_text().startswith("he\n")


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        (["--wokrers", "2"], 2, "did you mean --workers?"),
        (["--workers", "many"], 2, "a whole number"),
        (["--rules", "words.txt"], 2, "NAME=PATH"),
        (["--listen", "localhost:80"], 2, "tcp:HOST:PORT"),
        (["--rules", "a=absent.txt"], 1, "absent.txt"),
        (["--config", "absent.conf"], 1, "absent.conf"),
        (["--listen", "tcp:0.0.0.0:7433"], 1, "allow_plain_tcp"),
        (["--http", "tcp:0.0.0.0:7433"], 1, "allow_plain_tcp"),
        (["--listen", "tcp:0.0.0.0:7433", "--allow-plain-tcp"], 0, "generation 1"),
        (["--listen", "tls:127.0.0.1:7433"], 1, "'certificate'"),
        (["--option", "access.admin_user=no-such-user"], 1, "no user"),
    ],
)
def test_check_judges_the_flags(flags, status, words):
    done = run("--check", *flags)
    assert done.returncode == status and words in done.stderr, done.stderr


def test_check_shows_where_a_rule_is_wrong(tmp_path):
    (tmp_path / "a.pat").write_text("1:/a/\n2:/b(/\n")
    done = run("--check", "--rules", f"a={tmp_path}/a.pat")
    assert done.returncode == 1 and re.search(r"a\.pat:2:\d+: .*\n.*\n.*\^", done.stderr)


def test_flags_override_the_file(riffled, tmp_path, words):
    (tmp_path / "other.txt").write_text("us\n")
    (tmp_path / "a.conf").write_text(
        f"[daemon]\nworkers = 3\n[listen]\naddress = unix:{tmp_path}/unused\n"
        "[set kept]\npath = words.txt\n[set moved]\npath = absent.txt\ncaseless = yes\n"
    )
    flags = ["--workers", "1", "--config", tmp_path / "a.conf"]
    daemon = riffled(*flags, rules={"moved": tmp_path / "other.txt"})
    assert daemon.ask("stats")["workers"] == 1
    assert ends(daemon.ask("scan", set="kept", data="his")) == [("3", 3)]
    assert ends(daemon.ask("scan", set="moved", data="US")) == [("1", 2)]
    assert code(daemon.ask("scan", data="")) == "unknown_set"
    assert not (tmp_path / "unused").exists()


@pytest.mark.threads
def test_sigterm_finishes_what_has_begun(riffled, words):
    daemon = riffled(rules={"words": words})
    idle, busy = daemon.connect(), daemon.connect()
    reading, writing = os.pipe()
    busy.send("scan", fd=reading)
    busy.write(line("ping") + line("scan", size=3) + b"h")
    daemon.signal(signal.SIGTERM)
    assert idle.receive() is None
    with pytest.raises(FileNotFoundError):
        daemon.connect()
    busy.write(b"is")
    os.write(writing, b"he")
    os.close(writing)
    os.close(reading)
    replies = [busy.receive() for _ in range(4)]
    assert (ends(replies[0]), ends(replies[2]), replies[3]) == ([("1", 2)], [("3", 3)], None)
    assert daemon.process.wait(TIMEOUT_S) == 0


def test_the_drain_is_bounded(riffled):
    daemon = riffled(options={"limits.drain_timeout": "50ms"})
    reading, writing = os.pipe()
    daemon.connect().send("scan", fd=reading)
    wait_until(lambda: daemon.ask("stats")["running_requests"])
    daemon.signal(signal.SIGTERM)
    daemon.wait_for_log("drain_timeout")
    assert daemon.process.wait(TIMEOUT_S) == 0
    os.close(reading)
    os.close(writing)


@pytest.fixture
def systemd(tmp_path):
    """The environment that points a daemon at a notify socket, and a way to wait for a message."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notify:
        notify.bind(str(tmp_path / "notify"))
        notify.settimeout(TIMEOUT_S)

        def expect(word):
            while word not in (message := notify.recv(4096).decode()):
                pass
            return message

        yield {**os.environ, "NOTIFY_SOCKET": str(tmp_path / "notify")}, expect


def test_notifications(systemd, riffled, words):
    environment, expect = systemd
    daemon = riffled(rules={"words": words}, env={**environment, "WATCHDOG_USEC": "400000"})
    expect("READY=1")
    expect("WATCHDOG=1")
    words.unlink()
    daemon.signal(signal.SIGHUP)
    assert "MONOTONIC_USEC=" in expect("RELOADING=1")
    assert "reload failed" in expect("READY=1")
    daemon.signal(signal.SIGTERM)
    expect("STOPPING=1")


def test_the_watchdog_notices_a_stuck_thread(riffled):
    """The limit is below the time between two signs of life."""
    environment = {**os.environ, "WATCHDOG_USEC": "40000"}
    riffled(options={"limits.stuck_timeout": "1ms"}, env=environment).wait_for_log("is stuck")


def test_the_journal_gets_priorities(tmp_path):
    with open(tmp_path / "journal", "w") as journal:
        status = os.fstat(journal.fileno())
        environment = {**os.environ, "JOURNAL_STREAM": f"{status.st_dev}:{status.st_ino}"}
        flags = ["--check", "--option", "set.a.builtin=yes", "--rules", "b=absent.txt"]
        subprocess.run([BUILD / "riffled", *flags], stderr=journal, env=environment, check=False)
    assert [row[:3] for row in (tmp_path / "journal").read_text().splitlines()] == ["<6>", "<3>"]


def test_a_log_that_nobody_reads_stops_nothing(tmp_path, words):
    path = tmp_path / "s"
    command = [BUILD / "riffled", "--listen", f"unix:{path}", "--rules", f"a={words}"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, pipesize=4096) as process:
        try:
            while b"ready: " not in process.stderr.readline():
                assert process.poll() is None
            with Client(f"unix:{path}") as client:
                assert all(client.ask("reload")["ok"] for _ in range(100))
                process.stderr.read1()
                client.ask("reload")
            assert b"earlier lines could not be written" in process.stderr.readline()
        finally:
            process.terminate()


@needs("systemd-socket-activate")
def test_socket_activation(tmp_path):
    path = tmp_path / "s"
    command = ["systemd-socket-activate", "--listen", path, BUILD / "riffled"]
    daemon = Daemon(command, f"unix:{path}")
    try:
        daemon.wait_for_log("Listening on")
        assert daemon.ask("reload")["generation"] == 2
    finally:
        daemon.stop()
    assert path.exists()


def test_a_restart_refuses_no_connection(tmp_path):
    launch = "import os, sys; os.dup2(0, 3); os.environ.update(LISTEN_FDS='1', "
    launch += "LISTEN_PID=str(os.getpid())); os.execv(sys.argv[1], sys.argv[1:])"
    command = [sys.executable, "-c", launch, BUILD / "riffled"]
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(tmp_path / "s"))
        listener.listen()
        old = Daemon(command, f"unix:{tmp_path}/s", stdin=listener)
        try:
            assert old.ask("ping")["ok"]
        finally:
            old.stop()
        client = old.connect()
        client.send("ping")
        new = Daemon(command, old.address, stdin=listener)
        try:
            assert client.receive()["ok"]
        finally:
            client.close()
            new.stop()


@needs("systemd-analyze")
def test_the_units_are_valid_and_hardened(tmp_path):
    units = [tmp_path / "riffled.service", tmp_path / "riffled.socket"]
    for unit in units:
        unit.write_text((ROOT / "systemd" / unit.name).read_text().replace("/usr/bin", str(BUILD)))
    done = subprocess.run(["systemd-analyze", "verify", *units], capture_output=True, check=True)
    assert b"riffled" not in done.stdout + done.stderr
    command = ["systemd-analyze", "security", "--offline=true", "--threshold=15", units[0]]
    subprocess.run(command, capture_output=True, check=True)
