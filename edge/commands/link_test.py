"""Measure a board's link: rate, loss, jitter and round trip."""

import argparse
from dataclasses import asdict

from edge.cli.arguments import add_json, positive
from edge.cli.device import open_device_source
from edge.errors import EdgeError
from edge.sources import SOURCE_HELP
from edge.sources.link_report import LinkReport, measure
from edge.sources.live import LiveSource
from edge.store.home import Home
from edge.terminal.text import SIMULATED, say, say_json

MAX_SECONDS = 3600


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--source", help=f"{SOURCE_HELP}; by default the one in the settings")
    parser.add_argument("--seconds", type=positive, default=10.0, help="the rate takes at least 5")
    parser.set_defaults(fast=False)
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    if args.seconds > MAX_SECONDS:
        raise EdgeError(f"--seconds may be at most {MAX_SECONDS}. A minute is usually enough.")
    home = Home(args.home)
    kind, robot = (args.source or home.settings.source or "").partition(":")[0], home.settings.robot
    with open_device_source(home, args) as source:
        if not isinstance(source, LiveSource):
            raise EdgeError("a recording has no link to test. Name a board, or play it with `edge board`.")
        report = measure(source, args.seconds, kind, robot.watchdog_ms if robot else None)
    if args.json:
        say_json(asdict(report) | {"ok": not report.remedies})
    else:
        _show(report)
    return 1 if report.remedies else 0


def _show(report: LinkReport) -> None:
    def spread(values: dict[str, float] | None) -> str:
        return ", ".join(f"{name} {value:g} ms" for name, value in values.items()) if values else "not measured"

    if report.simulated:
        say(SIMULATED)
    measured = f"{report.measured_rate_hz:.1f} Hz measured" if report.measured_rate_hz else "too short to measure"
    say(f"board       {report.board}, {report.channels} channels")
    say(f"rate        {report.rate_hz:g} Hz stated, {measured}")
    say(f"loss        {report.lost_samples} samples ({report.loss:.2%}), {report.bad_frames} bad frames")
    say(f"jitter      {spread(report.jitter_ms)}; longest silence {report.longest_silence_ms:g} ms")
    say(f"round trip  {spread(report.round_trip_ms)}")
    verdict = "The link is good." if report.measured_rate_hz else "No fault so far. Test for at least 5 seconds."
    for line in report.remedies or [verdict]:
        say(line)
