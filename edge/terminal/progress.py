"""Progress on standard error: bars on a terminal, a line a stage elsewhere."""

import sys
from collections.abc import Iterable, Sequence
from typing import TypeVar

from edge.terminal.text import warn

T = TypeVar("T")


class Progress:
    def __init__(self, shown: bool = False) -> None:
        self.shown = shown

    def track(self, items: Sequence[T], stage: str) -> Iterable[T]:
        if not (self.shown and sys.stderr.isatty()):
            self.note(f"{stage} ...")
            return items
        from rich.console import Console
        from rich.progress import track

        return track(items, f"{stage:28}", console=Console(stderr=True))

    def note(self, line: str) -> None:
        if self.shown:
            warn(line)
