"""`edge run`"""

import argparse
import math
from pathlib import Path

from edge.cli.arguments import positive
from edge.cli.watch import add_screen_arguments, watch
from edge.errors import EdgeError
from edge.formats.bundle import load_bundle
from edge.formats.files import check_not_input
from edge.runtime.session import Session
from edge.sources import SOURCE_HELP, open_source


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--bundle", action="append", type=Path, default=[], help="a bundle; give one a recipe")
    parser.add_argument("--source", required=True, help=SOURCE_HELP)
    parser.add_argument("--fast", action="store_true", help="replay without pacing")
    parser.add_argument("--seconds", type=positive, default=math.inf, help="stop after this much signal")
    parser.add_argument("--events", type=Path, metavar="FILE", help="write a JSON line for each step")
    add_screen_arguments(parser)


def run(args: argparse.Namespace) -> None:
    if not args.bundle:
        raise EdgeError("there is no bundle to run. Give --bundle FILE; `edge train` makes one.")
    if args.events:
        check_not_input(args.events, [*args.bundle, args.source.partition(":")[2]])
    bundles = [load_bundle(path) for path in args.bundle]
    with open_source(args.source, args.fast) as source, Session(source, bundles, args.events) as session:
        watch(session, args)
