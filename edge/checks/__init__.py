"""What `edge doctor` looks at. Each module has `checks(home)`, which yields findings and changes nothing."""

from typing import NamedTuple


class Finding(NamedTuple):
    subject: str
    found: str
    remedy: str | None = None  # None when all is well
