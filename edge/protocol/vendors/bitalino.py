"""BITalino (r)evolution. A frame has no marker: only a 4-bit sequence number and a 4-bit CRC."""

import numpy as np

from edge.protocol.vendors.packets import PacketDecoder
from edge.stream import Array

RATE_HZ = 1000
MILLIVOLTS = 3300 / 1009 / 1024  # a count, through the maker's EMG sensor
STOP, VERSION, SET_RATE = b"\x00", b"\x07", b"\xc3"
_WIDTHS = (10, 10, 10, 10, 6, 6)


def start_command(channels: int) -> bytes:
    return bytes([((1 << channels) - 1) << 2 | 1])


def _remainder(value: int) -> int:
    """Of a 12-bit polynomial over x^4 + x + 1."""
    for bit in range(7, -1, -1):
        if value >> bit & 0x10:
            value ^= 0x13 << bit
    return value


_CARRIED = [_remainder(crc << 8) for crc in range(16)]
_ADDED = [_remainder(byte) for byte in range(256)]


class BitalinoDecoder(PacketDecoder):
    modulus = 16
    confirm = 5  # one random frame in 16 passes the CRC

    def __init__(self, channels: int) -> None:
        widths = np.array(_WIDTHS[:channels])
        super().__init__((12 + int(widths.sum()) + 7) // 8)
        self._shifts, self._masks = 52 - widths.cumsum(), (1 << widths) - 1

    def counter(self, packet: bytes) -> int | None:
        crc = 0
        for byte in packet:
            crc = _CARRIED[crc] ^ _ADDED[byte]
        return None if crc else packet[-1] >> 4

    def counts(self, packets: Array) -> Array:
        # A frame is one little-endian number, filled from the top.
        words = np.zeros((len(packets), 8), np.uint8)
        words[:, 8 - self.size :] = packets
        return words.view("<i8") >> self._shifts & self._masks
