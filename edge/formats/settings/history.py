"""The [history] table."""

from edge.formats.files import Strict


class HistorySettings(Strict, frozen=True):
    pass
