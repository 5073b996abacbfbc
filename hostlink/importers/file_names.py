"""Labels for files that each hold repetitions of one movement, which the file's name gives."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from edge.errors import EdgeError
from edge.formats.recording import UNLABELLED, Recording
from hostlink.importers.muscles import words_of
from hostlink.simulator.scenarios import SCENARIOS
from hostlink.training.segmentation import find_contractions

REST_NAMES = ("rest", "none")
MARGIN_S = 0.25  # a window's length: on either side of a contraction, the signal is neither class
REST_PARTS = 5
_NUMBERING = re.compile(
    r"(?<![^\W_])(?:p|s|t|r|sub|subj|subject|patient|ses|session|sitting|day|visit|trial|rep|set|run|take)?[ _-]?\d+"
    r"(?![^\W_])",
    re.IGNORECASE,
)


def known_movement(name: str) -> str | None:
    words = "_".join(["", *words_of(Path(name).stem), ""]).replace("_no_compensation_", "_none_")
    movements = {*REST_NAMES, *(movement for each in SCENARIOS.values() for movement in each.movements)}
    found = [movement for movement in movements if f"_{movement}_" in words]
    return found[0] if len(found) == 1 else None


def class_in_name(name: str) -> str:
    """`P01_wrist-up_trial2.csv` is `wrist_up`."""
    if found := known_movement(name) or "_".join(words_of(_NUMBERING.sub(" ", Path(name).stem))):
        return found
    raise EdgeError(f"the name {name} gives no movement. Rename the file, as in lean_forward_1.csv.")


def label_by_name(recording: Recording, rest: str, repetitions: int | None, channels: str | None) -> Recording:
    movement, length = class_in_name(recording.name), len(recording.emg)
    if movement in (rest, *REST_NAMES):  # in parts, so that some can be held out
        parts = np.arange(length) * REST_PARTS // length
        return replace(recording, classes=(rest,), label=np.zeros(length, np.int32), trial=parts, rep=parts)
    segments = find_contractions(recording, repetitions, channels).segments
    if not segments:
        raise EdgeError(f"no contraction is found in {recording.name}. Give --repetitions, or a table with --labels.")
    bounds = np.round(np.array(segments) * recording.rate_hz).astype(int).clip(0)
    margin = round(MARGIN_S * recording.rate_hz)
    label = np.zeros(length, np.int32)
    for start, end in bounds:
        label[max(start - margin, 0) : end + margin] = UNLABELLED
    for start, end in bounds:
        label[start:end] = 1
    rep = bounds[:-1, 1].searchsorted(np.arange(length), "right")
    return replace(recording, classes=(rest, movement), label=label, trial=None, rep=rep)
