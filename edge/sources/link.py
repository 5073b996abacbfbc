"""A pipe of bytes to a board."""

from typing import Protocol

from edge.errors import EdgeError


class LinkDown(EdgeError):
    """The link is not there now, and may be later."""


class Link(Protocol):
    name: str

    def open(self) -> None:
        """Raise LinkDown if trying again may help."""

    def read(self, timeout: float) -> bytes:
        """Sleep until bytes arrive, and return all that have. Raise LinkDown if the link is lost."""

    def write(self, data: bytes) -> None:
        """Never wait: drop what does not fit. Raise LinkDown if the link is lost."""

    def close(self) -> None: ...
