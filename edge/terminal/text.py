"""Names come from files and boards, so they reach the terminal as plain text only."""

import json
import sys

SIMULATED = "SIMULATED DATA: shows that the parts work together, and says nothing of accuracy"


def printable(text: str) -> str:
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def say(line: str) -> None:
    print(printable(line), flush=True)


def warn(line: str) -> None:
    print(printable(line), file=sys.stderr, flush=True)


def say_json(value: object) -> None:
    print(json.dumps(value, allow_nan=False), flush=True)
