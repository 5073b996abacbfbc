"""A Cyton with its Daisy: twice the channels at half the rate."""

from edge.sources.serial_link import SerialLink
from edge.sources.vendors.cyton import BAUD, Cyton


class Daisy(Cyton):
    channels = 16


def driver_for(address: str) -> Daisy:
    return Daisy(SerialLink.parse(address, BAUD))
