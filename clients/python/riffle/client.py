"""The daemon's operations."""

import base64
import ssl
from collections.abc import Iterable, Iterator, Mapping, Sequence
from types import TracebackType
from typing import Literal

from .address import default_address
from .connection import Connection
from .link import Data, Json, Request, as_bytes
from .results import Inspection, LoadResult, ScanResult
from .scanner import Scanner

Report = Literal["all", "first", "any"]
Format = Literal["auto", "list", "indicators", "hosts", "regex", "pat", "json", "ids", "yara"]
Externals = Mapping[str, str | int | float | bool]
Engine = Literal["auto", "ac", "pfac", "spac", "dfa", "sfa", "parem", "opencl"]


def _buffer(value: Data | Sequence[Data]) -> object:
    if isinstance(value, str):
        return value
    if isinstance(value, bytes | bytearray | memoryview):
        return {"base64": base64.b64encode(as_bytes(value)).decode()}
    return [_buffer(part) for part in value]


def _names(names: Iterable[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


class Client:
    """One connection to riffled, for one thread at a time.

    `address` is unix:PATH, tcp:HOST:PORT or tls:HOST:PORT. `timeout` is the longest silence from
    the daemon, in seconds. `tls` replaces the default context, which trusts the system's CAs.
    """

    def __init__(
        self,
        address: str | None = None,
        *,
        timeout: float | None = None,
        tls: ssl.SSLContext | None = None,
    ) -> None:
        self._connection = Connection(address or default_address(), timeout, tls)

    def scan(self, data: Data, set: str = "default", *, unpack: bool | None = None) -> ScanResult:
        """Every match. scanner() has the options, batches, files and streams."""
        return self.scanner(set, unpack=unpack).scan(data)

    def scanner(
        self,
        set: str = "default",
        *,
        report: Report | None = None,
        count: bool = False,
        start: bool = False,
        metadata: bool = False,
        tags: Iterable[str] | None = None,
        max_matches: int | None = None,
        threads: int | None = None,
        chunk_size: int | None = None,
        timeout_ms: int | None = None,
        unpack: bool | None = None,
        define: Externals | None = None,
    ) -> Scanner:
        """The options are those of the protocol's `scan`."""
        options = {
            "set": set,
            "report": report,
            "count": count or None,
            "start": start or None,
            "metadata": metadata or None,
            "tags": None if tags is None else _names(tags),
            "unpack": unpack,
            "define": dict(define) if define else None,
            "max_matches": max_matches,
            "threads": threads,
            "chunk_size": chunk_size,
            "timeout_ms": timeout_ms,
        }
        return Scanner(self._connection, options)

    def inspect(
        self,
        set: str,
        buffers: Mapping[str, Data | Sequence[Data]] | None = None,
        *,
        flow: Mapping[str, object] | None = None,
        message: Data | None = None,
    ) -> Inspection:
        """Evaluates IDS rules on named buffers, on a raw `message` such as HTTP/1, or on both."""
        fields: Json = {"op": "inspect", "set": set, "flow": None if flow is None else dict(flow)}
        if buffers is not None:
            fields["buffers"] = {name: _buffer(value) for name, value in buffers.items()}
        return Inspection.from_json(self.request(fields, message))

    def load(
        self,
        set: str,
        rules: Data,
        format: Format = "auto",
        *,
        engine: Engine | None = None,
        skip_invalid: bool = False,
        whole: bool = False,
        caseless: bool = False,
        iupac: bool = False,
        column: str | None = None,
        unpack: bool = False,
        define: Externals | None = None,
    ) -> LoadResult:
        """Replaces a set with the text of a rule file, and returns once it is live."""
        flags = {"skip_invalid": skip_invalid, "whole": whole, "caseless": caseless, "iupac": iupac}
        flags["unpack"] = unpack
        fields: Json = {"op": "load", "set": set, "format": format, "engine": engine}
        fields["column"] = column
        fields["define"] = dict(define) if define else None
        fields.update((name, True) for name, wanted in flags.items() if wanted)
        return LoadResult.from_json(self.request(fields, rules))

    def edit(
        self, set: str, *, add: Iterable[Mapping[str, object]] = (), remove: Iterable[str] = ()
    ) -> LoadResult:
        """Removes rules by id, and adds rules written as in the `json` format."""
        added = [dict(rule) for rule in add]
        fields = {"op": "load", "set": set, "add": added, "remove": _names(remove)}
        return LoadResult.from_json(self.request(fields))

    def reload(self, set: str | None = None) -> int:
        """Reads the files of one set, or of all, again. Returns the generation."""
        return int(self.request({"op": "reload", "set": set})["generation"])

    def ping(self) -> None:
        self.request({"op": "ping"})

    def stats(self) -> Json:
        return self.request({"op": "stats"})

    def request(self, fields: Mapping[str, object], data: Data | None = None) -> Json:
        """Any request, and its reply as the protocol has it."""
        return self._connection.call(Request(dict(fields), data))

    def pipeline(self, requests: Iterable[Mapping[str, object]], depth: int = 64) -> Iterator[Json]:
        """The replies to any requests, in order, with up to `depth` of them under way."""
        return self._connection.pipeline((Request(dict(fields)) for fields in requests), depth)

    def close(self) -> None:
        self._connection.close()

    def __enter__(self) -> "Client":
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        self.close()
