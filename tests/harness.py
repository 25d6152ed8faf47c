"""Starts a real riffled, and speaks its protocol over real sockets."""

import json
import os
import re
import signal
import socket
import ssl
import subprocess
import threading
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
BUILD = Path(os.environ.get("RIFFLE_BUILD", ROOT / "build")).resolve()
ROUNDS = int(os.environ.get("RIFFLE_ROUNDS", "1"))
TIMEOUT_S = 60

# A rule that backtracks a million times on this input, and does not match it.
SLOW_RULE = "1:/^(a+)+\\1(?=b)(?!b)/\n"
SLOW_INPUT = b"a" * 20 + b"b"


def wait_until(condition):
    """Polls for a state that announces itself with no event, and returns the condition's value."""
    deadline = time.monotonic() + TIMEOUT_S
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.01)
    return value


def ends(reply):
    """A reply's matches as (rule, end) pairs."""
    assert reply["ok"], reply
    return [(match["rule"], match["end"]) for match in reply["matches"]]


def code(reply):
    """A reply's error code, or "ok"."""
    return "ok" if reply["ok"] else reply["error"]["code"]


def line(op, payload=None, **fields):
    """A request as it goes on the wire. The payload travels as `size`."""
    if payload is not None:
        fields["size"] = len(payload)
    return json.dumps({"op": op, **fields}).encode() + b"\n" + (payload or b"")


def tls_context(certificates, name=None):
    """Trusts the `certificates` fixture's authority, and shows the named certificate."""
    context = ssl.create_default_context(cafile=certificates / "ca.pem")
    if name:
        context.load_cert_chain(certificates / f"{name}.pem", certificates / f"{name}.key")
    return context


class Client:
    def __init__(self, address, context: ssl.SSLContext | None = None):
        kind, place = address.split(":", 1)
        if kind == "unix":
            self.socket = socket.socket(socket.AF_UNIX)
            self.socket.connect(place)
            self.socket.settimeout(TIMEOUT_S)
        else:
            host, port = place.rsplit(":", 1)
            self.socket = socket.create_connection((host, int(port)), TIMEOUT_S)
        if context:
            self.socket = context.wrap_socket(self.socket, server_hostname="localhost")
        self.reader = self.socket.makefile("rb")

    def write(self, data):
        self.socket.sendall(data)

    def send(self, op, payload=None, fd=None, **fields):
        """Sends a request. `fd` is a descriptor to pass with it."""
        if fd is None:
            self.write(line(op, payload, **fields))
        else:
            socket.send_fds(self.socket, [line(op, fd=True, **fields)], [fd])

    def receive(self):
        """The next reply, or None when the daemon has closed."""
        text = self.reader.readline()
        return json.loads(text) if text else None

    def ask(self, op, payload=None, **fields):
        self.send(op, payload, **fields)
        return self.receive()

    def close(self):
        self.reader.close()
        self.socket.close()

    def __enter__(self):
        return self

    def __exit__(self, *details):
        self.close()


class Daemon:
    """`address` is its Unix socket, and `log` the lines that it has written so far."""

    def __init__(self, command, address, **popen):
        self.address = address
        self.log = []
        self.clients = []
        self._changed = threading.Condition()
        self._ended = False
        self.process = subprocess.Popen(command, stderr=subprocess.PIPE, **popen)
        self._reader = threading.Thread(target=self._read_log, daemon=True)
        self._reader.start()

    def _read_log(self):
        for text in self.process.stderr:
            with self._changed:
                self.log.append(text.decode(errors="replace").rstrip("\n"))
                self._changed.notify_all()
        with self._changed:
            self._ended = True
            self._changed.notify_all()

    def wait_for_log(self, pattern):
        """Returns the match in the first line that has one."""

        def found():
            return next(filter(None, (re.search(pattern, text) for text in self.log)), None)

        with self._changed:
            self._changed.wait_for(lambda: found() or self._ended, TIMEOUT_S)
            assert found(), f"no {pattern!r} in:\n" + "\n".join(self.log)
            return found()

    def listening(self, kind, service=""):
        """The address of its "tcp" or "tls" listener, for service "" or "HTTP"."""
        suffix = f" for {service}" if service else ""
        return self.wait_for_log(rf"listening on ({kind}:\S+){suffix}$")[1]

    def connect(self, address=None, context=None):
        self.clients.append(Client(address or self.address, context))
        return self.clients[-1]

    def ask(self, op, payload=None, **fields):
        """One request on a connection of its own."""
        with Client(self.address) as client:
            return client.ask(op, payload, **fields)

    def signal(self, number):
        self.process.send_signal(number)

    def stop(self):
        """Drains it, and checks that it ended well. A sanitizer's report fails here."""
        for client in self.clients:
            client.close()
        self.signal(signal.SIGTERM)
        try:
            status = self.process.wait(TIMEOUT_S)
        finally:
            self.process.kill()
            self._reader.join()
            self.process.stderr.close()
        log = "\n".join(self.log)
        assert status == 0 and "Sanitizer" not in log and "runtime error" not in log, log
