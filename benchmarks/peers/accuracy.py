"""LibEMG's ready-made feature groups with LDA, on the windows and splits that our own scores use."""

from collections import defaultdict
from pathlib import Path
from statistics import mean

import numpy as np

from benchmarks.peers import Peers
from edge.dsp.frontend import FrontEnd
from edge.dsp.quality import Signal
from edge.formats.readers import read_recording
from edge.formats.recipe import load_recipe
from hostlink.training.dataset import Truth, class_names
from hostlink.training.metrics import balanced_accuracy
from hostlink.training.signal_spec import resolve_signal


def best_group(peers: Peers, people: list[list[Path]]) -> tuple[str, float]:
    """Chosen on the test sittings, and filtered forwards and backwards: both favour LibEMG."""
    scores = defaultdict(list)
    for paths in people:
        for group, score in _one_person(peers, paths).items():
            scores[group].append(score)
    return max(((group, mean(each)) for group, each in scores.items()), key=lambda pair: pair[1])


def _one_person(peers: Peers, paths: list[Path]) -> dict[str, float]:
    recordings = [read_recording(path) for path in paths]
    spec = resolve_signal(load_recipe("intent"), recordings[:1], recordings[0].channels)
    classes, rows, pieces, offset = class_names(recordings), [], [], 0
    for number, recording in enumerate(recordings):
        front, truth = FrontEnd(spec, recording.info), Truth(recording)
        for window in front.replay(recording):
            trial = truth.trial_of(window.end, spec.window)
            if trial is not None and front.check(window).signal is Signal.OK:
                rows.append((number, offset + window.end, classes.index(truth.names[trial] or "")))
        pieces += [(offset + start, offset + end) for start, end in recording.pieces]
        offset += len(recording.emg)
    sitting, ends, label = np.array(rows).T
    predictions = peers.call(
        "predict_groups",
        emg=np.concatenate([recording.emg for recording in recordings]).astype(float),
        pieces=pieces,
        ends=ends,
        label=label[sitting == 0],
        window=spec.window,
        rate=spec.rate_hz,
        band=spec.band_hz,
        mains=spec.mains_hz,
    )
    return {group: balanced_accuracy(label[sitting > 0], np.array(said)) for group, said in predictions.items()}
