"""`riffle scan` goes on when its daemon is replaced by another."""

import contextlib
import json
import os
import socket
import subprocess
import threading
from pathlib import Path

import pytest
from harness import BUILD, Daemon

ADDRESS = "unix:restart.sock"
MIB = 1 << 20


@pytest.fixture
def restart(cli):
    """Starts a daemon on rules.pat, and gives a function that replaces it."""
    Path("rules.pat").write_text("1:/one/\n2:/begin[^;]*end/\n")
    running = []

    def replace():
        if running:
            running[-1].process.kill()
            running[-1].process.wait()
        command = [BUILD / "riffled", "--listen", ADDRESS, "--rules", "default=rules.pat"]
        running.append(Daemon(command, ADDRESS))
        running[-1].wait_for_log("ready: ")

    replace()
    yield replace
    running[-1].stop()


@contextlib.contextmanager
def piped_scan(cli, *flags):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(cli.argv("scan", "-c", ADDRESS, *flags, "-"), **pipes) as scan:
        try:
            yield scan
        finally:
            scan.kill()


def write(scan, data):
    scan.stdin.write(data)
    scan.stdin.flush()


def next_match(scan):
    match = json.loads(scan.stdout.readline())
    return match["rule"], match["end"]


def test_a_match_spans_two_restarts_and_none_is_repeated(cli, restart):
    with piped_scan(cli, "--json") as scan:
        write(scan, b"begin one ")
        assert next_match(scan) == ("1", 9)
        restart()
        write(scan, b"one ")
        assert next_match(scan) == ("1", 13)
        restart()
        write(scan, b"end")
        assert next_match(scan) == ("2", 17)
        restart()
        assert (*scan.communicate(), scan.returncode) == (b"", b"", 1)


def test_a_long_pipe_keeps_its_offsets_and_says_what_is_lost(cli, restart):
    with piped_scan(cli, "--json") as scan:
        write(scan, b"." * (17 * MIB) + b"begin one")
        assert next_match(scan) == ("1", 17 * MIB + 9)
        restart()
        out, err = scan.communicate(b" end")
    assert [json.loads(line)["end"] for line in out.splitlines()] == [17 * MIB + 13]
    assert b"the daemon restarted; going on from offset" in err
    assert scan.returncode == 1


def test_a_long_pipe_that_lost_its_beginning_is_not_clean(cli, restart):
    with piped_scan(cli, "--json") as scan:
        write(scan, b"begin" + b"." * (18 * MIB))
        restart()
        scan.communicate(b"end")
    assert scan.returncode == 2


def test_the_next_file_goes_to_the_next_daemon(cli, restart):
    os.mkfifo("first")
    Path("second").write_text("one")
    argv = cli.argv("scan", "-c", ADDRESS, "--json", "first", "second")
    with subprocess.Popen(argv, stdout=subprocess.PIPE) as scan:
        with open("first", "w") as first:  # This returns once the command has connected.
            restart()
            first.write(" one")
        assert [json.loads(line)["end"] for line in scan.stdout] == [4, 3]
    assert scan.returncode == 1


@pytest.mark.parametrize("streamed", [False, True])
def test_an_input_that_ends_every_daemon_is_given_up(cli, streamed):
    def serve(listener):
        with contextlib.suppress(OSError):
            while True:
                with listener.accept()[0] as peer, peer.makefile("rb") as requests:
                    if b'"open"' in requests.readline():
                        peer.sendall(b'{"ok":true,"stream":1}\n')
                        requests.readline()

    with open("input", "wb") as file:
        file.truncate(300 * MIB if streamed else 1)
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind("mock.sock")
        listener.listen()
        server = threading.Thread(target=serve, args=[listener])
        server.start()
        outcome = cli("scan", "-c", "unix:mock.sock", "input")
        listener.shutdown(socket.SHUT_RDWR)
        server.join()
    assert outcome.status == 2
    assert "connection" in outcome.err.lower() or "pipe" in outcome.err
