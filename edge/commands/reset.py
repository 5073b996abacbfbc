"""Clear the robot's stop. It stays still until `edge arm`."""

import argparse

from edge.cli.arguments import add_json
from edge.cli.gate import robot_report, show
from edge.runtime.control import ask
from edge.store.home import Home


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_json(parser)


def run(args: argparse.Namespace) -> None:
    home = Home(args.home)
    robot_report(home)
    show(ask(home, "reset"), args, "It will not move until `edge arm`.")
