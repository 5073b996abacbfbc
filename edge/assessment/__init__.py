"""Measures of recovery from one recording of a reaching task. Not a live task: `edge assess` runs it."""

from edge.assessment.estimator import self_test

__all__ = ["self_test"]
