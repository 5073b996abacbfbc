"""Switch devices back to a recipe's other bundle."""

import argparse

from hostlink.deploy.send import add_send_arguments, send


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recipe")
    add_send_arguments(parser)


def run(args: argparse.Namespace) -> int:
    return send(args, {"action": "rollback", "recipe": args.recipe})
