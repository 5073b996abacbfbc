"""Scores of a classifier, as plain JSON values."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.metrics import confusion_matrix, precision_recall_fscore_support, roc_auc_score

from edge.stream import Array


def balanced_accuracy(truth: Array, predicted: Array) -> float:
    """The mean recall of the classes that are present."""
    return float(np.mean([np.mean(predicted[truth == label] == label) for label in np.unique(truth)]))


def score(classes: Sequence[str], truth: Array, probabilities: Array) -> dict[str, Any]:
    predicted = probabilities.argmax(1)
    labels = list(range(len(classes)))
    table = precision_recall_fscore_support(truth, predicted, labels=labels, zero_division=0)
    per_class = {}
    for label, (precision, recall, f1, windows) in enumerate(zip(*table, strict=True)):
        has_both = 0 < windows < len(truth)
        per_class[classes[label]] = {
            "precision": float(precision) if windows or label in predicted else None,
            "recall": float(recall) if windows else None,
            "f1": float(f1) if windows else None,
            "auc": float(roc_auc_score(truth == label, probabilities[:, label])) if has_both else None,
            "windows": int(windows),
        }
    return {
        "windows": len(truth),
        "balanced_accuracy": balanced_accuracy(truth, predicted),
        "accuracy": float(np.mean(truth == predicted)),
        "chance": 1 / len(np.unique(truth)),
        "classes": list(classes),
        "confusion": confusion_matrix(truth, predicted, labels=labels).tolist(),
        "per_class": per_class,
    }
