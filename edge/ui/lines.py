"""Plain lines for logs and pipes: one whenever a task's state changes."""

import os
import sys

from edge.runtime.sideline import Sideline
from edge.tasks.base import Turn
from edge.ui.text import printable
from edge.ui.words import describe


class LineScreen:
    def __init__(self, notices: list[str], wait: bool) -> None:
        self._notices, self._noticed = notices, 0
        self._shown: dict[str, str] = {}
        self._warned: set[str] = set()
        self._sideline = Sideline(write_lines, wait)

    def hear(self, turn: Turn) -> None:
        for notice in self._notices[self._noticed :]:
            self._noticed += 1
            self._sideline.put(f"{turn.now:8.2f} s  {notice}")
        for step in turn.steps:
            if not (step.doubtful and not step.decision) and (words := describe(step)) != self._shown.get(step.task):
                self._shown[step.task] = words
                self._sideline.put(f"{turn.now:8.2f} s  {step.task}: {words}")
            for channel in set(step.humming) - self._warned:
                self._warned.add(channel)
                self._sideline.put(f"{turn.now:8.2f} s  warning: mains hum on {channel}, which the notch removes")

    def close(self) -> None:
        self._sideline.close()


def write_lines(lines: list[str]) -> None:
    # Not through sys.stdout: a thread stuck holding its lock would abort the interpreter at exit.
    data = "".join(f"{printable(line)}\n" for line in lines).encode()
    while data:
        data = data[os.write(sys.stdout.fileno(), data) :]
