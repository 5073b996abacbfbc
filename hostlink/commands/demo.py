"""Train on a simulated patient and coach them through a virtual board."""

import argparse

from edge.cli.arguments import positive
from edge.cli.watch import add_screen_arguments, watch
from edge.formats.recipe import load_recipe
from edge.runtime.session import Session
from edge.sources import open_source
from edge.ui.progress import Progress
from hostlink.board.firmware import Firmware
from hostlink.board.port import VirtualBoard
from hostlink.simulator.patient import simulate
from hostlink.training.job import Job, train


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seconds", type=positive, default=30, help="how long to coach (30)")
    add_screen_arguments(parser)


def run(args: argparse.Namespace) -> None:
    progress = Progress(True)
    progress.note("Training on one sitting of a SIMULATED patient, then coaching another.")
    lesson = simulate("compensation", seconds=120, seed=1)
    bundle = train(Job(load_recipe("compensation"), [lesson], paper_protocol=False, progress=progress))
    firmware = Firmware(simulate("compensation", seconds=60, seed=2), show=lambda _: None, repeat=True)
    with (
        VirtualBoard(firmware).in_background() as board,
        open_source(f"serial:{board.port}") as source,
        Session(source, [bundle]) as session,
    ):
        watch(session, args)
