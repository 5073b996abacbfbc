"""The [pins] table."""

from edge.formats.files import Strict


class PinSettings(Strict, frozen=True):
    pass
