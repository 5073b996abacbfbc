"""Sample entropy with m = 2: high for muscle, low for rest and for the smooth heartbeat."""

import math

import numpy as np

from edge.stream import Floats

TOLERANCE_IN_SIGMA = 0.25
_PER_WORD = 62  # the other two bits repeat the next word's first, so that shifts need no carry


class SampleEntropy:
    """Exact, with the table of matching samples held as bits.

    In sorted order a sample's matches are one run, so its row of the table is the difference of two running
    bit sets. That is faster than updating a table of bytes, and keeps no state to go wrong at a gap.
    """

    def __init__(self, length: int, tolerance: float) -> None:
        self._tolerance = tolerance
        self._templates = length - 2
        index = np.arange(length)
        word, bit = np.divmod(index, _PER_WORD)
        self._bits = np.zeros((length, word[-1] + 1), np.uint64)
        self._bits[index, word] = np.uint64(1) << bit.astype(np.uint64)
        starts = np.bitwise_or.reduce(self._bits[: self._templates], axis=0)
        self._is_template = np.tile(starts, (self._templates, 1))
        repeated = (bit < 2) & (word > 0)
        self._bits[repeated, word[repeated] - 1] = np.uint64(1) << (bit[repeated] + _PER_WORD).astype(np.uint64)
        self._below = np.zeros((length + 1, self._bits.shape[1]), np.uint64)
        self._index = index
        self._rank = np.empty(length, np.intp)

    def __call__(self, signal: Floats) -> float:
        order = signal.argsort()
        ranked = signal.take(order)
        self._rank[order] = self._index
        np.bitwise_or.accumulate(self._bits.take(order, axis=0), axis=0, out=self._below[1:])
        first = ranked.searchsorted(ranked - self._tolerance, "right").take(self._rank)
        last = ranked.searchsorted(ranked + self._tolerance, "left").take(self._rank)
        near = self._below.take(last, axis=0) ^ self._below.take(first, axis=0)
        matches = near[:-2] & (near[1:-1] >> 1) & self._is_template
        of_two = int(np.bitwise_count(matches).sum(dtype=np.uint32)) - self._templates
        matches &= near[2:] >> 2
        of_three = int(np.bitwise_count(matches).sum(dtype=np.uint32)) - self._templates
        if of_three <= 0:  # undefined; give the largest value that this length can show
            return math.log(self._templates * (self._templates - 1) / 2)
        return math.log(of_two / of_three)
