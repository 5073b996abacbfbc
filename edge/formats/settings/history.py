"""The [history] table."""

from typing import Annotated, Literal

from msgspec import Meta

from edge.formats.files import Strict


class HistorySettings(Strict, frozen=True):
    record: bool = True
    quota_mb: Annotated[float, Meta(gt=0, le=1e9)] = 4000
    keep_free_mb: Annotated[float, Meta(ge=0, le=1e9)] | None = None  # None: 200, or a twentieth of a small disk
    when_full: Literal["stop", "drop_oldest"] = "stop"
