"""OpenBCI Cyton: A0, a counter, eight big-endian 24-bit counts, six other bytes, C0 to CF. No checksum."""

import numpy as np

from edge.protocol.vendors.packets import PacketDecoder, Run
from edge.stream import Array

RATE_HZ = 250  # the dongle carries no more, whatever the converter is set to
MICROVOLTS = 4.5e6 / 24 / (2**23 - 1)  # a count, at gain 24
END_OF_REPLY = b"$$$"


def bipolar_setup(channel: int) -> bytes:
    """Powered, gain 24, normal input, in the bias loop, and off the shared reference that EEG uses."""
    return b"x%c060100X" % b"12345678QWERTYUI"[channel]


class CytonDecoder(PacketDecoder):
    sync = b"\xa0"

    def __init__(self) -> None:
        super().__init__(33)

    def counter(self, packet: bytes) -> int | None:
        return packet[1] if packet[0] == 0xA0 and packet[-1] >> 4 == 0xC else None

    def counts(self, packets: Array) -> Array:
        words = np.zeros((len(packets), 8, 4), np.uint8)
        words[:, :, :3] = packets[:, 2:26].reshape(-1, 8, 3)
        return words.view(">i4")[:, :, 0] >> 8


class DaisyDecoder:
    """With a Daisy, an even packet holds channels 9 to 16 and the odd one after it channels 1 to 8."""

    modulus = 128

    def __init__(self) -> None:
        self._packets = CytonDecoder()
        self._even: Run | None = None
        self._fresh = True

    @property
    def rejected(self) -> int:
        return self._packets.rejected

    def feed(self, data: bytes) -> list[Run]:
        runs = []
        for counter, counts in self._packets.feed(data):
            if self._even and self._even.counter + 1 == counter:
                counter, counts = counter - 1, np.vstack((self._even.counts, counts))
            skip = 2 if self._fresh and counter == 0 else counter % 2  # a stream's first packet holds no signal
            counter, counts, self._fresh = counter + skip, counts[skip:], False
            paired = len(counts) // 2 * 2
            self._even = Run((counter + paired) % 256, counts[paired:]) if paired < len(counts) else None
            if paired:
                runs.append(Run(counter // 2 % self.modulus, np.hstack((counts[1:paired:2], counts[:paired:2]))))
        return runs
