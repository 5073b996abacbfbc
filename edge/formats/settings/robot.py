"""The [robot] table."""

from edge.formats.files import Strict


class RobotSettings(Strict, frozen=True):
    pass
