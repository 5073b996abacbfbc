"""How each kind of BLE board is recognised, heard and spoken to."""

from typing import NamedTuple

from edge.protocol.vendors import myo, npg

_NORDIC_UART = "6e40000{}-b5a3-f393-e0a9-e50e24dcca9e".format


class Profile(NamedTuple):
    kind: str
    service: str
    write_to: str
    acknowledged: bool
    notifies: tuple[str, ...]
    battery: str | None = None
    name_prefix: str | None = None  # for a board that does not advertise its service


NORDIC_UART = Profile("ble", _NORDIC_UART(1), _NORDIC_UART(2), False, (_NORDIC_UART(3),))
NPG = Profile("npg", npg.SERVICE, npg.CONTROL, True, (npg.DATA,), npg.BATTERY, "NPG")
MYO = Profile("myo", myo.SERVICE, myo.COMMAND, True, myo.EMG, myo.BATTERY)
PROFILES = (NORDIC_UART, NPG, MYO)
