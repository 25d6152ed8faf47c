"""clamd's protocol. The expected strings are those of clamd 1.4, wherever it has the same case."""

import os
import shutil
import socket
import struct
import subprocess

import pytest
from harness import SLOW_INPUT, SLOW_RULE, wait_until
from unpack.carriers import ONE, RULES, TEXT, bsdtar, docx, gzipped, mail, zipped

FRAMINGS = {"z": (b"z", b"\0"), "n": (b"n", b"\n"), "bare": (b"", b"\n")}


def chunks(data, size=1 << 20):
    parts = [data[at : at + size] for at in range(0, len(data), size)]
    return b"".join(struct.pack(">I", len(part)) + part for part in [*parts, b""])


def connect(daemon):
    return daemon.connect(daemon.listening("unix", "clamd"))


def ask(daemon, sent):
    """All that the daemon sends before it closes."""
    with connect(daemon) as client:
        client.write(sent)
        return client.reader.read()


def scan_path(daemon, path, verb=b"CONTSCAN"):
    return sorted(ask(daemon, b"z%s %s\0" % (verb, os.fsencode(path))).decode().split("\0")[:-1])


@pytest.fixture(scope="module")
def spool(tmp_path_factory):
    """`allowed` may be scanned by its path. `outside` and `allowed-not` may not."""
    top = tmp_path_factory.mktemp("spool")
    files = {
        "allowed/clean.txt": b"nothing",
        "allowed/empty": b"",
        "allowed/in/key.txt": TEXT,
        "allowed/in/deeper/report.docx": docx(),
        "allowed/both.txt": TEXT + b"odd name",
        "allowed/odd/a: OK\n\x1b[0m": TEXT,
        "allowed/clean/a.txt": b"nothing",
        "allowed-not/key.txt": TEXT,
        "outside/key.txt": TEXT,
    }
    for name, data in files.items():
        (top / name).parent.mkdir(parents=True, exist_ok=True)
        (top / name).write_bytes(data)
    (top / "allowed/clean/file-link").symlink_to(top / "outside/key.txt")
    (top / "allowed/clean/folder-link").symlink_to(top / "outside")
    (top / "alias").symlink_to("allowed")
    os.mkfifo(top / "allowed/clean/pipe")
    (top / "rules.json").write_text(
        '[{"id": "key", "regex": "AKIA[A-Z0-9]{16}"}, {"id": "a: (b) OK", "literal": "odd name"}]'
    )
    return top


@pytest.fixture(scope="module")
def start(module_riffled, tmp_path_factory):
    def start(rules, **options):
        place = tmp_path_factory.mktemp("s") / "s"
        return module_riffled("--clamd", f"unix:{place}", rules={"keys": rules}, options=options)

    return start


@pytest.fixture(scope="module")
def daemon(start, spool):
    return start(
        spool / "rules.json", **{"clamd.folder": spool / "alias", "limits.max_payload": "1M"}
    )


@pytest.mark.parametrize("framing", FRAMINGS)
def test_each_command_in_each_framing(daemon, spool, framing):
    prefix, end = FRAMINGS[framing]

    def command(text, sequel=b""):
        reply = ask(daemon, prefix + text + end + sequel)
        assert reply.endswith(end)
        return reply[:-1]

    assert command(b"PING") == b"PONG"
    assert command(b"VERSION").startswith(b"ClamAV ")
    assert b"| COMMANDS: SCAN " in command(b"VERSIONCOMMANDS")
    assert command(b"RELOAD") == b"RELOADING"
    stats = command(b"STATS")
    assert stats.startswith(b"POOLS: 1\n\nSTATE: VALID PRIMARY\nTHREADS: live ")
    assert stats.endswith(b"\nEND")
    assert command(b"INSTREAM", chunks(TEXT)) == b"stream: key FOUND"
    assert command(b"INSTREAM", chunks(b"nothing")) == b"stream: OK"
    assert command(b"INSTREAM", chunks(b"")) == b"stream: OK"
    assert command(b"FILDES", b"\0").endswith(b" ERROR")
    path = bytes(spool / "allowed/in/key.txt")
    assert command(b"SCAN " + path) == path + b": key FOUND"
    assert command(b"IDSESSION", prefix + b"PING" + end + prefix + b"END" + end) == b"1: PONG"


@pytest.mark.parametrize(
    ("sent", "reply"),
    [
        (b"PING", b"PONG\n"),
        (b"PING\r\n", b"PONG\n"),
        (b"nPING\r\n", b"PONG\n"),
        (b"\n", b"UNKNOWN COMMAND\n"),
        (b"ping\n", b"UNKNOWN COMMAND\n"),
        (b"GET / HTTP/1.1", b"UNKNOWN COMMAND\n"),
        (b"zPING x\0", b"UNKNOWN COMMAND\0"),
        (b"zSCAN\0", b"UNKNOWN COMMAND\0"),
        (b"nSCAN /a\0b\n", b"UNKNOWN COMMAND\n"),
        (b"zEND\0", b"UNKNOWN COMMAND\0"),
        (b"zSHUTDOWN\0", b"UNKNOWN COMMAND\0"),
        (b"zIDSESSION\0zIDSESSION\0", b"1: Command invalid inside IDSESSION. ERROR\0"),
        (b"zSCAN /" + b"a" * 5000, b"A command may take 4128 bytes ERROR\0"),
        (b"zINSTREAM\0\0\x10\0\1", b"INSTREAM size limit exceeded. ERROR\0"),
        (
            b"nINSTREAM\n" + chunks(bytes(1 << 20) + b"x", 4096),
            b"INSTREAM size limit exceeded. ERROR\n",
        ),
    ],
    ids=lambda value: repr(value[:24]),
)
def test_odd_commands(daemon, sent, reply):
    assert ask(daemon, sent) == reply


def test_a_stream_that_is_cut_off_is_not_clean(daemon):
    whole = b"zINSTREAM\0" + chunks(b"harmless")
    for cut in range(1, len(whole)):
        with connect(daemon) as client:
            client.write(whole[:cut])
            client.socket.shutdown(socket.SHUT_WR)
            assert client.reader.read().endswith(b" ERROR\0"), cut


@pytest.mark.parametrize("size", [1, 7, 40000])
def test_chunks_of_any_size(daemon, size):
    data = b"." * (2 * size - 3) + TEXT
    assert ask(daemon, b"zINSTREAM\0" + chunks(data, size)) == b"stream: key FOUND\0"


def nested(depth):
    return gzipped(nested(depth - 1)) if depth else b"x"


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: mail({"a.zip": zipped({"report.docx": docx()})}), "key"),
        (lambda: zipped({"a.pdf": "%PDF-1.7\n", "b.txt": TEXT}), "key"),
        (lambda: b"odd name", "a___b__OK"),
        (
            lambda: bsdtar(ONE, "--format=zip", "--options=encryption=aes256", "--passphrase=x"),
            "Heuristics.Encrypted",
        ),
        (lambda: gzipped(bytes(range(256)))[:-20], "Heuristics.Limits.Exceeded.Damaged"),
        (lambda: b"%PDF-1.7\n", "Heuristics.Limits.Exceeded.Unsupported"),
        (lambda: nested(20), "Heuristics.Limits.Exceeded.MaxRecursion"),
    ],
)
def test_it_always_unpacks_and_names_what_it_could_not(daemon, make, name):
    assert ask(daemon, b"zINSTREAM\0" + chunks(make())) == f"stream: {name} FOUND\0".encode()


def test_an_undecided_rule_is_not_clean(start, tmp_path):
    (tmp_path / "slow.pat").write_text(SLOW_RULE)
    reply = ask(start(tmp_path / "slow.pat"), b"zINSTREAM\0" + chunks(b"a" * 20 + SLOW_INPUT))
    assert reply == b"stream: Heuristics.Limits.Exceeded.Undecided FOUND\0"


def test_a_session_numbers_its_replies(daemon, spool):
    client = connect(daemon)
    client.write(b"zIDSESSION\0zPING\0nINSTREAM\n" + chunks(TEXT))
    for name in ["in/deeper/report.docx", "clean.txt"]:
        client.write(b"zFILDES\0")
        with open(spool / "allowed" / name, "rb") as file:
            socket.send_fds(client.socket, [b"\0"], [file.fileno()])
    client.write(b"zSCAN /\0zINSTREAM\0" + chunks(b"nothing") + b"zEND\0zPING\0")
    replies = client.reader.read().replace(b"\n", b"\n\0").split(b"\0")
    assert replies.pop(4).startswith(b"5: /: Access denied.")
    assert replies == [
        b"1: PONG",
        b"2: stream: key FOUND\n",
        b"3: fd[0]: key FOUND",
        b"4: fd[0]: OK",
        b"6: stream: OK",
        b"",
    ]


@pytest.mark.parametrize("top", ["allowed", "alias"])
def test_files_and_folders(daemon, spool, top):
    top = spool / top
    found = [f"{top}/in/deeper/report.docx: key FOUND", f"{top}/in/key.txt: key FOUND"]
    assert scan_path(daemon, top / "in") == scan_path(daemon, f"{top}/in/", b"MULTISCAN") == found
    assert scan_path(daemon, top / "in", b"SCAN") in (found[:1], found[1:])
    assert len(scan_path(daemon, top)) == 4
    for name in ["clean.txt", "empty", "clean", ".//clean/a.txt"]:
        assert scan_path(daemon, f"{top}/{name}") == [f"{top}/{name}: OK"]
    assert scan_path(daemon, top / "odd") == [f"{top}/odd/a: OK??[0m: key FOUND"]
    assert scan_path(daemon, top / "both.txt", b"ALLMATCHSCAN") == [
        f"{top}/both.txt: {name} FOUND" for name in ["a___b__OK", "key"]
    ]
    assert scan_path(daemon, top / "absent") == [
        f"{top}/absent: File path check failure: No such file or directory. ERROR"
    ]


@pytest.mark.parametrize(
    "path",
    [
        "outside/key.txt",
        "allowed-not/key.txt",
        "allowed/../outside/key.txt",
        "allowed/in/../../outside",
        "allowed/..",
        "allowed/clean/file-link",
        "allowed/clean/folder-link",
        "allowed/clean/folder-link/",
        "allowed/clean/folder-link/.",
        "allowed/clean/folder-link/key.txt",
        "allowed/clean/pipe",
        ".",
    ],
)
def test_there_is_no_way_out(daemon, spool, path):
    [reply] = scan_path(daemon, f"{spool}/{path}")
    assert reply.endswith(" ERROR")


def test_no_path_is_allowed_by_default(start, spool):
    [reply] = scan_path(start(spool / "rules.json"), spool / "allowed/clean.txt")
    assert "Access denied" in reply and reply.endswith(" ERROR")


def test_reload_needs_an_admin_and_reports_failure(riffled, tmp_path):
    rules = tmp_path / "r.pat"
    rules.write_text(RULES)
    flags = ["--clamd", "tcp:127.0.0.1:0", "--clamd", f"unix:{tmp_path}/s"]
    daemon = riffled(*flags, rules={"keys": rules})
    stranger = daemon.connect(daemon.listening("tcp", "clamd"))
    stranger.write(b"nRELOAD\n")
    assert b"needs the right" in stranger.reader.read()

    rules.write_text("new:/fresh/\n")
    assert ask(daemon, b"nRELOAD\n") == b"RELOADING\n"
    rules.write_text("bad:/(/\n")
    assert ask(daemon, b"nRELOAD\n").endswith(b" ERROR\n")
    assert ask(daemon, b"nINSTREAM\n" + chunks(b"fresh")) == b"stream: new FOUND\n"
    wait_until(lambda: daemon.ask("stats")["sets"]["keys"]["scans"] == 1)


@pytest.mark.parametrize(
    "flags", ["", "-m", "-z", "--stream", "--fdpass", "-m --stream", "-m --fdpass"]
)
def test_clamdscan(daemon, spool, tmp_path, flags):
    if not shutil.which("clamdscan"):
        pytest.skip("clamdscan is not installed")
    config = tmp_path / "clamd.conf"
    config.write_text(f"LocalSocket {daemon.listening('unix', 'clamd').removeprefix('unix:')}\n")

    def clamdscan(path):
        command = ["clamdscan", "-c", config, "--no-summary", *flags.split(), spool / path]
        done = subprocess.run(command, capture_output=True, text=True)
        return done.returncode, sorted(done.stdout.replace(f"{spool}/allowed/", "").splitlines())

    assert clamdscan("allowed/clean.txt") == (0, ["clean.txt: OK"])
    assert clamdscan("allowed/in") == (
        1,
        ["in/deeper/report.docx: key FOUND", "in/key.txt: key FOUND"],
    )
