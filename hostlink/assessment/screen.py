"""An assessment model's scores on the terminal."""

from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from edge.terminal.text import printable, say


def show(scores: dict[str, Any]) -> None:
    say(f"{scores['recordings']} recordings of {scores['people']} people, each scored with the person left out:")
    scales = scores["scales"]
    _table(
        ("Scale", "r", "Error", "Error of mean", "p", "Validated", "Paper's r (leaks)"),
        (
            (name, s["r"], s["mae"], s["mae_of_mean"], _p(s["p"]), s["validated"], (s["paper_protocol"] or {}).get("r"))
            for name, s in scales.items()
        ),
    )
    say("The paper's protocol leaks: it tests on epochs of the recordings that it trains on, and is no evidence.")
    for name, scale in scales.items():
        if not scale["validated"]:
            say(f"`edge assess` will give no {name}: {scale['reason']}.")
    if (change := scores["before_after"]) and change["changes"]:
        say(f"Visit `{change['before']}` against visit `{change['after']}`, paired by person:")
        _table(
            ("Measure", "People", "Before", "After", "Test", "p", "Adjusted p"),
            (
                (c["measure"], c["pairs"], c["before"], c["after"], c["test"], _p(c["p"]), _p(c["adjusted_p"]))
                for c in change["changes"]
            ),
        )
    for name, rows in scores["sweeps"].items():
        say(f"The paper's network over {name}. The top row of a sweep is flattered by being picked:")
        _table(("Setting", "Scale", "r, people left out", "Paper's r (leaks)"), (tuple(row.values()) for row in rows))


def _table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, collapse_padding=True)
    for index, heading in enumerate(headings):
        table.add_column(heading, justify="right" if index else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(_cell(value))) for value in row))
    Console().print(table)


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else f"{value:.2f}" if isinstance(value, float) else str(value)


def _p(p: float | None) -> str | None:
    return None if p is None else "<0.001" if p < 0.001 else f"{p:.3f}"
