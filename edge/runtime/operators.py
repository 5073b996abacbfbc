"""The buttons and the keyboard of the people at the gate. The exercise's start button is not among them."""

from collections import deque
from collections.abc import Callable
from contextlib import ExitStack

from edge.formats.settings.robot import RobotSettings
from edge.outputs.buttons import Button, open_button
from edge.ui.keys import END, at_keyboard, read_key, single_keys

STOP_BUTTON = "the stop button is pressed, or its wire is cut"
HAND_SWITCH = "the patient's hand switch is pressed, or its wire is cut"


class Operators(ExitStack):
    def __init__(self) -> None:
        super().__init__()
        self.stop_open = False  # the stop button's circuit was open at some time in this turn
        self._presses: deque[tuple[str, str]] = deque()
        self._stops: dict[str, Button] = {}
        self._keyboard = False

    def open_buttons(self, settings: RobotSettings) -> None:
        for reason, pin in ((STOP_BUTTON, settings.stop_pin), (HAND_SWITCH, settings.hand_switch_pin)):
            if pin is not None:
                self._stops[reason] = self._open(pin, "stop", reason)
        for order, pin in (("arm", settings.arm_pin), ("reset", settings.reset_pin)):
            if pin is not None:
                self._open(pin, order, "")

    def open_keyboard(self) -> None:
        """Any key stops. A run in the background, or without a terminal, has no keyboard."""
        if at_keyboard():
            self.enter_context(single_keys())
            self._keyboard = True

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
        key = read_key() if self._keyboard else None
        if key == END:  # Ctrl-D, or a terminal that has gone
            self._keyboard = at_keyboard()
        return key is not None
