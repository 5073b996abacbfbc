"""Upside Down Labs' NPG-Lite over BLE: a notification holds ten samples, each a counter and 12-bit words."""

import numpy as np

from edge.protocol.vendors.packets import Notification, Run

SERVICE = "4fafc201-1fb5-459e-8fcc-c5c9c331914b"
DATA = "beb5483e-36e1-4688-b7f5-ea07361b26a8"
CONTROL = "0000ff01-0000-1000-8000-00805f9b34fb"
BATTERY = "f633d0ec-46b4-43c1-a39f-1ca06d0602e1"
RATE_HZ = 500
BITS = 12
_SAMPLES = 10


class NpgDecoder:
    modulus = 256

    def __init__(self, channels: int) -> None:
        self.rejected = 0
        self.size = _SAMPLES * (1 + 2 * channels)

    def feed(self, notification: Notification) -> list[Run]:
        if len(notification.value) == self.size:
            rows = np.frombuffer(notification.value, np.uint8).reshape(_SAMPLES, -1)
            counts = rows[:, 1:].copy().view(">u2").astype(np.int32)
            if (np.diff(rows[:, 0]) == 1).all() and counts.max() < 1 << BITS:
                return [Run(int(rows[0, 0]), counts)]
        self.rejected += 1
        return []
