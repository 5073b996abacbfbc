"""Sets the gate that tells a working muscle from a resting one."""

import numpy as np

from edge.formats.manifest import ActivitySpec, SignalSpec
from hostlink.training.dataset import Dataset, Truth
from hostlink.training.job import Job
from hostlink.training.segmentation import entropy_tolerance, entropy_track, search_threshold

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
        movements = sum(name not in (None, data.classes[rest]) for name in Truth(recording).names)
        if hit := search_threshold(entropy_track(spec, recording, tolerance), job.repetitions or movements):
            found.append(hit[0])
    if not found:
        job.progress.note(f"No entropy threshold gives the number of repetitions; using {rule.threshold}.")
    return ActivitySpec(float(np.median(found or [rule.threshold])), tolerance)


def _level_gate(data: Dataset, rest: int) -> ActivitySpec:
    moving = data.label != rest
    at_rest = np.percentile(data.lengths[~moving], _QUIET_PERCENTILE, axis=0)
    effort = (data.lengths / at_rest).max(1)
    candidates = np.geomspace(effort.min(), effort.max(), 400)
    missed, stopped = (
        np.sort(effort[each]).searchsorted(candidates, "right") / each.sum() for each in (moving, ~moving)
    )
    merit = stopped - _MISS_COST * missed
    return ActivitySpec(float(np.median(candidates[merit == merit.max()])), rest_lengths=tuple(at_rest.tolist()))
