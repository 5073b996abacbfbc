"""Who a device is, whom it serves and whom it trusts. `edge provision` writes this; no deploy can."""

from typing import Annotated, Literal

from msgspec import Meta

from edge.formats.files import Strict

FORMAT = 1

Code = Annotated[str, Meta(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}\Z")]


class Device(Strict, frozen=True):
    format: int
    id: Code
    trusted_keys: tuple[Annotated[str, Meta(pattern=r"^[0-9a-f]{64}\Z")], ...]
    patient: Code | None = None
    affected: Literal["left", "right"] | None = None
    demo: bool = False  # accepts simulated and unproven bundles
