"""The [exercise] table."""

from typing import Annotated

from msgspec import Meta

from edge.formats.files import Strict


class ExerciseSettings(Strict, frozen=True):
    button_pin: Annotated[int, Meta(ge=0, le=27)] | None = None  # the patient's one button, by BCM number
    calibrate_after_hours: Annotated[float, Meta(gt=0, le=100_000)] = 12.0
