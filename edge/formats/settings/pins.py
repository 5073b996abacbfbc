"""The [pins] table: cues from this computer's own header. Pins have their BCM numbers."""

from typing import Annotated, Literal

from msgspec import Meta

from edge.formats.files import Strict

Pin = Annotated[int, Meta(ge=0, le=27)]

_I2C_1_PINS = {2, 3}


class PinSettings(Strict, frozen=True):
    red: Pin | None = None
    green: Pin | None = None
    blue: Pin | None = None
    common_anode: bool = False
    motor: Pin | None = None
    drv2605_bus: Annotated[int, Meta(ge=0, le=255)] | None = None
    drv2605_motor: Literal["erm", "lra"] = "erm"

    def __post_init__(self) -> None:
        if len(set(self.gpio)) < len(self.gpio):
            raise ValueError("each LED and the motor need a pin of their own")
        if self.drv2605_bus == 1 and _I2C_1_PINS & set(self.gpio):
            raise ValueError("pins 2 and 3 are I2C bus 1, which the DRV2605L uses")
        # With a colour missing, a warning could show as the green of good posture.
        if self.green is not None and (self.red is None or self.blue is None):
            raise ValueError("`green` needs `red` and `blue` too, or some warnings would show as green")

    @property
    def gpio(self) -> list[int]:
        return [pin for pin in (self.red, self.green, self.blue, self.motor) if pin is not None]

    @property
    def in_use(self) -> bool:
        return bool(self.gpio) or self.drv2605_bus is not None
