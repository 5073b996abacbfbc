"""Sets the gate that tells a working muscle from a resting one."""

import numpy as np

from edge.formats.manifest import ActivitySpec, SignalSpec
from edge.stream import Array, Floats
from hostlink.training.dataset import Dataset, Truth
from hostlink.training.job import Job
from hostlink.training.segmentation import entropy_tolerance, entropy_track, search_thresholds

_MISS_COST = 3.0  # a missed movement, against a rest window that the classifier then sees
_QUIET_PERCENTILE = 25  # the rest class of `compensation` also holds correct reaches


def fit_activity(job: Job, spec: SignalSpec, data: Dataset, rest: int) -> ActivitySpec:
    rule = job.recipe.activity
    if rule.rule == "level":
        return _level_gate(data, rest)
    tolerance = entropy_tolerance(spec, job.recordings)
    if rule.rule == "entropy_fixed":
        return ActivitySpec(rule.threshold, tolerance)
    found = []
    for recording in job.recordings:
        truth, track = Truth(recording), entropy_track(spec, recording, tolerance)
        moves = [name not in (None, data.classes[rest]) for name in truth.names]
        trials = [truth.trial_of(end, spec.window) for end in track.ends]
        moving = np.array([trial is not None and moves[trial] for trial in trials])
        if hits := search_thresholds(track, job.repetitions or sum(moves)):
            found.append(_best_threshold(np.array(list(hits)), track.entropy, moving))
    if not found:
        job.progress.note(f"No entropy threshold gives the number of repetitions; using {rule.threshold}.")
    return ActivitySpec(float(np.median(found or [rule.threshold])), tolerance)


def _level_gate(data: Dataset, rest: int) -> ActivitySpec:
    moving = data.label != rest
    at_rest = np.percentile(data.lengths[~moving], _QUIET_PERCENTILE, axis=0)
    effort = (data.lengths / at_rest).max(1)
    threshold = _best_threshold(np.geomspace(effort.min(), effort.max(), 400), effort, moving)
    return ActivitySpec(threshold, rest_lengths=tuple(at_rest.tolist()))


def _best_threshold(candidates: Floats, effort: Floats, moving: Array) -> float:
    missed, stopped = (
        np.sort(effort[each]).searchsorted(candidates, "right") / max(1, each.sum()) for each in (moving, ~moving)
    )
    merit = stopped - _MISS_COST * missed
    best = candidates[merit == merit.max()]
    return float(best[len(best) // 2])
