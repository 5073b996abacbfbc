"""An ONNX model on one thread that sleeps between steps."""

import numpy as np
import onnxruntime

from edge.errors import ModelError
from edge.stream import Array


class Model:
    """Takes float32 rows of features; its last output is the answer."""

    def __init__(self, onnx: bytes | None) -> None:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        options.enable_cpu_mem_arena = False
        options.log_severity_level = 4
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL  # only costs memory here
        try:
            self._session = onnxruntime.InferenceSession(onnx or b"", options, ["CPUExecutionProvider"])
            self._input = self._session.get_inputs()[0].name
            self._outputs = [self._session.get_outputs()[-1].name]
        except Exception as error:  # ONNX Runtime's errors share no narrower base
            raise ModelError(f"the bundle's ONNX model does not load ({error}). Train it again.") from None

    def __call__(self, features: Array) -> Array:
        try:
            return self._session.run(self._outputs, {self._input: features.astype(np.float32)})[0]
        except Exception as error:
            raise ModelError(f"the bundle's ONNX model does not run ({error}). Train it again.") from None
