"""The Python client against a real daemon."""

import array
import os
import re
import shutil
import socket
import ssl
import subprocess
import threading

import pytest
import riffle
from harness import ROOT, TIMEOUT_S

WORDS = "he\nshe\nhis\nhers\n"
USHERS = [("1", 4), ("2", 4), ("4", 6)]
PACKAGE = ROOT / "clients" / "python"


def ends(result):
    return [(match.rule, match.end) for match in result.matches]


@pytest.fixture(scope="module")
def daemon(module_riffled, certificates):
    options = {
        "tls.certificate": certificates / "localhost.pem",
        "tls.key": certificates / "localhost.key",
        "tls.client_ca": certificates / "ca.pem",
        "limits.max_payload": "8M",
    }
    listeners = ["--listen", "tcp:127.0.0.1:0", "--listen", "tls:127.0.0.1:0"]
    started = module_riffled(*listeners, options=options)
    with riffle.Client(started.address) as client:
        client.load("words", WORDS, "list")
    return started


def connect_tls(daemon, context):
    port = daemon.listening("tls").rpartition(":")[2]
    return riffle.Client(f"tls:localhost:{port}", timeout=TIMEOUT_S, tls=context)


@pytest.fixture(params=["unix", "tcp", "tls"])
def anywhere(request, daemon, certificates):
    if request.param == "tls":
        context = ssl.create_default_context(cafile=certificates / "ca.pem")
        context.load_cert_chain(certificates / "scanner.pem", certificates / "scanner.key")
        client = connect_tls(daemon, context)
    else:
        address = daemon.address if request.param == "unix" else daemon.listening("tcp")
        client = riffle.Client(address, timeout=TIMEOUT_S)
    with client:
        yield client


@pytest.fixture
def client(daemon):
    with riffle.Client(daemon.address, timeout=TIMEOUT_S) as client:
        yield client


def test_scans_bytes_files_and_streams_on_every_transport(anywhere, tmp_path):
    words = anywhere.scanner("words")
    assert ends(words.scan(b"ushers")) == USHERS
    assert ends(words.scan(bytes(3 << 20) + b"his")) == [("3", (3 << 20) + 3)]
    (tmp_path / "a file").write_bytes(b"ushers")
    assert ends(words.scan_file(tmp_path / "a file")) == USHERS
    with words.stream() as stream:
        assert [ends(stream.feed(part)) for part in ["ush", "", "ers"]] == [[], [], USHERS]
        assert stream.close().clean
    with pytest.raises(ValueError, match="closed"):
        stream.feed("he")


def test_an_oversized_upload_gets_its_named_error(anywhere):
    with pytest.raises(riffle.RequestError, match="too_large.*max_payload"):
        anywhere.scan(bytes(20 << 20), "words")
    assert ends(anywhere.scan("ushers", "words")) == USHERS


def test_a_deep_pipeline_with_large_replies_does_not_deadlock(anywhere):
    inputs = [b"he" * (300 + i) + bytes(20000) for i in range(100)]
    results = anywhere.scanner("words").scan_each(inputs, depth=len(inputs))
    assert [len(result.matches) for result in results] == list(range(300, 400))


@pytest.mark.parametrize(
    "data, expected",
    [
        ("é he", [("1", 5)]),
        (bytearray(b"\0he"), [("1", 3)]),
        (memoryview(b"h-e-")[::2], [("1", 2)]),
        (memoryview(array.array("H", b"..he")), [("1", 4)]),
        (b"", []),
    ],
)
def test_offsets_count_bytes(client, data, expected):
    assert ends(client.scan(data, "words")) == expected


def test_options_and_batches(client):
    assert client.scanner("words", count=True).scan("he he").counts == {"1": 2}
    assert client.scanner("words", start=True, report="any").scan("a his").matches == [
        riffle.Match("3", 5, start=2)
    ]
    assert client.scanner("words", max_matches=1).scan("he he").truncated
    batch = client.scanner("words").scan_batch(["éh", "", b"e", b"she"])
    assert [(match.item, match.end) for match in batch.matches] == [(3, 3), (3, 3)]
    assert client.scanner("words").scan_batch([]).clean


def test_descriptors(client, daemon):
    reading, writing = os.pipe()
    os.write(writing, b"ushers")
    os.close(writing)
    assert ends(client.scanner("words").scan_fd(reading)) == USHERS
    os.close(reading)
    with pytest.raises(OSError):
        client.scanner("words").scan_fd(reading)
    with riffle.Client(daemon.listening("tcp")) as remote, pytest.raises(ValueError, match="Unix"):
        remote.scanner("words").scan_fd(0)


def test_replies_reach_their_requests_when_a_pipeline_is_left(client):
    results = client.scanner("words").scan_each([b"he", b"she", b"his"])
    assert ends(next(results)) == [("1", 2)]
    assert ends(client.scan("ushers", "words")) == USHERS
    assert [len(result.matches) for result in results] == [2, 1]
    with pytest.raises(riffle.RequestError, match="unknown_set"):
        list(client.pipeline([{"op": "scan", "set": "none", "data": ""}, {"op": "stats"}]))
    assert client.request({"op": "ping", "id": 7})["id"] == 7


def test_load_edit_and_reload(client):
    with pytest.raises(riffle.RequestError) as refused:
        client.load("mine", "1:/a$/\n2:/(/\n", "pat")
    assert (refused.value.code, refused.value.line) == ("invalid_rule", 2)
    loaded = client.load("mine", "1:/a$/\n2:/(/\n", "pat", skip_invalid=True)
    assert (loaded.rules, [notice.rule for notice in loaded.skipped]) == (1, ["2"])
    with client.scanner("mine").stream() as stream:
        assert (ends(stream.feed("a")), ends(stream.close())) == ([], [("1", 1)])

    rule = {"id": "b", "literal": "b", "tags": ["mail"], "metadata": {"level": 3}}
    assert client.edit("mine", add=[rule], remove=["1"]).generation > loaded.generation
    assert client.scanner("mine", tags="mail", metadata=True).scan("ba").matches == [
        riffle.Match("b", 1, tags=("mail",), metadata={"level": 3})
    ]
    assert client.reload("default") >= 1
    assert client.stats()["ok"]


def test_inspect(client):
    rule = 'alert http any any -> any any (msg:"odd"; http.uri.raw; content:"/|ff|"; sid:7; rev:2;)'
    client.load("ids", rule, "ids")
    flow = {"id": "f", "proto": "tcp", "app": "http", "direction": "to_server"}
    (alert,) = client.inspect("ids", {"http.uri.raw": ["/a", b"/\xff"]}, flow=flow).alerts
    assert (alert.sid, alert.gid, alert.rev, alert.msg) == (7, 1, 2, "odd")
    assert client.inspect("ids", {"http.uri.raw": "/a"}, flow=flow).clean
    message = b"GET /\xff HTTP/1.1\r\nHost: example.org\r\n\r\n"
    assert client.inspect("ids", message=message, flow=flow).alerts == [alert]


def test_tls_checks_the_daemons_certificate(daemon):
    with pytest.raises(riffle.ConnectionFailed, match="CERTIFICATE_VERIFY_FAILED"):
        connect_tls(daemon, None)
    with pytest.raises(ValueError, match="tls:HOST:PORT"):
        riffle.Client(daemon.listening("tcp"), tls=ssl.create_default_context())


@pytest.mark.parametrize("address", ["localhost:1", "tcp:localhost", "tcp::1", "unix:", "tls:a:b"])
def test_a_malformed_address_is_named(address):
    with pytest.raises(ValueError, match=f"found '{address}'"):
        riffle.Client(address)


class Scripted:
    """A peer that reads a line on each connection, answers with the script's next, and closes."""

    def __init__(self, *script):
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.listener.settimeout(TIMEOUT_S)
        self.address = f"tcp:127.0.0.1:{self.listener.getsockname()[1]}"
        self.thread = threading.Thread(target=self.serve, args=script)
        self.thread.start()

    def serve(self, *script):
        with self.listener:
            for answer in script:
                with self.listener.accept()[0] as peer, peer.makefile("rb") as reader:
                    reader.readline()
                    peer.sendall(answer)


@pytest.mark.parametrize(
    "op, script, failure",
    [
        ("ping", [b"", b'{"ok":true}\n'], None),
        ("ping", [b'{"ok":tr', b""], "closed the connection"),
        ("ping", [b"HTTP/1.1 400\n", b"[]\n"], "does not speak"),
        ("reload", [b""], "closed the connection"),
    ],
)
def test_only_a_harmless_request_is_sent_again_and_only_once(op, script, failure):
    peer = Scripted(*script)
    with riffle.Client(peer.address, timeout=TIMEOUT_S) as client:
        if failure:
            with pytest.raises(riffle.ConnectionFailed, match=failure):
                client.request({"op": op})
        else:
            assert client.request({"op": op}) == {"ok": True}
    peer.thread.join()


def test_an_undecided_scan_is_not_clean():
    peer = Scripted(b'{"ok":true,"matches":[],"incomplete":[{"rule":"1","reason":"limit"}]}\n')
    with riffle.Client(peer.address, timeout=TIMEOUT_S) as client:
        result = client.scan("")
    assert (result.incomplete, result.clean) == ([riffle.Notice("1", "limit")], False)
    peer.thread.join()


def test_a_stream_does_not_move_to_a_new_connection():
    peer = Scripted(b'{"ok":true,"stream":1}\n', b'{"ok":true}\n')
    with riffle.Client(peer.address, timeout=TIMEOUT_S) as client:
        stream = client.scanner().stream()
        client.ping()
        with pytest.raises(riffle.ConnectionFailed):
            stream.feed("a")
    peer.thread.join()


def test_silence_times_out_and_a_closed_client_stays_closed():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        client = riffle.Client(f"tcp:127.0.0.1:{silent.getsockname()[1]}", timeout=0.2)
        with pytest.raises(riffle.ConnectionFailed, match="timed out"):
            client.ping()
        client.close()
        with pytest.raises(riffle.ConnectionFailed):
            client.ping()


def test_pip_installs_it_and_the_readmes_example_runs(riffled, tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "clients/python")
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", (PACKAGE / "README.md").read_text(), re.S))
    # Debian's own wheels of setuptools stand in for the package index.
    environment = {
        "PATH": os.defpath,
        "PIP_NO_INDEX": "1",
        "PIP_FIND_LINKS": "/usr/share/python-wheels",
    }
    subprocess.run(["sh", "-ec", blocks["sh"]], cwd=tmp_path, env=environment, check=True)
    assert list(tmp_path.glob("venv/lib/*/site-packages/riffle/py.typed"))

    command = [tmp_path / "venv/bin/python", "-c", blocks["python"]]
    environment = {"RIFFLE_SOCKET": riffled().address}
    printed = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)
    assert printed == blocks["text"]
