"""A client for riffled, the content-inspection daemon.

with riffle.Client() as client:
    for match in client.scan(b"some bytes").matches:
        print(match.rule, match.end)
"""

from .address import default_address
from .client import Client
from .errors import ConnectionFailed, Error, RequestError
from .results import Alert, Inspection, LoadResult, Match, Notice, ScanResult, StringMatch
from .scanner import Scanner, Stream

__all__ = [
    "Alert",
    "Client",
    "ConnectionFailed",
    "Error",
    "Inspection",
    "LoadResult",
    "Match",
    "Notice",
    "RequestError",
    "ScanResult",
    "Scanner",
    "Stream",
    "StringMatch",
    "default_address",
]
