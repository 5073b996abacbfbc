"""Is this window muscle? Asked before any model sees it."""

import math
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from edge.dsp.windows import Window
from edge.formats.manifest import SignalSpec
from edge.stream import Floats

CLIPPED_SHARE = 1 / 3  # a hard clench clips a quarter of an 8-bit armband's samples
CLIPPED_SPAN_COUNTS = 32  # a quiet 8-bit signal sits at its own extremes without being clipped
FLAT_BELOW_QUIET = 0.1
MAINS_SHARE = 0.8
NOTCHED_MAINS_LIMIT = 12.0  # in firm contractions
OTHER_MAINS_LIMIT = 1.0
_MAINS_LINES_HZ = (50, 60, 100, 120, 150, 180)


class Signal(StrEnum):
    OK = "ok"
    LEAD_OFF = "lead_off"
    NAN = "nan"
    SATURATED = "saturated"
    FLAT = "flat"
    MAINS = "mains"
    GAP = "gap"
    STALE = "stale"
    SILENT = "silent"


@dataclass(frozen=True, slots=True)
class Verdict:
    signal: Signal = Signal.OK
    faulty: tuple[str, ...] = ()  # channel names
    humming: tuple[str, ...] = ()  # mostly mains, but within what the notch removes: a warning


class QualityCheck:
    def __init__(self, spec: SignalSpec, resolution: float, rails: tuple[float, float] | None) -> None:
        self._spec = spec
        self._clipped_span = CLIPPED_SPAN_COUNTS * resolution
        self._rails = (rails[0] + resolution / 2, rails[1] - resolution / 2) if rails else (-math.inf, math.inf)
        # Where noise spans several counts, even one constant step is a fault. A coarse converter idles so.
        self._part = min(spec.window, max(spec.step, 32)) if spec.quiet_rms > 2 * resolution else spec.window
        self._flat_power = (FLAT_BELOW_QUIET * spec.quiet_rms) ** 2
        self._lines = _mains_basis(spec)

    def __call__(self, window: Window) -> Verdict:
        names, raw = self._spec.channels, window.raw
        if window.lead_off:
            return Verdict(Signal.LEAD_OFF, tuple(names[channel] for channel in window.lead_off))
        parts = raw[:, raw.shape[1] % self._part :].reshape(len(raw), -1, self._part)
        centred = raw - raw[:, :1]
        powers = np.square(centred @ self._lines).tolist()
        totals = (np.vecdot(centred, centred) / raw.shape[1]).tolist()
        faults: dict[str, Signal] = {}
        humming = []
        rows = zip(names, raw, parts.min(2).tolist(), parts.max(2).tolist(), totals, powers, strict=True)
        for name, samples, lows, highs, total, (offset, sine, cosine, *others) in rows:
            power, notched = total - offset, sine + cosine
            if fault := self._level_fault(samples, lows, highs, power) or self._mains_fault(
                power, notched, sum(others)
            ):
                faults[name] = fault
            elif notched > MAINS_SHARE * power:
                humming.append(name)
        if not faults:
            return Verdict(humming=tuple(humming))
        return Verdict(min(faults.values(), key=list(Signal).index), tuple(faults), tuple(humming))

    def _level_fault(self, samples: Floats, lows: list[float], highs: list[float], power: float) -> Signal | None:
        if math.isnan(power):
            return Signal.NAN
        low, high = min(lows), max(highs)
        at_rail = low <= self._rails[0] or high >= self._rails[1]
        # Files rarely state their rails, so clipping is known by many samples sharing the extreme value,
        # which then recurs from part to part.
        recurs = len(lows) == 1 or lows.count(low) > 1 or highs.count(high) > 1
        if at_rail or (recurs and high - low >= self._clipped_span):
            clipped = np.count_nonzero((samples == low) | (samples == high))
            if clipped > CLIPPED_SHARE * len(samples):
                return Signal.SATURATED
        if power < self._flat_power or any(map(float.__eq__, lows, highs)):
            return Signal.FLAT
        return None

    def _mains_fault(self, power: float, notched: float, other: float) -> Signal | None:
        firm = self._spec.firm_rms**2
        beyond_notch = notched > MAINS_SHARE * power and notched > NOTCHED_MAINS_LIMIT**2 * firm
        past_notch = other > MAINS_SHARE * (power - notched) and other > OTHER_MAINS_LIMIT**2 * firm
        nothing_else = power - notched - other < self._flat_power
        return Signal.MAINS if beyond_notch or past_notch or nothing_else else None


def _mains_basis(spec: SignalSpec) -> Floats:
    """Columns whose squared projections are the power of: the offset, the notched line, the other lines."""
    others = [hz for hz in _MAINS_LINES_HZ if hz != spec.mains_hz and hz < 0.48 * spec.rate_hz]
    phase = 2 * np.pi * np.arange(spec.window) / spec.rate_hz
    waves = [wave(hz * phase) for hz in (spec.mains_hz, *others) for wave in (np.sin, np.cos)]
    return np.linalg.qr(np.column_stack([np.ones(spec.window), *waves]))[0] / math.sqrt(spec.window)
