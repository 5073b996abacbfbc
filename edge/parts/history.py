"""Keeps the run's signal and decisions in the patient's history."""

import argparse
import sys
from contextlib import suppress

from edge.runtime.session import Session

ORDER = 1000  # after every part that may change a lane


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--no-history", action="store_true", help="keep nothing of this run")


def attach(session: Session, args: argparse.Namespace) -> None:
    if args.no_history or not session.home.settings.history.record:
        return
    from edge.runtime.historian import Historian

    historian = Historian(session)
    session.loop.listeners.append(historian)
    session.reports["history"] = historian.report

    @session.callback
    def close() -> None:
        historian.close()
        if historian.recorder.problem:  # the screen that showed it is gone by now
            with suppress(OSError):
                print(f"edge: {historian.recorder.problem}", file=sys.stderr)
