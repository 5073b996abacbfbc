"""scikit-learn to ONNX, checked against scikit-learn before anything is written."""

import warnings
from itertools import combinations
from typing import Any

import numpy as np
from skl2onnx import convert_sklearn, update_registered_converter
from skl2onnx.algebra import onnx_ops as ops
from skl2onnx.common.data_types import FloatTensorType
from skl2onnx.common.shape_calculator import calculate_linear_classifier_output_shapes
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline, make_pipeline

from edge.errors import EdgeError
from edge.stream import Array, Floats
from edge.tasks.classifier import PROBABILITY_TOLERANCE
from edge.tasks.model import Model
from hostlink.training.estimators import VotingSVM

OPSETS = {"": 17, "ai.onnx.ml": 3}
# float32 can tip a vote whose margin is nearly zero.
_TIPPED_SHARE = 5e-4


def to_onnx(model: Pipeline, features: int, options: dict[str, Any] | None = None) -> bytes:
    inputs = [("features", FloatTensorType([None, features]))]
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # about skl2onnx's own code
        head = {id(model[-1]): options} if options else None
        graph = convert_sklearn(model, "rehab-edge", inputs, target_opset=OPSETS, options=head)
    # skl2onnx lists these in the order of a set, which would make equal models different files.
    graph.opset_import.sort(key=lambda opset: opset.domain)
    return graph.SerializeToString()


def export_classifier(model: Pipeline, features: Floats) -> bytes:
    onnx = to_onnx(_exportable(model), features.shape[1], {"zipmap": False})
    check_agreement(Model(onnx)(features), model.predict_proba(features), PROBABILITY_TOLERANCE)
    return onnx


def _exportable(model: Pipeline) -> Pipeline:
    """skl2onnx doubles a two-class LDA's margin. The same weights as a logistic regression come out right."""
    head = model[-1]
    if not isinstance(head, LinearDiscriminantAnalysis) or len(head.classes_) > 2:
        return model
    twin = LogisticRegression()
    twin.classes_, twin.coef_, twin.intercept_ = head.classes_, head.coef_, head.intercept_
    return make_pipeline(model[0], twin)


def check_agreement(exported: Array, original: Array, tolerance: float) -> None:
    difference = np.abs(exported - original).max(1) if exported.shape == original.shape else np.array([np.inf])
    if np.mean(~(difference <= tolerance)) > _TIPPED_SHARE:
        raise EdgeError(
            f"the ONNX model disagrees with scikit-learn by up to {difference.max():.3g}, so no bundle was "
            "written. Upgrade skl2onnx and onnxruntime together."
        )


def _convert_voting_svm(scope: Any, operator: Any, container: Any) -> None:
    svm = operator.raw_operator
    version = {"op_version": container.target_opset}

    def node(name: str, *inputs: Any, **attributes: Any) -> Any:
        constant = (np.ndarray, float)
        cast = [np.array(each, np.float32) if isinstance(each, constant) else each for each in inputs]
        return getattr(ops, f"Onnx{name}")(*cast, **version, **attributes)

    classes = np.eye(len(svm.classes_))
    pairs = list(combinations(classes, 2))
    towards = np.array([second - first for first, second in pairs])
    weights = np.vstack([each.coef_ for each in svm.estimators_]).T
    offsets = np.hstack([each.intercept_ for each in svm.estimators_])
    margins = node("Add", node("MatMul", operator.inputs[0], weights), offsets)
    wins = node("Relu", node("Sign", margins))
    votes = node("Add", node("MatMul", wins, towards), np.sum([first for first, _ in pairs], axis=0))
    # As in scikit-learn, the summed margins only break ties.
    scores = node("Add", votes, node("Div", node("Softsign", node("MatMul", margins, towards)), 3.0))
    label, probabilities = operator.outputs
    node("ArgMax", scores, axis=1, keepdims=0, output_names=[label]).add_to(scope, container)
    sharpened = node("Mul", scores, float(svm.sharpness_))
    node("Softmax", sharpened, axis=1, output_names=[probabilities]).add_to(scope, container)


update_registered_converter(
    VotingSVM,
    "RehabEdgeVotingSVM",
    calculate_linear_classifier_output_shapes,
    _convert_voting_svm,
    options={"zipmap": [True, False], "nocl": [True, False], "output_class_labels": [False]},
)
