"""A connection that outlives its sockets.

A daemon closes idle connections, and all of them when it stops. The next request then opens a new
socket. One that was under way is sent again, once, if that can do no harm.
"""

import json
import ssl
from collections import deque
from collections.abc import Iterable, Iterator

from .address import open_socket
from .errors import ConnectionFailed, RequestError
from .link import Json, Link, Request, as_bytes

_JOINED_BYTES = 1 << 16  # A payload up to this size goes out in one write with its line.
_REPEATABLE = ("ping", "stats", "scan", "open")


def _encode(request: Request) -> list[bytes | memoryview]:
    fields = {name: value for name, value in request.fields.items() if value is not None}
    payload = as_bytes(b"" if request.data is None else request.data)
    if request.data is not None:
        fields["size"] = len(payload)
    if request.fd is not None:
        fields["fd"] = True
    line = json.dumps(fields, separators=(",", ":"), allow_nan=False).encode() + b"\n"
    return [line + payload] if len(payload) <= _JOINED_BYTES else [line, payload]


class Connection:
    def __init__(self, address: str, timeout: float | None, tls: ssl.SSLContext | None) -> None:
        self.address = address
        self._timeout = timeout
        self._tls = tls
        self._closed = False
        self._link = self._open()

    @property
    def passes_descriptors(self) -> bool:
        return self.address.startswith("unix:")

    def close(self) -> None:
        self._closed = True
        self._link.fail(ConnectionAbortedError("the client is closed"))

    def call(self, request: Request) -> Json:
        self._send(request)
        return self._await(request)

    def pipeline(self, requests: Iterable[Request], depth: int) -> Iterator[Json]:
        """Yields the replies in order, with up to `depth` requests under way."""
        sent: deque[Request] = deque()
        for request in requests:
            while sent and (len(sent) >= depth or self._link.failure):
                yield self._await(sent.popleft())
            self._send(request)
            sent.append(request)
        while sent:
            yield self._await(sent.popleft())

    def _open(self) -> Link:
        try:
            return Link(open_socket(self.address, self._timeout, self._tls), self._timeout)
        except OSError as error:
            raise ConnectionFailed(f"cannot connect to {self.address}: {error}") from error

    def _send(self, request: Request) -> None:
        parts = _encode(request)
        if not request.link:
            if not self._link.is_alive() and not self._closed:
                self._link = self._open()
            request.link = self._link
        request.link.send(request, parts)

    def _await(self, request: Request, may_repeat: bool = True) -> Json:
        link = request.link
        assert link
        link.receive(request)
        if request.reply is None:
            repeatable = request.fields.get("op") in _REPEATABLE and request.fd is None
            if not may_repeat or not repeatable or isinstance(link.failure, TimeoutError):
                raise ConnectionFailed(f"{self.address}: {link.failure}") from link.failure
            request.link = None
            self._send(request)
            return self._await(request, may_repeat=False)
        if not request.reply["ok"]:
            raise RequestError(request.reply["error"])
        return request.reply
