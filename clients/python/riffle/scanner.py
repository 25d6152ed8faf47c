"""The ways to scan with one set and one choice of options."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from types import TracebackType

from .connection import Connection
from .errors import Error, RequestError
from .link import Data, Json, Request, as_bytes
from .results import ScanResult


class Stream:
    """One input, fed in pieces. Offsets count from its first byte.

    Some matches are certain only at the end, so call close() and use its result. Leaving a `with`
    block only releases a stream that is still open.
    """

    def __init__(self, connection: Connection, options: Json) -> None:
        opening = Request({**options, "op": "open", "timeout_ms": None})
        self._number = connection.call(opening)["stream"]
        self._link = opening.link  # The number means nothing on any other.
        self._connection = connection
        self._timeout_ms = options.get("timeout_ms")
        self.closed = False

    def feed(self, data: Data, *, direction: str | None = None) -> ScanResult:
        """Returns the matches that have become certain. IDS rules need a `direction`, which is
        "to_server" or "to_client"."""
        fields = {"op": "feed", "timeout_ms": self._timeout_ms, "direction": direction}
        return self._call(fields, data)

    def close(self) -> ScanResult:
        """Ends the input, and returns the matches that waited for that."""
        try:
            return self._call({"op": "close"}, None)
        finally:
            self.closed = True

    def _call(self, fields: Json, data: Data | None) -> ScanResult:
        if self.closed:
            raise ValueError("the stream is closed")
        request = Request({**fields, "stream": self._number}, data, link=self._link)
        return ScanResult.from_json(self._connection.call(request))

    def __enter__(self) -> "Stream":
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        if not self.closed:
            with suppress(Error):  # The daemon drops a stream whose feed or connection failed.
                self.close()


class Scanner:
    """Made by Client.scanner()."""

    def __init__(self, connection: Connection, options: Json) -> None:
        self._connection = connection
        self._fields: Json = {"op": "scan", **options}

    def scan(self, data: Data, *, name: str | None = None) -> ScanResult:
        """`name` is the input's path, from which YARA rules get `filename` and its kin."""
        return self._call(Request(self._named(name), data))

    def scan_batch(self, items: Iterable[Data]) -> ScanResult:
        """Scans independent items in one request. Each match has its `item`."""
        views = [as_bytes(item) for item in items]
        fields = {**self._fields, "sizes": [len(view) for view in views]}
        return self._call(Request(fields, b"".join(views)))

    def scan_each(self, inputs: Iterable[Data], depth: int = 64) -> Iterator[ScanResult]:
        """Yields a result for each input, in order, with up to `depth` requests under way."""
        # A request may be sent again, by when the caller may have reused its buffer.
        kept = (data if isinstance(data, bytes | str) else bytes(data) for data in inputs)
        requests = (Request(self._fields, data) for data in kept)
        return map(ScanResult.from_json, self._connection.pipeline(requests, depth))

    def scan_fd(self, fd: int, *, name: str | None = None) -> ScanResult:
        """Lets the daemon read a file, memfd or pipe by itself. It needs a Unix socket."""
        if not self._connection.passes_descriptors:
            raise ValueError(f"descriptors need a Unix socket, not {self._connection.address}")
        os.fstat(fd)  # A bad descriptor fails here, and not halfway through a request.
        return self._call(Request(self._named(name), fd=fd))

    def scan_file(self, path: str | os.PathLike[str]) -> ScanResult:
        """By descriptor on a Unix socket; otherwise the file is read and sent."""
        name = os.fsencode(path).decode(errors="backslashreplace")
        try:
            return self._scan_file(path, name)
        except RequestError as error:
            if "unknown field 'name'" not in str(error):
                raise
        return self._scan_file(path, None)  # The daemon is of a version that takes no names.

    def stream(self, *, name: str | None = None, flow: Json | None = None) -> Stream:
        """For IDS rules, `flow` may give the addresses and ports, with the client as src."""
        return Stream(self._connection, {**self._named(name), "flow": flow})

    def _scan_file(self, path: str | os.PathLike[str], name: str | None) -> ScanResult:
        with open(path, "rb") as file:
            if self._connection.passes_descriptors:
                return self.scan_fd(file.fileno(), name=name)
            return self.scan(file.read(), name=name)

    def _named(self, name: str | None) -> Json:
        return self._fields if name is None else {**self._fields, "name": name}

    def _call(self, request: Request) -> ScanResult:
        return ScanResult.from_json(self._connection.call(request))
