"""The frames for a board that drives motors. The specification is firmware-protocol/ACTUATOR.md."""

import struct
from enum import IntEnum
from typing import Self

from edge.protocol.frames import Frame

MAX_JOINTS = 6
MIN_WATCHDOG_MS = 20
MAX_WATCHDOG_MS = 160


class Cause(IntEnum):
    """Why the board is not driving its motors."""

    NONE = 0
    HOST = 1
    WATCHDOG = 2
    STOP_INPUT = 3
    EFFORT = 4
    BAD_COMMAND = 5
    NO_LIMITS = 6
    HARDWARE = 7


class SetLimits(Frame, frozen=True):
    TYPE = 0x10
    LAYOUT = struct.Struct("<BiiIIIH?")
    joint: int
    low: int  # millidegrees
    high: int
    speed: int  # millidegrees a second
    acceleration: int  # millidegrees a second squared
    effort: int  # millinewton-metres
    watchdog_ms: int
    limp: bool


class Query(Frame, frozen=True):
    TYPE = 0x11
    LAYOUT = struct.Struct("<I")
    token: int


class Enable(Frame, frozen=True):
    TYPE = 0x12
    LAYOUT = struct.Struct("<I")
    token: int


class Move(Frame, frozen=True):
    TYPE = 0x13
    LAYOUT = struct.Struct("<IB")
    token: int
    targets: tuple[int, ...]

    def pack(self) -> bytes:
        return self.LAYOUT.pack(self.token, len(self.targets)) + _pack_values(self.targets)

    @classmethod
    def unpack(cls, payload: bytes) -> Self:
        token, joints = cls.LAYOUT.unpack_from(payload)
        return cls(token, _unpack_values(payload, cls.LAYOUT.size, joints))


class Halt(Frame, frozen=True):
    TYPE = 0x14
    LAYOUT = struct.Struct("<I")
    token: int


class Limits(Frame, frozen=True):
    """The limits in force for one joint, laid out as in SetLimits."""

    TYPE = 0x90
    LAYOUT = SetLimits.LAYOUT
    joint: int
    low: int
    high: int
    speed: int
    acceleration: int
    effort: int
    watchdog_ms: int
    limp: bool


class ActuatorState(Frame, frozen=True):
    TYPE = 0x91
    LAYOUT = struct.Struct("<IBBB")
    token: int
    enabled: bool
    stop_open: bool
    cause: int
    positions: tuple[int, ...]
    efforts: tuple[int, ...]

    def pack(self) -> bytes:
        head = self.LAYOUT.pack(self.token, self.enabled | self.stop_open << 1, self.cause, len(self.positions))
        return head + _pack_values(self.positions + self.efforts)

    @classmethod
    def unpack(cls, payload: bytes) -> Self:
        token, flags, cause, joints = cls.LAYOUT.unpack_from(payload)
        positions = _unpack_values(payload, cls.LAYOUT.size, joints)
        efforts = _unpack_values(payload, cls.LAYOUT.size + 4 * joints, joints)
        return cls(token, bool(flags & 1), bool(flags & 2), cause, positions, efforts)


def _pack_values(values: tuple[int, ...]) -> bytes:
    return struct.pack(f"<{len(values)}i", *values)


def _unpack_values(payload: bytes, at: int, joints: int) -> tuple[int, ...]:
    if not 1 <= joints <= MAX_JOINTS:
        raise ValueError(f"the protocol carries 1 to {MAX_JOINTS} joints")
    return struct.unpack_from(f"<{joints}i", payload, at)
