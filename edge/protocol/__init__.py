"""Our board's wire protocol, without I/O. The specification is firmware-protocol/SPEC.md."""

from edge.protocol.codec import Decoder, encode
from edge.protocol.frames import (
    VERSION,
    Buzz,
    Frame,
    Heartbeat,
    Hello,
    Identify,
    Light,
    Samples,
    Start,
    Status,
    Stop,
)

__all__ = [
    "VERSION",
    "Buzz",
    "Decoder",
    "Frame",
    "Heartbeat",
    "Hello",
    "Identify",
    "Light",
    "Samples",
    "Start",
    "Status",
    "Stop",
    "encode",
]
