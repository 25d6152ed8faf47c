"""What the client raises."""

from typing import Any


class Error(Exception):
    """The base of the client's exceptions."""


class ConnectionFailed(Error):
    """The connection could not be made, broke or timed out. The next request opens a new one."""


class RequestError(Error):
    """The daemon refused a request. `code` is the protocol's name for the cause."""

    def __init__(self, error: dict[str, Any]) -> None:
        super().__init__(error)
        self.code: str = error["code"]
        self.message: str = error["message"]
        self.line: int | None = error.get("line")
        self.column: int | None = error.get("column")

    def __str__(self) -> str:
        return f"{self.code}: {self.message}"
