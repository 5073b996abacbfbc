"""Notices, without labels, that movements no longer look as the model expects."""

import numpy as np

from edge.calibration.rotation import feature_spread
from edge.formats.bundle import Bundle
from edge.tasks.base import Step
from edge.tasks.classifier import Classifier

SPAN_STEPS = 400  # of movement: about 25 s, and so several repetitions
DRIFTED_ABOVE = 1.0
SPANS_TO_AGREE = 2


class DriftWatch:
    """Scores how far the windows given to each class lie, on average, from that class's mean."""

    def __init__(self, bundle: Bundle, task: Classifier) -> None:
        self.score: float | None = None  # in standard deviations, RMS over the features
        self._task = task
        self._spread = feature_spread(bundle)
        self._index = {name: index for index, name in enumerate(task.spec.classes) if name != task.spec.rest}
        self._sums = np.zeros((len(task.spec.classes), len(self._spread)))
        self._counts = [0] * len(self._sums)
        self._steps = self._spans_over = 0

    @property
    def drifted(self) -> bool:
        return self._spans_over >= SPANS_TO_AGREE

    def push(self, step: Step) -> None:
        """`step` must be the task's latest."""
        if not step.active or (index := self._index.get(step.label or "")) is None:
            return
        self._sums[index] += self._task.features
        self._counts[index] += 1
        self._steps += 1
        if self._steps == SPAN_STEPS:
            counts = np.array(self._counts)
            offsets = (self._sums / np.maximum(counts, 1)[:, None] - self._task.class_means) / self._spread
            self.score = float(np.sqrt(counts @ np.square(offsets).mean(1) / SPAN_STEPS))
            self._spans_over = self._spans_over + 1 if self.drifted or self.score > DRIFTED_ABOVE else 0
            self._sums[:], self._counts, self._steps = 0, [0] * len(counts), 0
