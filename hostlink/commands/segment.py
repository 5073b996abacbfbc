"""Find the contractions in a recording."""

import argparse

from edge.cli.arguments import add_json, whole
from edge.terminal.text import SIMULATED, say, say_json
from hostlink.importers.flags import add_reading_arguments, read_one
from hostlink.training.segmentation import find_contractions


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", metavar="REC")
    parser.add_argument("--repetitions", type=whole, help="search for the threshold that gives this many")
    parser.add_argument("--channels", metavar="A,B", help="use only these channels")
    add_json(parser)
    add_reading_arguments(parser, labels=False)


def run(args: argparse.Namespace) -> None:
    recording = read_one(args.recording, args, (args.channels or "").split(","))
    found = find_contractions(recording, args.repetitions, args.channels)
    if args.json:
        say_json(found._asdict() | {"simulated": recording.simulated})
        return
    if recording.simulated:
        say(SIMULATED)
    for number, (start, end) in enumerate(found.segments, 1):
        say(f"{number:3}  {start:7.2f} to {end:7.2f} s")
    say(f"{len(found.segments)} contractions: entropy over {found.threshold:g} for {found.min_length_s:g} s or more")
