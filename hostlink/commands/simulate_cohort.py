"""Write a simulated cohort and its score table, to try `edge train assessment`."""

import argparse
from pathlib import Path

from edge.assessment.scales import ASHWORTH_ONE_PLUS, SCALES
from edge.cli.arguments import positive, whole
from edge.errors import EdgeError
from edge.formats.files import replacing
from edge.formats.npz import write_npz
from edge.terminal.text import say
from hostlink.assessment.simulated import simulate_cohort

MAX_PEOPLE = 500
SECONDS = 10, 300


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="a new or empty folder")
    parser.add_argument("--people", type=whole, default=24)
    parser.add_argument("--seconds", type=positive, default=30, help="of each recording")
    parser.add_argument("--seed", type=whole, default=0)
    parser.add_argument("--unrelated", action="store_true", help="give scores that have nothing to do with the signal")


def run(args: argparse.Namespace) -> None:
    if not 1 <= args.people <= MAX_PEOPLE or not SECONDS[0] <= args.seconds <= SECONDS[1]:
        raise EdgeError(f"--people must be from 1 to {MAX_PEOPLE}, and --seconds from {SECONDS[0]} to {SECONDS[1]}.")
    args.folder.mkdir(parents=True, exist_ok=True)
    if any(args.folder.iterdir()):
        raise EdgeError(f"{args.folder} is not empty, and a real table there could be overwritten. Name a new folder.")
    lines = [",".join(["person", "visit", "recording", *SCALES])]
    for recording, visit, scores in simulate_cohort(args.people, args.seconds, args.seed, not args.unrelated):
        write_npz(recording, args.folder / recording.name)
        typed = ["1+" if score == ASHWORTH_ONE_PLUS else f"{score:g}" for score in scores.values()]
        lines.append(",".join([str(recording.person), visit, recording.name, *typed]))
    with replacing(table := args.folder / "scores.csv") as file:
        file.write("\n".join([*lines, ""]).encode())
    say(f"Wrote {table} and {len(lines) - 1} recordings of {args.people} SIMULATED people")
