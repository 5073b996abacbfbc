"""Run bundles on a live or replayed signal."""

import argparse
import math
from pathlib import Path

from edge.cli.arguments import positive
from edge.cli.device import add_source_arguments, open_device_source
from edge.cli.watch import add_screen_arguments, watch
from edge.errors import EdgeError
from edge.formats.bundle import load_bundle
from edge.formats.files import check_not_input
from edge.runtime.parts import add_part_arguments, attach_parts
from edge.runtime.session import Session
from edge.store.home import Home


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--bundle", action="append", type=Path, default=[], help="instead of the deployed ones")
    add_source_arguments(parser)
    parser.add_argument("--seconds", type=positive, default=math.inf, help="stop after this much signal")
    add_screen_arguments(parser)
    add_part_arguments(parser)


def run(args: argparse.Namespace) -> None:
    home = Home(args.home)
    if not args.bundle:
        raise EdgeError("there is no bundle to run. Give --bundle FILE; `edge train` makes one.")
    if args.events:
        check_not_input(args.events, [*args.bundle, (args.source or "").partition(":")[2]])
    bundles = [load_bundle(path) for path in args.bundle]
    with open_device_source(home, args) as source, Session(source, bundles, home) as session:
        session.open_control_socket()
        attach_parts(session, args)
        watch(session, args)
