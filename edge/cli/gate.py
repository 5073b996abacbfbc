"""What the commands at the gate share."""

import argparse
from typing import Any

from edge.errors import EdgeError
from edge.formats.settings.robot import RobotSettings
from edge.runtime.control import ask
from edge.store.home import Home
from edge.terminal.text import say, say_json


def robot_settings(home: Home) -> RobotSettings:
    if (settings := home.settings.robot) is None:
        raise EdgeError(f"this device has no robot. Add a [robot] table to {home.settings_file}.")
    return settings


def robot_report(home: Home) -> dict[str, Any]:
    if (report := ask(home, "status").get("robot")) is None:
        raise EdgeError(f"this run has no robot. Add a [robot] table to {home.settings_file}, and start it again.")
    return report


def show(report: dict[str, Any], args: argparse.Namespace, advice: str) -> None:
    if args.json:
        say_json(report)
    else:
        reason = f": {report['reason']}" if report["reason"] else ""
        say(f"The {'SIMULATED ' if report.get('simulated') else ''}robot is {report['state']}{reason}. {advice}")
