"""A bundle's description in words."""

from typing import Any


def headline(bundle: dict[str, Any]) -> str:
    if not (score := bundle["headline"]):
        return "no held-out score"
    by = f" by {bundle['held_out_by']}" if bundle["held_out_by"] else ""
    value = "none" if score["value"] is None else f"{score['value']:.3g}"
    return f"{score['name']} {value}, held out{by}"
