"""Patient codes and device ids, checked where they are typed rather than on the device."""

import msgspec

from edge.errors import EdgeError
from edge.formats.device import Code


def check_code(text: str, flag: str) -> None:
    try:
        msgspec.convert(text, Code)
    except msgspec.ValidationError:
        raise EdgeError(
            f"no device can have {flag} {text!r}. Give the code as `edge status` shows it: up to 64 letters, digits, "
            "dots, dashes and underscores."
        ) from None
