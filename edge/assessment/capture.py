"""Takes the task down from a live source."""

from collections.abc import Callable

import numpy as np

from edge.errors import EdgeError
from edge.formats.recording import Recording
from edge.sources.base import Source

MAX_SECONDS = 600
SILENCE_S = 5.0
_WAIT_S = 0.1


def capture(source: Source, seconds: float, stopped: Callable[[], bool]) -> Recording:
    """Each gap starts a new piece, and a channel without contact reads NaN, so that neither passes for muscle."""
    info = source.info
    wanted, samples, pieces = round(seconds * info.rate_hz), [], []
    count, piece, position, heard = 0, 0, None, source.now()
    while count < wanted and not source.finished and not stopped():
        for block in source.read(round(_WAIT_S * info.rate_hz), _WAIT_S):
            piece += block.join or block.start != position
            no_contact = [bool(block.lead_off >> column & 1) for column in range(len(info.channels))]
            samples.append(np.where(no_contact, np.nan, block.samples))
            pieces.append(np.full(len(block.samples), piece, np.int32))
            count, position, heard = count + len(block.samples), block.end, source.now()
        if source.now() - heard > SILENCE_S:
            raise EdgeError(f"{info.name} fell silent during the task. Check the board, and repeat the task.")
    if not count:
        raise EdgeError(f"{info.name} gave no samples. Check the board, and repeat the task.")
    return Recording(
        info.name,
        np.concatenate(samples)[:wanted],
        info.rate_hz,
        info.channels,
        info.unit,
        piece=np.concatenate(pieces)[:wanted],
        rails=info.rails,
        simulated=info.simulated,
    )
