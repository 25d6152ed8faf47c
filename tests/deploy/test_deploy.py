"""deploy/haproxy.cfg with a real HAProxy and two daemons on loopback; the manifests' settings."""

import contextlib
import csv
import http.client
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import textwrap
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import riffle
from harness import BUILD, ROOT, TIMEOUT_S, wait_until

DEPLOY = ROOT / "deploy"
HAPROXY = shutil.which("haproxy", path=os.environ["PATH"] + ":/usr/sbin")


class Replica:
    """Its one rule has its name as id, so each reply says who gave it."""

    def __init__(self, name, riffled, folder, stack):
        self.riffled = riffled
        self.rules = folder / f"{name}.json"
        self.rules.write_text(json.dumps({"rules": [{"id": name, "literal": "needle"}]}))
        self.address, self.http = self.reserve(stack), self.reserve(stack)
        self.start()

    @staticmethod
    def reserve(stack):
        """A bound socket that never listens keeps the port from others during a restart."""
        holder = stack.enter_context(socket.socket())
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{holder.getsockname()[1]}"

    def start(self):
        self.daemon = self.riffled(
            "--listen",
            f"tcp:{self.address}",
            rules={"default": self.rules},
            options={"listen.http": f"tcp:{self.http}"},
        )


class Proxy:
    def __init__(self, replicas, stack):
        self.replicas = replicas
        self.admin = str(Path(replicas["a"].daemon.address.removeprefix("unix:")).parent / "admin")
        environment = {"RIFFLE_PROXY_ADMIN": self.admin}
        for name, replica in replicas.items():
            environment[f"RIFFLE_{name.upper()}"] = replica.address
            environment[f"RIFFLE_{name.upper()}_HTTP"] = replica.http
        self.ports, descriptors = {}, []
        for name in ["http", "scans", "flows"]:
            listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
            self.ports[name] = listener.getsockname()[1]
            descriptors.append(listener.fileno())
            environment[f"RIFFLE_PROXY_{name.upper()}"] = f"fd@{listener.fileno()}"
        command = [HAPROXY, "-db", "-f", DEPLOY / "haproxy.cfg"]
        process = subprocess.Popen(command, env=environment, pass_fds=descriptors)
        stack.callback(process.wait)
        stack.callback(process.terminate)
        with self.client("scans") as client:
            client.ping()

    def client(self, port):
        return riffle.Client(f"tcp:127.0.0.1:{self.ports[port]}", timeout=TIMEOUT_S)

    def command(self, text):
        with socket.socket(socket.AF_UNIX) as admin:
            admin.connect(self.admin)
            admin.sendall(text.encode() + b"\n")
            with admin.makefile() as reader:
                return reader.read().strip()

    def states(self, name):
        rows = csv.DictReader(self.command("show stat").splitlines())
        return {row["status"] for row in rows if row["svname"] == name}


@pytest.fixture
def proxy(riffled, tmp_path):
    if not HAPROXY:
        pytest.skip("haproxy is not installed")
    with contextlib.ExitStack() as stack:
        yield Proxy({name: Replica(name, riffled, tmp_path, stack) for name in "ab"}, stack)


def who(matches, end=6):
    (match,) = matches
    assert match.end == end
    return match.rule


def on_new_connections(proxy):
    """Without the client's second try, which would hide a loss."""
    while True:
        with socket.create_connection(("127.0.0.1", proxy.ports["scans"]), TIMEOUT_S) as peer:
            peer.sendall(b'{"op":"scan","set":"default","data":"needle"}\n')
            with peer.makefile() as reader:
                yield json.loads(reader.readline())["matches"][0]["rule"]


def pipelined(proxy):
    with proxy.client("scans") as client:
        while True:
            results = client.scanner().scan_each(" " * i + "needle" for i in range(20))
            yield [who(result.matches, 6 + i) for i, result in enumerate(results)][-1]


def over_http(proxy):
    peer = http.client.HTTPConnection("127.0.0.1", proxy.ports["http"], timeout=TIMEOUT_S)
    with contextlib.closing(peer):
        while True:
            peer.request("POST", "/v1/scan/default", b"needle")
            yield json.load(peer.getresponse())["matches"][0]["rule"]


@contextlib.contextmanager
def under_load(proxy):
    """Yields, for each kind of load, the list of who answered. Any failed request is raised."""
    stop = threading.Event()
    loads = [on_new_connections, over_http, pipelined, pipelined]
    answers = [[] for _ in loads]

    def run(load, names):
        with contextlib.closing(load(proxy)) as replies:
            while not stop.wait(0.002):
                names.append(next(replies))

    with ThreadPoolExecutor(len(loads)) as pool:
        futures = [pool.submit(run, *each) for each in zip(loads, answers, strict=True)]
        try:
            yield answers
        finally:
            stop.set()
            for future in futures:
                future.result()


def stream_on(proxy, name, stack):
    """An open stream of that replica's, which has been fed half a match."""
    while True:
        client = stack.enter_context(proxy.client("scans"))
        if who(client.scan("needle").matches) == name:
            stream = client.scanner().stream()
            stream.feed("nee")
            return client, stream


@pytest.mark.parametrize("announced", [True, False], ids=["drained first", "SIGTERM alone"])
def test_a_restart_loses_no_request(proxy, announced):
    with under_load(proxy) as answers, contextlib.ExitStack() as stack:
        wait_until(lambda: all(answers) and set(answers[1]) == {"a", "b"})
        name = answers[2][-1]  # So that a pipeline's connection is closed under it.
        replica = proxy.replicas[name]
        _, stream = stream_on(proxy, name, stack)

        if announced:
            assert proxy.command(f"set server http/{name} state drain") == ""
        replica.daemon.signal(signal.SIGTERM)
        wait_until(lambda: stream.feed("").clean and proxy.states(name) == {"DOWN"})
        assert who(stream.feed("dle").matches) == name
        stream.close()
        assert replica.daemon.process.wait(TIMEOUT_S) == 0
        counts = [len(names) for names in answers]
        wait_until(lambda: all(len(n) > c + 1 for n, c in zip(answers, counts, strict=True)))
        assert name not in [names[-1] for names in answers]

        replica.start()
        assert proxy.command(f"set server http/{name} state ready") == ""
        wait_until(lambda: proxy.states(name) == {"UP"})
        wait_until(
            lambda: name in answers[0][counts[0] + 1 :] and name in answers[1][counts[1] + 1 :]
        )


def test_one_sensors_connections_reach_one_replica(proxy):
    for port, replicas in [("flows", 1), ("scans", 2)]:
        with contextlib.ExitStack() as stack:
            clients = [stack.enter_context(proxy.client(port)) for _ in range(6)]
            assert len({who(client.scan("needle").matches) for client in clients}) == replicas


@pytest.mark.parametrize("manifest", ["deployment.yaml", "sidecar.yaml"])
def test_a_manifests_configuration_is_valid(manifest, certificates, tmp_path):
    text = (DEPLOY / "kubernetes" / manifest).read_text()
    settings = textwrap.dedent(re.search(r"riffled\.conf: \|\n(.*?)^---", text, re.S | re.M)[1])
    # The rules are laid out as Kubernetes mounts a ConfigMap.
    (tmp_path / "rules" / "..1").mkdir(parents=True)
    (tmp_path / "rules" / "..1" / "words.txt").write_text("needle\n")
    (tmp_path / "rules" / "..data").symlink_to("..1")
    (tmp_path / "rules" / "words.txt").symlink_to("..data/words.txt")
    (tmp_path / "tls").mkdir()
    shutil.copy(certificates / "localhost.pem", tmp_path / "tls" / "tls.crt")
    shutil.copy(certificates / "localhost.key", tmp_path / "tls" / "tls.key")
    settings = re.sub("/(etc|run)/riffle/", "", settings).replace("0.0.0.0", "127.0.0.1")
    (tmp_path / "riffled.conf").write_text(settings)
    command = [BUILD / "riffled", "--config", "riffled.conf", "--check"]
    checked = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert checked.returncode == 0, checked.stderr
    assert re.search(r"\b1 rule", checked.stderr), checked.stderr
