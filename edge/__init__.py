"""The device side of rehab-edge. The supported Python interface is `edge.api` and `edge.protocol`."""

import os

# ONNX Runtime would otherwise keep a device id and send usage reports to its maker. It reads this on import.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
