"""The fitted scales as one ONNX graph, with a column for each of SCALES. A scale without a fit gives 0."""

from collections.abc import Mapping

import numpy as np
from onnx import TensorProto, helper, numpy_helper

from edge.assessment.scales import SCALES
from edge.stream import Array, Floats
from hostlink.assessment.network import Network

_OPSET, _IR_VERSION = 17, 8

Layer = tuple[Floats, Floats]  # weights and biases


def linear_layers(fits: Mapping[str, tuple[Floats, float]], inputs: int) -> list[Layer]:
    slopes, intercepts = zip(*(fits.get(name, (np.zeros(inputs), 0.0)) for name in SCALES), strict=True)
    return [(np.column_stack(slopes), np.array(intercepts))]


def network_columns(scale: str, used: Array) -> Array:
    """Which of `network_inputs` a scale's network reads."""
    return np.flatnonzero(used) + used.size * SCALES[scale].ashworth


def network_layers(networks: Mapping[str, Network], used: Array) -> list[Layer]:
    """The networks side by side, each wired to its own inputs and output only."""
    nodes = max(len(network.output) for network in networks.values())
    hidden, hidden_bias = np.zeros((2 * used.size, len(SCALES), nodes)), np.zeros((len(SCALES), nodes))
    output, output_bias = np.zeros((len(SCALES), nodes, len(SCALES))), np.zeros(len(SCALES))
    for name, network in networks.items():
        at = list(SCALES).index(name)
        hidden[network_columns(name, used), at], hidden_bias[at] = network.hidden, network.hidden_bias
        output[at, :, at], output_bias[at] = network.output, network.output_bias
    return [(hidden.reshape(len(hidden), -1), hidden_bias.ravel()), (output.reshape(-1, len(SCALES)), output_bias)]


def to_onnx(layers: list[Layer]) -> bytes:
    """Dense layers with sigmoids between them."""
    nodes, flowing = [], "features"
    constants: list[TensorProto] = []
    for index, layer in enumerate(layers):
        names = [f"weights{index}", f"biases{index}"]
        constants += map(numpy_helper.from_array, (each.astype(np.float32) for each in layer), names)
        if index:
            nodes.append(helper.make_node("Sigmoid", [flowing], [flowing := f"active{index}"]))
        result = "scores" if index == len(layers) - 1 else f"sums{index}"
        nodes.append(helper.make_node("Gemm", [flowing, *names], [result]))
        flowing = result
    inputs = [helper.make_tensor_value_info("features", TensorProto.FLOAT, [None, len(layers[0][0])])]
    outputs = [helper.make_tensor_value_info("scores", TensorProto.FLOAT, [None, len(SCALES)])]
    graph = helper.make_graph(nodes, "rehab-edge", inputs, outputs, constants)
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", _OPSET)], ir_version=_IR_VERSION)
    return model.SerializeToString()
