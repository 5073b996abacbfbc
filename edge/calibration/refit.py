"""A new linear head from the bundle's class statistics and one repetition of each movement."""

import numpy as np

from edge.calibration.rotation import feature_spread
from edge.calibration.sample import Sample
from edge.formats.bundle import Bundle
from edge.formats.manifest import ClassifierSpec
from edge.stream import Array, Floats

TODAYS_MEAN = 0.55  # one repetition is a noisy guide to the next, so training keeps a say
HALF_TRUST_WINDOWS = 5
COMMON_SHIFT = 0.75  # of the change that all movements share, carried over to training's means
TODAYS_COVARIANCE = 0.2
CHANGE_AS_NOISE = 0.5  # directions in which classes moved since training are likely to move again
HALF_SHRUNK_WINDOWS = 4000  # of training; the fewer, the less its correlations are believed
QUIET_PERCENTILE = 25
_FULL_CLASS_WINDOWS = 40
_WEAK_PERCENTILE = 10


def refit_head(bundle: Bundle, features: Floats, label: Array, shown: Array, rest: int) -> dict[str, Array]:
    """Classes that were not `shown` keep training's mean, moved along with the others."""
    spread = feature_spread(bundle)
    trained = bundle.array("class_means") / spread
    known = bundle.arrays.get("balanced_covariance", bundle.array("class_covariance")) / np.outer(spread, spread)
    features, label = features[shown[label]] / spread, label[shown[label]]
    counts = np.bincount(label, minlength=len(shown))
    today = np.eye(len(shown))[label].T @ features / np.maximum(counts, 1)[:, None]

    moved = shown & (np.arange(len(shown)) != rest)
    expected = trained + COMMON_SHIFT * (today - trained)[moved].mean(0)
    change = (today - expected) * shown[:, None]
    means = expected + (TODAYS_MEAN * counts / (counts + HALF_TRUST_WINDOWS))[:, None] * change

    residuals = features - today[label]
    shares = 1 / np.maximum(counts[label], _FULL_CLASS_WINDOWS)
    scatter = (residuals.T * shares) @ residuals / shares.sum()
    covariance = known + TODAYS_COVARIANCE * (scatter - known) + CHANGE_AS_NOISE * change.T @ change / shown.sum()
    shrunk = _shrink(bundle, covariance, spread)

    directions = means - means[rest]
    weights = np.linalg.solve(shrunk, directions.T)
    bias = -np.vecdot((means + means[rest]) / 2, weights.T)
    # Shrinking counts correlated features twice, which would make the head too sure of itself.
    honesty = np.vdot(weights, shrunk @ weights) / np.vdot(weights, covariance @ weights)
    # Training tempered a head that was hardly shrunk. All of that again would leave this one too unsure to act.
    sharpness = min(1.0, honesty) * np.sqrt(bundle.manifest.values.get("sharpness", 1.0))
    unmixing = weights @ np.linalg.pinv(directions @ weights, hermitian=True)
    return {
        "weights": sharpness * weights / spread[:, None],
        "bias": sharpness * bias,
        "unmixing": unmixing / spread[:, None],
        "unmixing_offset": -means[rest] @ unmixing,
        "class_means": means * spread,
    }


def _shrink(bundle: Bundle, covariance: Floats, spread: Floats) -> Floats:
    share = HALF_SHRUNK_WINDOWS / (HALF_SHRUNK_WINDOWS + bundle.array("class_counts").sum())
    target = covariance.diagonal() + 1e-9
    features = bundle.manifest.recipe.features
    if features and set(features.names) <= {"log_amplitude", "tangent"}:
        # These share one scale, on which a feature that barely varied in training is no safer on another day.
        target = target + np.mean(target * spread**2) / spread**2
    return (1 - share) * covariance + share * np.diag(target)


def refit_gate(spec: ClassifierSpec, sample: Sample, shown: Array, rest: int) -> dict[str, Array]:
    """Training's threshold over today's rest, lowered if today's movements would not pass it."""
    arrays = {"loudest": np.array(max(spec.loudest, np.percentile(sample.peak_rms, 99)))}
    if not shown[rest]:
        return arrays
    effort = sample.entropy
    if spec.activity.rest_lengths:
        arrays["rest_lengths"] = sample.typical_lengths(rest, QUIET_PERCENTILE)
        effort = (sample.lengths / arrays["rest_lengths"]).max(1)
    weak = np.percentile(effort[shown[sample.label] & (sample.label != rest)], _WEAK_PERCENTILE)
    quiet = np.percentile(effort[sample.label == rest], QUIET_PERCENTILE)
    return arrays | {"threshold": np.array(max(quiet, min(spec.activity.threshold, weak)))}
