"""Finds repetitions in one muscle's level, and how fast they follow each other."""

import math
from collections import deque

_MEAN_OVER_S = 20.0
_PRIOR_S = 3.0  # what training's mean level is worth against today's first windows
_LONGEST_CYCLE_S = 15.0  # more is a break, not a slow repetition
_SEGMENT_SURVIVES_S = 2.0  # of bad signal: a contraction that saturates half-way is still one
_CYCLES = 3


class Repetitions:
    """A window is active over a share of the trailing mean level. Enough of them in a row are a repetition."""

    def __init__(self, share: float, windows: int, floor: float, mean: float, step_s: float) -> None:
        self._share, self._windows, self._floor, self._step_s = share, windows, floor, step_s
        self._mean, self._mean_of_s = mean, _PRIOR_S
        self.count = 0
        self.run = 0  # active windows in a row
        self._heard_s = -math.inf
        self._onset_s: float | None = None  # None if the contraction was under way when we began to listen
        self._last_onset_s: float | None = None
        self._first_cycles: list[float] = []
        self._cycles: deque[float] = deque(maxlen=_CYCLES)

    @property
    def under_way(self) -> bool:
        return self.run >= self._windows

    @property
    def speed_ratio(self) -> float | None:
        return sum(self._first_cycles) / sum(self._cycles) if len(self._first_cycles) == _CYCLES else None

    def update(self, level: float, now_s: float) -> None:
        if not (unbroken := 0 < now_s - self._heard_s <= _SEGMENT_SURVIVES_S):
            self.run, self._last_onset_s = 0, None
        self._heard_s = now_s
        self._mean_of_s = min(_MEAN_OVER_S, self._mean_of_s + self._step_s)
        self._mean += (level - self._mean) * self._step_s / self._mean_of_s
        self.run = self.run + 1 if level >= max(self._floor, self._share * self._mean) else 0
        if self.run == 1:
            self._onset_s = now_s if unbroken else None
        if self.run == self._windows:
            self._count()

    def _count(self) -> None:
        self.count += 1
        this, last = self._onset_s, self._last_onset_s
        if this is not None and last is not None and (cycle_s := this - last) <= _LONGEST_CYCLE_S:
            self._cycles.append(cycle_s)
            if len(self._first_cycles) < _CYCLES:
                self._first_cycles.append(cycle_s)
        self._last_onset_s = self._onset_s
