"""The [exercise] table."""

from edge.formats.files import Strict


class ExerciseSettings(Strict, frozen=True):
    pass
