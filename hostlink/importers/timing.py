"""Each channel's rate, and where samples are missing, from headers, time columns and counters."""

from typing import NamedTuple

import numpy as np

from edge.stream import MAX_RATE_HZ, MIN_RATE_HZ, Array
from hostlink.importers.export import Column, Export, Role, Unreadable
from hostlink.importers.units import SECONDS, unit_of

AGREEMENT = 0.02
LONGEST_LUMP_S = 0.1
ASK_FOR_RATE = "Give it with --rate HZ; for a command without that flag, convert the file first with `edge import`."


class Ticks(NamedTuple):
    step: float  # in the clock's unit
    doubt: float  # of the step, as a share of it
    even: bool
    breaks: Array  # the samples that do not follow on from the one before


def settle_timing(export: Export, given_hz: float | None) -> None:
    shared = _best_clock(export)
    stated = [column.rate_hz for column in export.channels if column.rate_hz]
    measured: dict[int, Ticks | None] = {}
    for column in export.having(Role.EMG, Role.ANGLE):
        clock = column.clock or shared
        if clock and id(clock) not in measured:
            measured[id(clock)] = _ticks(export, clock, len(column.samples))
        ticks = measured.get(id(clock))
        column.rate_hz = _rate(export, column, clock, ticks, given_hz)
        if clock and ticks and len(ticks.breaks) and column.role is Role.EMG:
            export.breaks_s.update((ticks.breaks / column.rate_hz).tolist())
            if clock is shared and export.seconds is None and (np.diff(clock.samples) >= 0).all():
                export.seconds = (clock.samples - clock.samples[0]) / ticks.step / column.rate_hz
    rates = [column.rate_hz or 0 for column in export.channels]
    if given_hz and not any(_agree(given_hz, rate) for rate in rates):
        raise Unreadable(
            f"its {'header' if stated else 'time column'} gives {rates[0]:g} Hz, but --rate says {given_hz:g}. Leave "
            "out --rate, or correct the file. To change the rate, use --resample."
        )
    for counter in export.having(Role.COUNTER):
        export.breaks_s.update((_skips(counter) / rates[0]).tolist())
    if export.breaks_s:
        export.notes.append(
            f"samples are missing or repeated in {len(export.breaks_s)} places, first at {min(export.breaks_s):.3f} s. "
            "Filters and windows restart there."
        )


def _best_clock(export: Export) -> Column | None:
    """Of several, the one that moves most often, and that has a unit."""
    clocks = export.having(Role.TIME)
    return max(clocks, key=lambda it: (np.count_nonzero(np.diff(it.samples[:1000]) > 0), bool(it.unit)), default=None)


def _rate(export: Export, column: Column, clock: Column | None, ticks: Ticks | None, given_hz: float | None) -> float:
    scale = _seconds_per_tick(clock, ticks) if clock and ticks else None
    if not (clock and ticks and scale):
        if rate := column.rate_hz or given_hz:
            return rate
        if clock and ticks:
            raise Unreadable(
                f"{clock.name} steps by {ticks.step:g} in no stated unit, so the sampling rate is unknown; in "
                f"milliseconds it would be {1000 / ticks.step:g} Hz. {ASK_FOR_RATE}"
            )
        raise Unreadable(f"it states no sampling rate, and has no time column that gives one. {ASK_FOR_RATE}")
    timed = 1 / (ticks.step * scale)
    timed = round(timed) if abs(round(timed) - timed) <= timed * max(ticks.doubt, 1e-6) else float(f"{timed:.7g}")
    if column.rate_hz and abs(timed / column.rate_hz - 1) <= AGREEMENT + ticks.doubt:
        return column.rate_hz
    if column.rate_hz and not given_hz:
        raise Unreadable(
            f"its header gives {column.rate_hz:g} Hz, but {clock.name} gives {timed:g} Hz. Say which with --rate."
        )
    if given_hz and (column.rate_hz or not ticks.even or _agree(given_hz, timed)):
        if not _agree(given_hz, timed):
            _note(export, f"{clock.name} suggests {timed:g} Hz; --rate {given_hz:g} is used instead.")
        return given_hz
    if not ticks.even and ticks.doubt > 1e-3:
        _note(export, f"{clock.name} is coarse or uneven, so {timed:g} Hz is an estimate. If known, give --rate.")
    return float(timed)


def _stated_scale(clock: Column) -> float | None:
    since_1970 = (each for each in SECONDS.values() if each <= 1 and 1e9 < clock.samples[0] * each < 4e9)
    return SECONDS.get(clock.unit or unit_of(clock.name) or "") or next(since_1970, None)


def _seconds_per_tick(clock: Column, ticks: Ticks) -> float | None:
    if scale := _stated_scale(clock):
        return scale
    # Steps of 1 may be samples, milliseconds or seconds. Seconds are believed only where nothing else could be meant.
    return 1.0 if ticks.step < 1000 / MAX_RATE_HZ and (ticks.step <= 1 / MIN_RATE_HZ or ticks.even) else None


def _ticks(export: Export, clock: Column, length: int) -> Ticks | None:
    times = clock.samples[:length].astype(np.float64, copy=False)
    if not np.isfinite(times).all():
        at = int(np.isfinite(times).argmin())
        raise Unreadable(f"{clock.name} is empty at sample {at + 1}. Fill it in, or remove that row.")
    steps = np.diff(times)
    steps[(steps < -86_399) & (steps > -86_400)] += 86_400  # midnight
    back = steps < 0
    restarts = np.zeros(len(steps), bool)
    for column in export.having(Role.TRIAL, Role.REP, Role.PIECE, Role.PERSON, Role.LABEL):
        if len(column.samples) == len(times):
            restarts |= column.samples[1:] != column.samples[:-1]
    if (wrong := back & ~restarts).any():
        raise Unreadable(
            f"{clock.name} runs backwards at sample {wrong.argmax() + 2}. Sort the rows by time, or save each "
            "recording in a file of its own."
        )
    if not (steps > 0).any():
        return None
    usual = float(np.median(steps))
    odd = np.abs(steps - usual) > 0.5 * usual
    even = usual > 0 and odd.sum() <= max(0.02 * len(steps), min(3, len(steps) // 10))
    # Rounded times, and those of a host that gets samples in lumps, show only the long gaps.
    breaks = odd if even else back | (steps > 3 * np.quantile(steps[steps > 0], 0.9, method="higher"))
    if _in_lumps(clock, steps, gaps := breaks & ~back & (steps > usual)):
        even, breaks = False, back | (steps > 3 * np.median(steps[gaps]))
    kept = steps[~breaks]
    if not even and len(jumps := np.flatnonzero(kept > 2 * kept.mean())) > 1:
        kept = kept[jumps[0] + 1 : jumps[-1] + 1]  # the first and last lumps may be parts
    if not (total := kept.sum()) > 0:
        return None
    if not 1e-30 < (step := total / len(kept)) < 1e30:
        raise Unreadable(f"{clock.name} steps by {step:g}, which no clock does. Correct or remove that column.")
    return Ticks(step, float(np.ptp(kept) / total), bool(even), np.flatnonzero(breaks) + 1)


def _in_lumps(clock: Column, steps: Array, gaps: Array) -> bool:
    """Whether the times are those of arrival: mostly gaps, between runs too brief to be recordings."""
    between = steps[~gaps & (steps > 0)].sum()
    if (count := gaps.sum()) < 3 or steps[gaps].sum() < between:
        return False
    scale = _stated_scale(clock) or 1.0
    return bool(between * scale / count < LONGEST_LUMP_S)


def _skips(counter: Column) -> Array:
    """Where a counter, which may wrap, misses a step. One that has no steady step shows nothing."""
    counts = counter.samples.astype(np.float64)
    steps = np.diff(counts)
    if len(steps) < 3 or not np.isfinite(steps).all():
        return np.empty(0)
    step = float(np.median(steps))
    if step < 0 and np.mean(steps == step) > 0.8:
        raise Unreadable(f"{counter.name} counts down. Sort the rows by time.")
    wraps = (counts[:-1] == counts.max()) & (counts[1:] == counts.min())
    skips = (steps != step) & ~wraps
    return np.flatnonzero(skips) + 1 if step > 0 and skips.mean() < 0.2 else np.empty(0)


def _agree(one: float, other: float) -> bool:
    return abs(other / one - 1) <= AGREEMENT


def _note(export: Export, note: str) -> None:
    if note not in export.notes:
        export.notes.append(note)
