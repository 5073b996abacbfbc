"""The `--events` file: one JSON line for each step of each task."""

import os
from pathlib import Path

import msgspec

from edge.errors import EdgeError
from edge.formats.files import check_replaceable
from edge.runtime.sideline import Sideline
from edge.tasks.base import Step, Turn


class EventLog:
    def __init__(self, path: Path, simulated: bool, wait: bool) -> None:
        check_replaceable(path, b"{", "an events file")
        self._path = path
        self._marks = {"simulated": True} if simulated else {}
        try:
            self._descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600)
        except OSError as error:
            raise EdgeError(f"cannot write events to {path}: {error.strerror}. Choose another file.") from None
        self._sideline = Sideline(self._write, wait)

    def hear(self, turn: Turn) -> None:
        for step in turn.steps:
            self._sideline.put(step)

    def close(self) -> None:
        self._sideline.close()
        if self._sideline.dropped:
            cause = self._sideline.error or "it took lines too slowly"
            raise EdgeError(f"{self._sideline.dropped} events are missing from {self._path}: {cause}.")
        os.close(self._descriptor)

    def _write(self, steps: list[Step]) -> None:
        lines = msgspec.json.Encoder().encode_lines([step.event() | self._marks for step in steps])
        while lines:
            lines = lines[os.write(self._descriptor, lines) :]
