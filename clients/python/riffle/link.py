"""Requests and replies on one socket.

Replies are read whenever they arrive, also while a request is being sent. So pipelining cannot
deadlock against the daemon's back-pressure, and an early refusal of a large upload is not lost.
"""

import json
import select
import socket
import ssl
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

Json = dict[str, Any]
Data = bytes | bytearray | memoryview | str

_READ_BYTES = 1 << 18
_NOT_READY = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


def as_bytes(data: Data) -> memoryview:
    """Text is sent as UTF-8, so offsets count its bytes and not its characters."""
    view = memoryview(data.encode() if isinstance(data, str) else data)
    return view.cast("B") if view.c_contiguous and view.nbytes else memoryview(view.tobytes())


@dataclass(slots=True)
class Request:
    """Fields that are None are left out."""

    fields: Json
    data: Data | None = None
    fd: int | None = None
    link: "Link | None" = None  # Where it was sent. Set beforehand, it may go nowhere else.
    reply: Json | None = None


class Link:
    """One socket. Once it has failed it stays failed."""

    def __init__(self, opened: socket.socket, timeout: float | None) -> None:
        opened.setblocking(False)
        self._socket = opened
        self._timeout_ms = None if timeout is None else timeout * 1000
        self._unanswered: deque[Request] = deque()
        self._partial_line = bytearray()
        self.failure: BaseException | None = None

    def fail(self, cause: BaseException) -> None:
        self.failure = self.failure or cause
        self._socket.close()

    def is_alive(self) -> bool:
        if not self.failure and not self._unanswered:
            with self._exchange():
                while self._read():
                    pass
        return not self.failure

    def send(self, request: Request, parts: Iterable[bytes | memoryview]) -> None:
        with self._exchange():
            self._unanswered.append(request)
            for part in parts:
                self._write(memoryview(part), request.fd)

    def receive(self, request: Request) -> None:
        """Returns when the request has its reply, or the link has failed."""
        with self._exchange():
            while request.reply is None and not self.failure:
                if not self._read():
                    self._wait(select.POLLIN)

    @contextmanager
    def _exchange(self) -> Iterator[None]:
        """Whatever interrupts an exchange may cut a message short, and so ends the link."""
        try:
            yield
        except (OSError, json.JSONDecodeError, UnicodeDecodeError) as error:
            self.fail(error)
        except BaseException:
            self.fail(InterruptedError("an earlier request was interrupted"))
            raise

    def _write(self, rest: memoryview, fd: int | None) -> None:
        while rest:
            try:
                if fd is None:
                    rest = rest[self._socket.send(rest) :]
                else:
                    rest, fd = rest[socket.send_fds(self._socket, [rest], [fd]) :], None
            except _NOT_READY:
                self._wait(select.POLLIN | select.POLLOUT)
                self._read()
            except OSError:
                while self._read():  # The daemon may have said why before it hung up.
                    pass
                raise

    def _wait(self, events: int) -> None:
        poll = select.poll()
        poll.register(self._socket, events)
        if not poll.poll(self._timeout_ms):
            raise TimeoutError("timed out")

    def _read(self) -> bool:
        """Hands the replies that have arrived to their requests. False if nothing had."""
        try:
            received = self._socket.recv(_READ_BYTES)
        except _NOT_READY:
            return False
        if not received:
            raise ConnectionError("the daemon closed the connection")
        self._partial_line += received
        if b"\n" in received:
            *lines, self._partial_line = self._partial_line.split(b"\n")
            for line in lines:
                self._deliver(json.loads(line))
        return True

    def _deliver(self, reply: Any) -> None:
        if not isinstance(reply, dict) or "ok" not in reply:
            raise ConnectionError("the peer does not speak riffle's protocol")
        # A reply to no request can only say why the daemon is about to close the connection.
        if self._unanswered:
            self._unanswered.popleft().reply = reply
