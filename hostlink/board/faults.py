"""What can go wrong between electrode and host. Times are seconds since streaming began."""

import random
from dataclasses import dataclass
from typing import NamedTuple


class Span(NamedTuple):
    start: float
    seconds: float

    def covers(self, time: float) -> bool:
        return self.start <= time < self.start + self.seconds


@dataclass
class Faults:
    loss: float = 0.0  # the chance that a frame vanishes
    corruption: float = 0.0  # the chance that one of its bits flips
    lump_s: float = 0.0  # bytes are delivered only this often
    stalls: tuple[Span, ...] = ()  # bytes are held back, then delivered together
    unplugged: tuple[Span, ...] = ()
    lead_off: tuple[tuple[int, Span], ...] = ()
    seed: int = 0
    stop_pressed: tuple[Span, ...] = ()  # the motors' stop circuit is open

    def __post_init__(self) -> None:
        self._random = random.Random(self.seed)

    def damage(self, frame: bytes) -> bytes:
        if self._random.random() < self.loss:
            return b""
        if self._random.random() >= self.corruption:
            return frame
        damaged = bytearray(frame)
        damaged[self._random.randrange(len(frame))] ^= 1 << self._random.randrange(8)
        return bytes(damaged)

    def lead_off_mask(self, time: float) -> int:
        return sum({1 << channel for channel, span in self.lead_off if span.covers(time)})
