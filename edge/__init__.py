"""The device side of rehab-edge. The supported Python interface is `edge.api` and `edge.protocol`."""
