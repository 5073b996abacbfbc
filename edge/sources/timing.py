"""What a board's sample counter says about loss and delay."""

import math

MAX_AGE_S = 0.3
_CLOCK_DRIFT = 0.01
_SETTLE_S = 1.0
_LONGEST_GAP_S = 3600


class SampleCounter:
    """Unwraps the 32-bit index and counts the samples that never came."""

    def __init__(self, rate_hz: float) -> None:
        self.lost = 0
        self._longest_gap = rate_hz * _LONGEST_GAP_S
        self._next: int | None = None

    def place(self, index: int, count: int) -> int:
        """The unwrapped index of a frame of `count` samples."""
        start = index
        if self._next is not None:
            ahead = (index - self._next) % 2**32
            if ahead <= self._longest_gap:  # anything else is a board that has restarted
                self.lost += ahead
                start = self._next + ahead
        self._next = start + count
        return start


class Freshness:
    """Tells samples that sat in a buffer from new ones, by comparing the board's clock with ours."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._least_delay = math.inf
        self._end = 0
        self._heard = 0.0
        self._late_for = 0.0

    def is_stale(self, end: int, now: float) -> bool:
        delay = now - end / self._rate_hz
        advance = (end - self._end) / self._rate_hz
        self._least_delay = min(delay, self._least_delay + _CLOCK_DRIFT * advance) if advance > 0 else delay
        late = delay - self._least_delay > MAX_AGE_S
        # A backlog arrives in a rush. Samples that stay late at their natural pace mean that the board paused.
        self._late_for = self._late_for + min(advance, now - self._heard, MAX_AGE_S) if late else 0.0
        if self._late_for > _SETTLE_S:
            self._least_delay = delay
        self._end, self._heard = end, now
        return late
