"""Universal Robots' Real-Time Data Exchange, version 2, without I/O. What cannot be read raises ValueError."""

import struct
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

RTDE_PORT, SCRIPT_PORT = 30004, 30002
PROTOCOL, CONTROLLER_VERSION, SETUP_OUTPUTS, SETUP_INPUTS, START, PAUSE, DATA = b"VvOISPU"

RUNNING = 7  # robot_mode
SAFE_MODES, EMERGENCY_STOPS = (1, 2), (6, 7)  # safety_mode
STOPPED, PLAYING = 1, 2  # runtime_state

_HEAD = struct.Struct(">HB")
_LAYOUTS = {
    "BOOL": "?",
    "UINT8": "B",
    "INT32": "i",
    "UINT32": "I",
    "UINT64": "Q",
    "DOUBLE": "d",
    "VECTOR3D": "3d",
    "VECTOR6D": "6d",
    "VECTOR6INT32": "6i",
}


class Message(NamedTuple):
    kind: int
    payload: bytes = b""


def encode(message: Message) -> bytes:
    return _HEAD.pack(_HEAD.size + len(message.payload), message.kind) + message.payload


def handshake(rate_hz: float, outputs: Sequence[str], inputs: Sequence[str]) -> list[Message]:
    """The requests that start an exchange. Each is answered by a message of its own kind."""
    return [
        Message(PROTOCOL, struct.pack(">H", 2)),
        Message(SETUP_OUTPUTS, struct.pack(">d", rate_hz) + ",".join(outputs).encode()),
        Message(SETUP_INPUTS, ",".join(inputs).encode()),
        Message(START),
    ]


class Decoder:
    """Accepts bytes cut anywhere."""

    def __init__(self) -> None:
        self._partial = b""

    def feed(self, data: bytes) -> list[Message]:
        data, messages, at = self._partial + data, [], 0
        while len(data) - at >= _HEAD.size:
            size, kind = _HEAD.unpack_from(data, at)
            if size < _HEAD.size:
                raise ValueError("the other end does not speak RTDE")
            if at + size > len(data):
                break
            messages.append(Message(kind, data[at + _HEAD.size : at + size]))
            at += size
        self._partial = data[at:]
        return messages


class Recipe:
    """The named fields of the data messages that go one way."""

    def __init__(self, number: int, names: Sequence[str], types: Sequence[str]) -> None:
        self.number, self.names = number, names
        self._fields = [struct.Struct(">" + _LAYOUTS[each]) for each in types]
        self._size = 1 + sum(field.size for field in self._fields)

    @classmethod
    def agreed(cls, names: Sequence[str], reply: Message) -> Self:
        types = reply.payload[1:].decode("ascii", "replace").split(",")
        if len(types) != len(names):
            raise ValueError("the robot did not accept the RTDE set-up")
        for name, found in zip(names, types, strict=True):
            if found not in _LAYOUTS:
                raise ValueError(f"the robot answers {found[:20]} for {name}; close other RTDE clients, or update it")
        return cls(reply.payload[0], names, types)

    def pack(self, values: Sequence[Any]) -> Message:
        fields = zip(self._fields, values, strict=True)
        parts = [field.pack(*value) if isinstance(value, Sequence) else field.pack(value) for field, value in fields]
        return Message(DATA, bytes([self.number]) + b"".join(parts))

    def unpack(self, message: Message) -> dict[str, Any]:
        if len(message.payload) != self._size or message.payload[0] != self.number:
            raise ValueError("an RTDE message does not match what was set up")
        values, at = {}, 1
        for name, field in zip(self.names, self._fields, strict=True):
            value, at = field.unpack_from(message.payload, at), at + field.size
            values[name] = value if len(value) > 1 else value[0]
        return values
