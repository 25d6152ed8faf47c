"""A daemon that speaks both protocols, and a way to run a peer beside it."""

import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest
from harness import TIMEOUT_S, wait_until
from unpack.carriers import RULES


@pytest.fixture(scope="module")
def folder():
    """The peers drop their privileges, so anyone may write here."""
    path = Path(tempfile.mkdtemp(prefix="riffle-peer-"))
    path.chmod(0o777)
    yield path
    shutil.rmtree(path)


@pytest.fixture(scope="module")
def daemon(module_riffled, folder):
    (folder / "key.pat").write_text(RULES)
    flags = ["--clamd", "tcp:127.0.0.1:0", "--icap", "tcp:127.0.0.1:0"]
    options = {"clamd.folder": folder, "limits.max_payload": "128M"}
    return module_riffled(*flags, rules={"secrets": folder / "key.pat"}, options=options)


@pytest.fixture(scope="module")
def port():
    """A free port for the peer."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@pytest.fixture(scope="module")
def run_peer(port, folder):
    """Starts a server, and waits until it listens on `port`."""
    started = []

    def listens():
        assert started[-1].poll() is None, (folder / "peer.log").read_text()
        with socket.socket() as client:
            return client.connect_ex(("127.0.0.1", port)) == 0

    def run(*command):
        with open(folder / "peer.log", "w") as log:
            started.append(subprocess.Popen(command, stdout=log, stderr=log, cwd=folder))
        wait_until(listens)

    yield run
    for process in started:
        process.terminate()
        process.wait(TIMEOUT_S)
