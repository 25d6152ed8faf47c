"""The commands that talk to a real riffled."""

import os
import socket
import subprocess
from pathlib import Path

import pytest

USHERS = [("1", 4), ("2", 4), ("4", 6)]


def test_the_default_socket_and_set_need_no_flags(cli, riffled, monkeypatch):
    monkeypatch.setenv("RIFFLE_SOCKET", riffled().address)
    assert cli("scan", Path(__file__).parents[2] / "config/sample.txt").status == 1
    assert cli("scan", stdin=b"nothing").status == 0


@pytest.mark.parametrize("kind", ["unix", "tcp"])
def test_the_daemon_gives_the_same_output_as_local_rules(cli, riffled, words, kind):
    daemon = riffled(
        "--listen", "tcp:127.0.0.1:0", rules={"w": words}, options={"limits.max_matches": 300}
    )
    remote = (
        "--connect",
        daemon.address if kind == "unix" else daemon.listening(kind),
        "--set",
        "w",
    )
    Path("d").mkdir()
    Path("d/empty").touch()
    Path("d/passed").write_bytes(b"a line\n" * 20_000 + b"ushers\n")
    Path("d/too many for one reply").write_bytes(b"his\n" + b"." * 100_000 + b"ushers\n" * 500)
    for flags in [(), ("--json",), ("--count",), ("--report", "first")]:
        expected = cli("scan", "--rules", words, *flags, "d", "-", stdin=b"this")
        assert expected.status == 1
        outcome = cli("scan", *remote, *flags, "d", "-", stdin=b"this")
        assert (outcome.status, outcome.err) == (1, "")
        assert outcome.out.splitlines() == expected.out.splitlines()


def test_a_stream_that_starts_again_loses_and_repeats_nothing(cli, riffled):
    Path("r.pat").write_text("1:/a\\b/\n2:/a/\n3:/a(?= a)/\n")
    daemon = riffled(rules={"default": "r.pat"}, options={"limits.max_matches": 50})
    Path("bursts").write_text("".join(("a" + " " * gap) * 60 for gap in [4095, 255, 15, 1]))
    expected = cli("scan", "--rules", "r.pat", "--json", "bursts").ends
    assert len(expected) == 2 * 240 + 59
    assert sorted(cli("scan", "-c", daemon.address, "--json", "bursts").ends) == sorted(expected)


def test_a_file_larger_than_a_request_goes_in_pieces(cli, riffled, words):
    options = {"limits.max_payload": "100K"}
    daemon = riffled("--listen", "tcp:127.0.0.1:0", rules={"default": words}, options=options)
    Path("large").write_bytes(b"his".ljust(10**6) + b"his")
    outcome = cli("scan", "-c", daemon.listening("tcp"), "--json", "large")
    assert (outcome.err, outcome.ends) == ("", [("3", 3), ("3", 10**6 + 3)])


def test_a_pipe_too_dense_for_the_daemon_is_an_error(cli, riffled, words):
    daemon = riffled(rules={"default": words}, options={"limits.max_matches": 10})
    outcome = cli("scan", "-c", daemon.address, "--json", stdin=b"." * 17 * 2**20 + b"his" * 100)
    assert outcome.status == 2
    assert "pass the daemon's limits" in outcome.err


def test_an_unknown_set_is_reported_once(cli, riffled, words):
    outcome = cli("scan", "-c", riffled(rules={"w": words}).address, "-s", "x", words, words)
    assert outcome.status == 2
    assert outcome.err.count("(unknown_set)") == 1


def test_tls_checks_the_issuer_and_the_name(cli, riffled, words, certificates):
    options = {
        "tls.certificate": certificates / "localhost.pem",
        "tls.key": certificates / "localhost.key",
        "tls.client_ca": certificates / "ca.pem",
    }
    daemon = riffled("--listen", "tls:127.0.0.1:0", rules={"default": words}, options=options)
    by_number = daemon.listening("tls")
    by_name = by_number.replace("127.0.0.1", "localhost")
    issuer = ("--tls-ca", certificates / "ca.pem")
    client = ("--tls-cert", certificates / "scanner.pem", "--tls-key", certificates / "scanner.key")

    def scan(address, *flags):
        return cli("scan", "--json", "--connect", address, *flags, stdin=b"ushers")

    assert scan(by_name, *issuer, *client).ends == USHERS
    assert "--tls-ca" in scan(by_name, *client).err
    assert "mismatch" in scan(by_number, *issuer, *client).err
    assert scan(by_name, *issuer).status == 2
    assert "(forbidden)" in cli("reload", "--connect", by_name, *issuer, *client).err


def test_load_edit_and_stats(cli, riffled, monkeypatch):
    monkeypatch.setenv("RIFFLE_SOCKET", riffled().address)
    assert cli("load", "--set", "w", "-i", "words.txt").out.startswith("Set w is live with 4 rules")
    edit = ("--add", '{"id":"new","literal":"US"}', "--remove", "1")
    assert cli("load", "--set", "w", *edit, "--json").objects[0]["rules"] == 4
    assert cli("scan", "-s", "w", "--json", stdin=b"USHERS").ends == [
        ("new", 2),
        ("2", 4),
        ("4", 6),
    ]
    assert cli("stats", "--json").objects[0]["ok"]
    assert "generation:" in cli("stats").out

    refused = cli("load", "--set", "w", "--format", "pat", "-", stdin=b"1:/a[b/\n")
    assert refused.status == 2
    assert "(invalid_rule)" in refused.err and refused.err.endswith("^\n")


def test_reload_says_whether_the_new_rules_are_live(cli, riffled, monkeypatch):
    Path("r.pat").write_text("1:/old/\n")
    monkeypatch.setenv("RIFFLE_SOCKET", riffled(rules={"default": "r.pat"}).address)
    Path("r.pat").write_text("2:/new/\n")
    assert cli("reload").status == 0
    Path("r.pat").write_text("3:/(/\n")
    broken = cli("reload", "--set", "default")
    assert broken.status == 2 and "r.pat:1:" in broken.err
    assert cli("scan", "--json", stdin=b"old new").ends == [("2", 7)]


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (b"", "closed the connection"),
        (b"220 mail\n", "does not answer like riffled: 220 mail"),
        (b'{"ok":true}\n', "cannot read the matches"),
        (None, "timed out"),
    ],
)
def test_a_peer_that_fails_is_never_clean(cli, answer, message):
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind("mock.sock")
        listener.listen()
        argv = cli.argv(
            "scan", "-c", "unix:mock.sock", "--timeout", 60 if answer else 3, os.devnull
        )
        with subprocess.Popen(argv, stderr=subprocess.PIPE) as scan, listener.accept()[0] as peer:
            peer.recv(4096)
            if answer is not None:
                peer.sendall(answer)
                peer.shutdown(socket.SHUT_WR)
            assert message in scan.stderr.read().decode()
    assert scan.returncode == 2
