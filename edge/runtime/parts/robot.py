"""The robot, if the settings have one."""

import argparse

from edge.runtime.session import Session

ORDER = 0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--replay-moves-robot",
        action="store_true",
        help="let a replayed or simulated signal move real motors; only with nobody in the rig",
    )


def attach(session: Session, args: argparse.Namespace) -> None:
    if (settings := session.home.settings.robot) is None:
        return
    if not session.has_control_socket:
        session.notices.append("this run has no robot: `edge stop` would reach another run in this home instead")
        return
    from edge.runtime.rigging import attach_robot

    attach_robot(session, settings, args.replay_moves_robot)
