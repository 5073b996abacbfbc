"""Cues on this computer's pins, as well as on the board."""

import argparse
from typing import TYPE_CHECKING

from edge.runtime.session import Session
from edge.tasks.base import Turn

if TYPE_CHECKING:
    from edge.outputs.pins import PinCues

ORDER = 40


class _Watch:
    def __init__(self, pins: "PinCues") -> None:
        self._pins = pins

    def hear(self, turn: Turn) -> None:
        self._pins.watch()


def attach(session: Session, args: argparse.Namespace) -> None:
    settings = session.home.settings.pins
    if not (settings.in_use and session.loop.source.paced):
        return
    from edge.outputs.pins import PinCues

    pins = session.enter_context(PinCues(settings, session.notices))
    session.cue_outputs.append(pins.send)
    session.loop.listeners.append(_Watch(pins))
