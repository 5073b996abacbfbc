"""Sign a bundle and put it on devices."""

import argparse
from pathlib import Path

from edge.formats.bundle import load_bundle
from hostlink.deploy.send import add_send_arguments, send


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bundle", type=Path)
    add_send_arguments(parser)


def run(args: argparse.Namespace) -> int:
    bundle = load_bundle(args.bundle)
    return send(args, {"action": "deploy", "recipe": bundle.name}, bundle.data)
