"""Vicon Nexus CSV. Of its sections, each at its own rate, only `Devices` holds EMG."""

import re
from collections import Counter
from typing import IO

from hostlink.importers.body import Layout
from hostlink.importers.export import Export, Role, Unreadable
from hostlink.importers.numbers import is_number, stated_rate
from hostlink.importers.roles import column_named
from hostlink.importers.sheet import MAX_LINE_CHARS, Sheet, read_head
from hostlink.importers.units import unit_of

_OTHER_SECTIONS = re.compile(r"trajectories|model outputs|joints|segments|events|gait cycle parameters", re.IGNORECASE)
_DEVICES = re.compile(r"\W*devices\W*", re.IGNORECASE)


def at_devices(sheet: Sheet, file: IO[str]) -> Sheet:
    """The head again, from the `Devices` section on, if the file opens with another."""
    if not any(_OTHER_SECTIONS.fullmatch(line.strip('",;\t\n ')) for line in sheet.lines[:10]):
        return sheet
    file.seek(0)
    for number, line in enumerate(iter(lambda: file.readline(MAX_LINE_CHARS), "")):
        if _DEVICES.fullmatch(line):
            return read_head(sheet.path, file, number)
    if sheet.find("frame$") is not None:
        raise Unreadable("it is a Vicon export without a `Devices` section. Export it again with the EMG device.")
    return sheet


def vicon(sheet: Sheet) -> Layout | None:
    title, header = sheet.find("devices$"), sheet.find("frame$")
    if title is None or header is None or header < title:
        return None
    between = [row for row in sheet.rows[title + 1 : header] if row]
    rate = next((stated_rate(",".join(row)) for row in between if is_number(row[0])), None)
    devices = next((row for row in between if not is_number(row[0])), [])
    start = sheet.first_numbers(header + 1)
    units = next((row for row in sheet.rows[header + 1 : start] if row), [])
    names, device = sheet.rows[header], ""
    counts = Counter(names)
    export = Export(sheet.path, "Vicon Nexus", [])
    for at, name in enumerate(names):
        device = devices[at] if at < len(devices) and devices[at] else device
        unit = unit_of(units[at]) if at < len(units) else None
        # An IMU's axes and a force plate's pins may be in volts too.
        foreign = re.search(r" - (acc|gyr|mag|force|moment|cop\b|raw\b)", device, re.IGNORECASE)
        column = column_named(f"{device}: {name}" if counts[name] > 1 and device else name, unit, device)
        column.rate_hz = rate
        if name.casefold() == "sub frame":
            column.role = Role.COUNTER
        elif name.casefold() == "frame" or (foreign and "emg" not in name.casefold()):
            column.role = Role.OTHER
        export.columns.append(column)
    return Layout(export, start, until=_OTHER_SECTIONS)
