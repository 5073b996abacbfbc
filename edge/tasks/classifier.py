"""Names the posture or movement in each window: the `compensation` and `intent` recipes."""

import numpy as np

from edge.dsp.activity import effort_meter
from edge.dsp.features import FeatureSet
from edge.dsp.windows import Window
from edge.errors import EdgeError
from edge.formats.bundle import Bundle
from edge.stream import Array, Floats
from edge.tasks.base import Step
from edge.tasks.decision import Decider
from edge.tasks.model import Model

PROBABILITY_TOLERANCE = 2e-3
_UNLIKE_TRAINING = 3.0  # times the loudest training window: a knock or a wrong gain, whatever the model says
_AMOUNT_SMOOTHING = 0.35


class Classifier:
    def __init__(self, bundle: Bundle) -> None:
        manifest = bundle.manifest
        if manifest.classifier is None or manifest.recipe.features is None:
            raise EdgeError(f"the {bundle.name} bundle names no classes or features. Train it again.")
        self._bundle = bundle
        self._spec = manifest.classifier
        self._rules = manifest.recipe.decision
        self._rest = self._spec.classes.index(self._spec.rest)
        self._features = FeatureSet(manifest.recipe.features, manifest.signal.channels, manifest.signal.window)
        self._model = Model(bundle.model)
        self._decider = Decider(self._rules)
        self._effort = effort_meter(self._spec.activity, manifest.signal.window)
        self._amounts: Floats | None = None
        self.adjust({})

    def adjust(self, arrays: dict[str, Array]) -> None:
        """Use a calibration's arrays in place of the bundle's."""
        self._reference, self._unmixing, self._unmixing_offset = (
            arrays[name] if name in arrays else self._bundle.array(name)
            for name in ("reference", "unmixing", "unmixing_offset")
        )
        self.interrupt()

    def interrupt(self) -> None:
        self._decider.reset()
        self._amounts = None

    def process(self, window: Window, step: Step) -> None:
        classes = self._spec.classes
        features = self._features_of(window.filtered)
        probabilities: list[float] = self._model(features)[0].tolist()
        leader = probabilities.index(max(probabilities))
        step.label, step.probabilities = classes[leader], probabilities
        step.active = self._effort(window.filtered) > self._spec.activity.threshold
        amounts = self._track_amounts(features[0])
        second = self._rules.second_amount
        present = [index for index, amount in enumerate(amounts) if second and amount >= second]

        # Two compensations at once share the probability; that is no doubt about either.
        shared = sum(probabilities[index] for index in present)
        support = [shared if index in present else own for index, own in enumerate(probabilities)]
        too_loud = max(step.levels) > _UNLIKE_TRAINING * self._spec.loudest
        step.doubtful = too_loud or (step.active and not support[leader] >= self._rules.enter)
        if too_loud or not step.active:
            support = [0.0] * len(classes)
        held = self._decider.update(None if leader == self._rest else leader, support)
        if held is not None:
            step.decision = classes[held]
            step.strength = max(0.0, amounts[held])
            step.also = tuple(classes[index] for index in present if index != held)
        elif step.active and leader != self._rest:
            step.doubtful = True  # not confirmed yet, but not good posture either

    def self_test(self) -> None:
        windows, expected = self._bundle.array("test_windows"), self._bundle.array("test_outputs")
        try:
            features = np.concatenate([self._features_of(window.astype(np.float64)) for window in windows])
            amounts = features @ self._unmixing + self._unmixing_offset
            answers: Array = self._model(features)
            shape = (len(windows), len(self._spec.classes))
            fits = amounts.shape == answers.shape == expected.shape == shape
        except (ValueError, IndexError, TypeError):
            fits = False
        if not fits or not np.abs(answers - expected).max() <= PROBABILITY_TOLERANCE:
            raise EdgeError(f"the {self._bundle.name} bundle fails its own test vectors here. Train it again.")

    def _features_of(self, filtered: Floats) -> Floats:
        return self._features.finish(self._features.measure(filtered)[None], self._reference)

    def _track_amounts(self, features: Floats) -> list[float]:
        """How far the window lies from rest towards each class; 1 is that class's mean in training."""
        amounts = features @ self._unmixing + self._unmixing_offset
        if self._amounts is not None:
            amounts = self._amounts + _AMOUNT_SMOOTHING * (amounts - self._amounts)
        self._amounts = amounts
        return amounts.tolist()


TASK = Classifier
