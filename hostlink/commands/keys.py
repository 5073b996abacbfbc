"""Make signing keys, or have devices trust other ones."""

import argparse
from pathlib import Path

from edge.formats.keys import load_public_key, write_new_keys
from edge.ui.text import say
from hostlink.deploy.send import add_send_arguments, send


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True)
    actions.add_parser("new", help="write signing.key and signing.pub").add_argument("folder", type=Path)
    rotate = actions.add_parser("rotate", help="replace the keys that devices trust, signing with one that they do")
    rotate.add_argument("--trust", type=Path, action="append", required=True, metavar="PUB")
    add_send_arguments(rotate)


def run(args: argparse.Namespace) -> int:
    if args.action == "rotate":
        return send(args, {"action": "trust", "keys": [load_public_key(path) for path in args.trust]})
    private, public = write_new_keys(args.folder)
    say(f"Wrote {private}, which must stay secret, and {public} ({load_public_key(public)[:12]}) for `edge provision`")
    return 0
