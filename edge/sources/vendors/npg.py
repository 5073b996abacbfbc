"""An NPG-Lite over BLE. Its firmware has no command for the motor that some carry."""

from edge.errors import EdgeError
from edge.protocol.vendors.npg import BATTERY, BITS, RATE_HZ, NpgDecoder
from edge.sources.ble_link import BleLink
from edge.sources.ble_profiles import NPG
from edge.sources.vendors.driver import BleDriver, Converter


class Npg(BleDriver):
    battery = BATTERY

    def greet(self) -> Converter:
        channels = 6 if "6CH" in self.link.name.upper() else 3
        self.decoder = decoder = NpgDecoder(channels)
        if self.link.payload < decoder.size:
            raise EdgeError(
                f"{self.link.name} needs an MTU of {decoder.size + 3}, and the link has {self.link.payload + 3}. "
                "Use BlueZ 5.62 or later, or the board's serial firmware with chords:PORT."
            )
        return Converter(self.link.name, RATE_HZ, channels, BITS)

    def start(self) -> None:
        self.link.write(b"START")

    def stop(self) -> None:
        self.link.write(b"STOP")


def driver_for(address: str) -> Npg:
    return Npg(BleLink(address, NPG))
