"""The front end for a recording that has no bundle. The device lacks SciPy, so the filter is designed here."""

from typing import Literal

import numpy as np

from edge.dsp.filters import FRACTION_BITS
from edge.formats.manifest import Section, SignalSpec
from edge.formats.recording import Recording
from edge.stream import Floats, find_channels

BAND_HZ = (10.0, 500.0)
ORDER = 4
HIGHEST_EDGE = 0.45  # of the rate
NOTCH_Q = 30
EPOCH_S, STEP_S = 0.4, 0.2
_SURVEYED_S = 120


def plain_spec(recording: Recording, channels: tuple[str, ...], mains_hz: Literal[50, 60] | None = None) -> SignalSpec:
    rate = recording.rate_hz
    band = BAND_HZ[0], min(BAND_HZ[1], HIGHEST_EDGE * rate)
    mains = mains_hz or _louder_mains(recording, channels)
    sections = _notch(mains, rate) + _band_pass(band, rate)
    window, step = round(EPOCH_S * rate), round(STEP_S * rate)
    # Epochs are judged by the recording's own levels, and normalised envelopes need no scale.
    return SignalSpec(rate, channels, recording.unit, band, mains, sections, window, step, firm_rms=1e4, quiet_rms=1.0)


def _band_pass(band_hz: tuple[float, float], rate_hz: float) -> tuple[Section, ...]:
    """Butterworth by the bilinear transform; each section has unit gain at the band's centre."""
    low, high = np.tan(np.pi * np.array(band_hz) / rate_hz)
    prototype = np.exp(1j * np.pi * (2 * np.arange(ORDER // 2) + ORDER + 1) / (2 * ORDER)) * (high - low) / 2
    spread = np.sqrt(prototype**2 - low * high)
    analogue = np.r_[prototype + spread, prototype - spread]
    centre = np.exp(2j * np.arctan(np.sqrt(low * high)))
    sections = []
    for pole in (1 + analogue) / (1 - analogue):
        feedback = np.poly([pole, pole.conjugate()]).real
        gain = abs(np.polyval(feedback, centre) / (centre**2 - 1))
        sections.append(_quantised(np.r_[gain, 0, -gain, feedback[1:]]))
    return tuple(sections)


def _notch(mains_hz: int, rate_hz: float) -> tuple[Section, ...]:
    if mains_hz >= 0.49 * rate_hz:
        return ()
    angle = 2 * np.pi * mains_hz / rate_hz
    gain = 1 / (1 + np.tan(angle / NOTCH_Q / 2))
    middle = -2 * gain * np.cos(angle)
    return (_quantised(np.array([gain, middle, gain, middle, 2 * gain - 1])),)


def _quantised(section: Floats) -> Section:
    b0, b1, b2, a1, a2 = (round(value * 2**FRACTION_BITS) for value in section.tolist())
    return b0, b1, b2, a1, a2


def _louder_mains(recording: Recording, channels: tuple[str, ...]) -> Literal[50, 60]:
    second = round(recording.rate_hz)
    seconds = min(len(recording.emg) // second, _SURVEYED_S)
    if not seconds or second < 140:
        return 50
    samples = recording.emg[: seconds * second, find_channels(channels, recording.info)].astype(float)
    pieces = np.nan_to_num(samples, posinf=0, neginf=0).reshape(seconds, second, -1)
    spectrum = np.median(np.abs(np.fft.rfft(pieces, axis=1)), axis=0) + 1e-30
    fifty, sixty = ((spectrum[hz] / np.median(spectrum[hz - 7 : hz + 8], axis=0)).max() for hz in (50, 60))
    return 60 if sixty > max(2, fifty) else 50
