"""From one window's opinion to a decision steady enough to act on."""

from edge.formats.recipe import Deciding


class Decider:
    """Hysteresis: a class must lead confidently for some steps to enter, and fade for some to leave."""

    def __init__(self, rules: Deciding) -> None:
        self._rules = rules
        self.reset()

    def reset(self) -> None:
        self._held: int | None = None
        self._candidate: int | None = None
        self._leading = self._fading = 0

    def update(self, leader: int | None, support: list[float]) -> int | None:
        """`leader` is None at rest; `support` is each class's probability, or zeros if nothing counts."""
        rules = self._rules
        if leader is not None and support[leader] < rules.enter:
            leader = None
        self._leading = self._leading + 1 if leader == self._candidate else 1
        self._candidate = leader
        if leader is not None and self._leading >= rules.confirm_steps:
            self._held = leader
        if self._held is not None:
            self._fading = self._fading + 1 if support[self._held] < rules.leave else 0
            if self._fading >= rules.release_steps:
                self._held = None
        return self._held
