"""The buttons and the keyboard of the people at the gate. The exercise's start button is not among them."""

import os
import select
import termios
import tty
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

from edge.formats.settings.robot import RobotSettings
from edge.outputs.buttons import Button, open_button

STOP_BUTTON = "the stop button is pressed, or its wire is cut"
HAND_SWITCH = "the patient's hand switch is pressed, or its wire is cut"


class Operators(ExitStack):
    def __init__(self) -> None:
        super().__init__()
        self.stop_open = False  # the stop button's circuit was open at some time in this turn
        self._presses: deque[tuple[str, str]] = deque()
        self._stops: dict[str, Button] = {}
        self._keyboard: int | None = None

    def open_buttons(self, settings: RobotSettings) -> None:
        for reason, pin in ((STOP_BUTTON, settings.stop_pin), (HAND_SWITCH, settings.hand_switch_pin)):
            if pin is not None:
                self._stops[reason] = self._open(pin, "stop", reason)
        for order, pin in (("arm", settings.arm_pin), ("reset", settings.reset_pin)):
            if pin is not None:
                self._open(pin, order, "")

    def open_keyboard(self, terminal: int) -> None:
        """Any key stops. A run in the background, or without a terminal, has no keyboard."""
        with suppress(OSError, termios.error):
            if os.tcgetpgrp(terminal) == os.getpgrp():
                self.callback(_restore, terminal, termios.tcgetattr(terminal))
                tty.setcbreak(terminal)
                self._keyboard = terminal

    def held(self) -> str | None:
        return next((reason for reason, button in self._stops.items() if button.pressed), None)

    def serve(self, obey: Callable[[str, str], None]) -> None:
        """Pass on what was pressed since the last turn. A stop cancels the rest, and only one other order counts."""
        presses = [self._presses.popleft() for _ in range(len(self._presses))]
        if self._key_pressed():
            presses.append(("stop", "a key was pressed"))
        button = self._stops.get(STOP_BUTTON)
        self.stop_open = ("stop", STOP_BUTTON) in presses or bool(button and button.pressed)
        for order, reason in ([press for press in presses if press[0] == "stop"] or presses)[:1]:
            obey(order, reason)

    def _open(self, pin: int, order: str, reason: str) -> Button:
        button = open_button(pin, lambda: self._presses.append((order, reason)), normally_closed=order == "stop")
        self.callback(button.close)
        return button

    def _key_pressed(self) -> bool:
        if self._keyboard is None or not select.select([self._keyboard], [], [], 0)[0]:
            return False
        with suppress(OSError):
            if os.read(self._keyboard, 4096):
                return True
        self._keyboard = None  # the terminal has gone, which is one last stop
        return True


def _restore(terminal: int, mode: list[Any]) -> None:
    with suppress(termios.error):
        termios.tcsetattr(terminal, termios.TCSAFLUSH, mode)
