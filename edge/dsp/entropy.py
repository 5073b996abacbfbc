"""Sample entropy with m = 2: high for muscle, low for rest and for the smooth heartbeat."""

import math

import numpy as np

from edge.stream import Floats

TOLERANCE_IN_SIGMA = 0.25
_PER_WORD = 62  # the other two bits repeat the next word's first, so that shifts need no carry
_ONE, _TWO = np.uint64(1), np.uint64(2)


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
        self._matches = np.empty((2, *self._is_template.shape), np.uint64)
        self._index = index
        self._rank = np.empty(length, np.intp)

    def __call__(self, signal: Floats) -> float:
        order = signal.argsort()
        ranked = signal.take(order)
        self._rank[order] = self._index
        np.bitwise_or.accumulate(self._bits.take(order, axis=0), axis=0, out=self._below[1:])
        first = ranked.searchsorted(ranked - self._tolerance, "right")
        last = np.bincount(first, minlength=len(first)).cumsum()  # matching is mutual, which spares a second search
        near = self._below.take(last.take(self._rank), axis=0)
        near ^= self._below.take(first.take(self._rank), axis=0)
        two, three = self._matches
        np.right_shift(near[1:-1], _ONE, out=two)
        two &= near[:-2]
        two &= self._is_template
        np.right_shift(near[2:], _TWO, out=three)
        three &= two
        counts = np.add.reduce(np.bitwise_count(self._matches), (1, 2), np.uint32).tolist()
        of_two, of_three = counts[0] - self._templates, counts[1] - self._templates
        if of_three <= 0:  # undefined; give the largest value that this length can show
            return math.log(self._templates * (self._templates - 1) / 2)
        return math.log(of_two / of_three)
