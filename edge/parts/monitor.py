"""Answers `edge monitor` on the control socket."""

import argparse

from edge.runtime.glance import Glance
from edge.runtime.session import Session

ORDER = 95


def attach(session: Session, args: argparse.Namespace) -> None:
    if session.has_control_socket:
        glance = Glance(session)
        session.loop.listeners.append(glance)
        session.control.handlers["monitor"] = glance.answer
