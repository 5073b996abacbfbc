"""Thin commands. Each is a module with `add_arguments(parser)` and `run(args)`, loaded only when called."""

from typing import NamedTuple


class Command(NamedTuple):
    module: str
    summary: str


COMMANDS = {
    "run": Command("edge.cli.run", "run bundles on a live or replayed signal"),
}
