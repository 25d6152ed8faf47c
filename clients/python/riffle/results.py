"""Replies as typed values."""

from dataclasses import dataclass, field
from typing import Any

from .link import Json


@dataclass(frozen=True, slots=True)
class StringMatch:
    """A match of one of a YARA rule's strings.

    `text` shows up to 128 of its bytes, with the escapes \\\\ and \\xHH.
    """

    id: str
    start: int
    length: int
    text: str
    xor: int = 0

    @property
    def data(self) -> bytes:
        """The bytes that `text` shows."""
        return self.text.encode("ascii").decode("unicode_escape").encode("latin-1")


@dataclass(frozen=True, slots=True)
class Match:
    """Offsets count bytes, within the item for a batch. `end` is just past the match.

    After unpacking, `path` names the layers around the match, and offsets count in the last.
    A YARA rule that holds ends where the input does, and has `namespace`, `meta` and `strings`.
    """

    rule: str
    end: int
    start: int | None = None
    item: int | None = None
    tags: tuple[str, ...] = ()
    metadata: Any = None
    path: tuple[str, ...] = ()
    namespace: str | None = None
    meta: Json | None = None
    strings: tuple[StringMatch, ...] = ()

    @staticmethod
    def from_json(match: Json) -> "Match":
        get = match.get
        return Match(
            match["rule"],
            match["end"],
            start=get("start"),
            item=get("item"),
            tags=tuple(get("tags", ())),
            metadata=get("metadata"),
            path=tuple(get("path", ())),
            namespace=get("namespace"),
            meta=get("meta"),
            strings=tuple(
                StringMatch(s["id"], s["start"], s["length"], s["text"], s.get("xor", 0))
                for s in get("strings", ())
            ),
        )


@dataclass(frozen=True, slots=True)
class Notice:
    """A rule that was skipped, that loaded with a warning, or that could not be decided.

    For something that could not be unpacked, `rule` is empty and `path` names it.
    """

    rule: str
    reason: str
    line: int | None = None
    path: tuple[str, ...] | None = None
    item: int | None = None


def _notices(reply: Json, name: str) -> list[Notice]:
    return [
        Notice(
            n.get("rule", ""),
            n["reason"],
            n.get("line"),
            tuple(n["path"]) if "path" in n else None,
            n.get("item"),
        )
        for n in reply.get(name, ())
    ]


@dataclass(frozen=True, slots=True)
class ScanResult:
    matches: list[Match]
    counts: dict[str, int]
    incomplete: list[Notice]
    truncated: bool
    generation: int | None
    reply: Json = field(repr=False, compare=False)

    @property
    def packed(self) -> str | None:
        """The format of an input that is visibly packed and was not unpacked."""
        packed: str | None = self.reply.get("packed")
        return packed

    @property
    def clean(self) -> bool:
        """Nothing matched, every rule was decided, and all that was to be unpacked was read."""
        return not (self.matches or self.counts or self.incomplete or self.truncated)

    @staticmethod
    def from_json(reply: Json) -> "ScanResult":
        return ScanResult(
            matches=[Match.from_json(match) for match in reply.get("matches", ())],
            counts=reply.get("counts", {}),
            incomplete=_notices(reply, "incomplete"),
            truncated=reply.get("truncated", False),
            generation=reply.get("generation"),
            reply=reply,
        )


@dataclass(frozen=True, slots=True)
class Alert:
    sid: int
    gid: int
    rev: int
    msg: str
    fields: Json = field(repr=False, compare=False)


@dataclass(frozen=True, slots=True)
class Inspection:
    alerts: list[Alert]
    incomplete: list[Notice]
    reply: Json = field(repr=False, compare=False)

    @property
    def clean(self) -> bool:
        """No rule fired, and every rule was decided."""
        return not (self.alerts or self.incomplete)

    @staticmethod
    def from_json(reply: Json) -> "Inspection":
        alerts = [Alert(a["sid"], a["gid"], a["rev"], a["msg"], a) for a in reply["alerts"]]
        return Inspection(alerts, _notices(reply, "incomplete"), reply)


@dataclass(frozen=True, slots=True)
class LoadResult:
    generation: int
    rules: int
    skipped: list[Notice]
    warnings: list[Notice]
    reply: Json = field(repr=False, compare=False)

    @staticmethod
    def from_json(reply: Json) -> "LoadResult":
        skipped, warnings = _notices(reply, "skipped"), _notices(reply, "warnings")
        return LoadResult(reply["generation"], reply["rules"], skipped, warnings, reply)
