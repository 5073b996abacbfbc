"""A channel's quality before any model exists. A run judges each window again, against its bundle's levels."""

from dataclasses import dataclass

import numpy as np

from edge.dsp.quality import CLIPPED_SHARE, MAINS_SHARE
from edge.stream import Array
from hostlink.importers.export import Column

WINDOW_S = 0.256
SPECTRUM_SECONDS = 120
NOTABLE_SHARE = 0.05


@dataclass(frozen=True)
class Quality:
    """`missing`, `flat` and `clipped` are shares of the windows; `mains` is a share of the power from 20 Hz up."""

    verdict: str
    rms: float | None
    missing: float
    flat: float
    clipped: float
    mains: float | None


def measure_quality(column: Column) -> Quality:
    values, rate = column.samples, column.rate_hz or 1.0
    size = min(len(values), max(16, round(WINDOW_S * rate)))
    windows = values[: len(values) // size * size].reshape(-1, size).astype(np.float64)
    whole = windows[(np.abs(windows) < 1e100).all(axis=1)]
    low, high = whole.min(axis=1), whole.max(axis=1)
    rails = column.rails or (-np.inf, np.inf)
    slack = 1e-6 * (rails[1] - rails[0]) if column.rails else 0.0
    at_rail = (low <= rails[0] + slack) | (high >= rails[1] - slack)
    # A quiet, coarse signal also sits at its own extremes, but those are not the whole recording's.
    at_peak = (low == low.min(initial=np.inf)) | (high == high.max(initial=-np.inf))
    crowded = ((whole == low[:, None]) | (whole == high[:, None])).mean(axis=1) > CLIPPED_SHARE
    clipped = crowded & (at_rail | (at_peak & (low < high)))
    shares = {
        "missing": 1 - len(whole) / len(windows),
        "flat": float(((low == high) & ~clipped).sum() / len(windows)),
        "clipped": float(clipped.sum() / len(windows)),
    }
    mains = _mains_share(values, rate)
    faults = [name for name, share in shares.items() if share > NOTABLE_SHARE]
    faults += ["mains"] if mains and mains > MAINS_SHARE else []
    rms = float(np.sqrt(whole.var(axis=1).mean())) if len(whole) else None
    return Quality(", ".join(faults) or "ok", rms, mains=mains, **shares)


def spectrum(values: Array, rate_hz: float) -> tuple[Array, Array]:
    """The mean power of up to two minutes' worth of seconds, spread over the recording."""
    size = min(len(values), max(16, round(rate_hz)))
    seconds = values[: len(values) // size * size].reshape(-1, size)
    some = seconds[:: len(seconds) // SPECTRUM_SECONDS + 1].astype(np.float64)
    some = some[(np.abs(some) < 1e100).all(axis=1)]
    power = np.abs(np.fft.rfft((some - some.mean(axis=1, keepdims=True)) * np.hanning(size))) ** 2
    return np.fft.rfftfreq(size, 1 / rate_hz), power.sum(axis=0) / max(len(some), 1)


def _mains_share(values: Array, rate_hz: float) -> float | None:
    hz, power = spectrum(values, rate_hz)
    total = power[hz >= 20].sum()
    if len(values) < rate_hz or not total > 0:
        return None
    return max(float(power[np.abs(hz - line) <= 2].sum() / total) for line in (50, 60))
