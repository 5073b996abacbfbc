"""Band-pass and notch for a board's real rate, quantised for edge.dsp.filters."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from scipy import signal

from edge.dsp.filters import FRACTION_BITS
from edge.errors import EdgeError
from edge.formats.manifest import Section
from edge.formats.recipe import Filter
from edge.formats.recording import Recording
from edge.stream import Floats, find_channels

HIGHEST_EDGE = 0.45  # of the rate
RIPPLE_DB, STOP_DB = 0.1, 50
NOTCH_Q = 30
_MAX_ORDER = 16


def capped_band(recipe: Filter, rate_hz: float) -> tuple[float, float]:
    low, high = recipe.band_hz[0], min(recipe.band_hz[1], HIGHEST_EDGE * rate_hz)
    if low >= high:
        raise EdgeError(f"a band from {low:g} Hz does not fit a rate of {rate_hz:g} Hz. Lower `band_hz`.")
    return low, high


def design_sections(recipe: Filter, rate_hz: float, mains_hz: float) -> tuple[Section, ...]:
    order, edges = recipe.order, capped_band(recipe, rate_hz)
    # Where the stop edge is past the cap, `buttord` gives nonsense without an error.
    if recipe.stop_hz and rate_hz >= 1000 and recipe.stop_hz[1] <= HIGHEST_EDGE * rate_hz:
        order, edges = signal.buttord(edges, recipe.stop_hz, RIPPLE_DB, STOP_DB, fs=rate_hz)
        if order > _MAX_ORDER:
            raise EdgeError(f"these stop edges need order {order}, over {_MAX_ORDER}. Widen `stop_hz`.")
    sections = signal.butter(order, edges, "bandpass", fs=rate_hz, output="sos")
    if mains_hz < 0.49 * rate_hz:
        sections = np.vstack([signal.tf2sos(*signal.iirnotch(mains_hz, NOTCH_Q, rate_hz)), sections])
    quantised = np.rint(_for_fixed_point(sections, rate_hz)[:, [0, 1, 2, 4, 5]] * 2**FRACTION_BITS)
    # This bound keeps each coefficient in an int32, and each section's sum in an int64.
    if np.abs(quantised).max() >= 2**31 or np.abs(quantised).sum(1).max() >= 2**32:
        raise EdgeError("this filter does not fit 32-bit coefficients. Lower its order or widen its band.")
    return tuple((b0, b1, b2, a1, a2) for b0, b1, b2, a1, a2 in quantised.astype(int).tolist())


def _for_fixed_point(sections: Floats, rate_hz: float) -> Floats:
    """Order and scale the sections so that the signal neither overflows nor sinks into the rounding."""
    hz = np.geomspace(0.5, rate_hz / 2, 4000, endpoint=False)
    gains = [np.abs(signal.sosfreqz(section[None], hz, fs=rate_hz)[1]) for section in sections]
    whole = np.prod(gains, axis=0)
    so_far, left, ordered = np.ones_like(hz), list(range(len(sections))), []

    def noise_gain(index: int) -> float:
        through = so_far * gains[index]
        return float((whole / np.maximum(through / through.max(), 1e-300)).max())

    while left:
        left.remove(index := min(left, key=noise_gain))
        scale = 1 / (so_far * gains[index]).max()
        so_far = so_far * gains[index] * scale
        ordered.append(sections[index] * [scale, scale, scale, 1, 1, 1])
    ordered[-1][:3] *= whole.max()
    return np.array(ordered)


def find_mains(recordings: Sequence[Recording], channels: Sequence[str]) -> Literal[50, 60]:
    """60 if that line stands well out of any channel's spectrum, and more than 50 does; otherwise 50."""
    peaks = {50: 0.0, 60: 3.0}
    for recording in recordings:
        rate = recording.rate_hz
        samples = recording.emg[: round(300 * rate), find_channels(channels, recording.info)]
        if len(samples) < rate or rate < 140:
            continue
        samples = np.nan_to_num(samples.astype(float), posinf=0, neginf=0)
        hz, power = signal.welch(samples, rate, nperseg=round(rate), axis=0, average="median")
        for line in peaks:
            distance = np.abs(hz - line)
            beside = np.median(power[(distance > 2) & (distance < 8)], axis=0)
            peaks[line] = max(peaks[line], (power[distance.argmin()] / np.maximum(beside, 1e-300)).max())
    return 60 if peaks[60] > max(3.0, peaks[50]) else 50
