"""Finds ONNX tensors whose data lies in other files. The device has no `onnx` package, so this walks the protobuf."""

from collections.abc import Iterator

# For each message of onnx.proto that can hold a tensor, the fields that lead to one.
_LEADS_TO = {
    "model": {7: "graph", 20: "training", 25: "function"},
    "training": {1: "graph", 2: "graph"},
    "function": {7: "node", 11: "attribute"},
    "graph": {1: "node", 5: "tensor", 15: "sparse"},
    "node": {5: "attribute"},
    "attribute": {5: "tensor", 6: "graph", 10: "tensor", 11: "graph", 22: "sparse", 23: "sparse"},
    "sparse": {1: "tensor", 2: "tensor"},
    "tensor": {},
}
_EXTERNAL_DATA = 13
_FIXED_BYTES = {1: 8, 5: 4}


def has_external_data(model: bytes) -> bool:
    """Raises ValueError if the bytes are no protobuf."""
    waiting = [("model", memoryview(model))]
    while waiting:
        kind, message = waiting.pop()
        for number, content in _nested_fields(message):
            if kind == "tensor" and number == _EXTERNAL_DATA:
                return True
            if number in _LEADS_TO[kind]:
                waiting.append((_LEADS_TO[kind][number], content))
    return False


def _nested_fields(message: memoryview) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(message):
        key, at = _varint(message, at)
        if key & 7 in _FIXED_BYTES:
            at += _FIXED_BYTES[key & 7]
            continue
        value, at = _varint(message, at)
        if key & 7 == 2:
            yield key >> 3 & 0x1FFFFFFF, message[at : at + value]
            at += value
        elif key & 7:
            raise ValueError("its model is not ONNX")


def _varint(message: memoryview, at: int) -> tuple[int, int]:
    value = 0
    for count, byte in enumerate(message[at : at + 10]):
        value |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            return value, at + count + 1
    raise ValueError("its model is not ONNX")
