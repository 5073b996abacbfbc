"""Delsys Trigno Discover and EMGworks. Each column has its own rate, so a row is not an instant."""

import re

from hostlink.importers.body import Layout
from hostlink.importers.export import Column, Export, Role, Unreadable
from hostlink.importers.numbers import stated_rate
from hostlink.importers.roles import column_named
from hostlink.importers.sheet import Sheet
from hostlink.importers.units import unit_of

_RATE = re.compile(r"[\d.,]+ ?Hz", re.IGNORECASE)
_RATE_IN_NAME = re.compile(r"\(([\d.,]+ ?Hz)\)", re.IGNORECASE)
_X = re.compile(r"x ?\[s\]([ ._]?\d+)?", re.IGNORECASE)
_LABEL = re.compile(r"Label:\s*(.*?)[\s,]*Sampling frequency:\s*(\S+)(?:.*?(?<!Domain )Unit:\s*(\S*))?", re.IGNORECASE)


def discover(sheet: Sheet) -> Layout | None:
    modes = sheet.find(r"sensor mode\b")
    if modes is None:
        if any("trigno discover" in line.casefold() for line in sheet.lines[:10]):
            raise Unreadable("it lacks the `sensor mode` row of a Trigno Discover export. Export it again.")
        return None
    start = sheet.first_numbers(modes + 1)
    sensors = next((row for row in reversed(sheet.rows[:modes]) if row), [])
    between = sheet.rows[modes + 1 : start]
    kinds = max(between, key=lambda row: sum("(" in cell for cell in row), default=[])
    rates = next((row for row in between if row is not kinds and any(map(_RATE.fullmatch, row))), [])
    columns: list[Column] = []
    sensor, clock = "", None
    for at, kind in enumerate(kinds):
        sensor = sensors[at] if at < len(sensors) and sensors[at] else sensor
        column = column_named(f"{sensor}: {kind}")
        in_name = _RATE_IN_NAME.search(kind)
        stated = rates[at] if at < len(rates) else in_name[1] if in_name else ""
        column.rate_hz = stated_rate(stated) if _RATE.fullmatch(stated) else None
        is_clock = "time series" in kind.casefold()
        if is_clock or not re.search("emg|angle", kind, re.IGNORECASE):
            column.role = Role.OTHER
        column.clock, clock = (None, column) if is_clock else (clock, None)
        columns.append(column)
    return Layout(Export(sheet.path, "Delsys Trigno Discover", columns), start, ragged=True)


def emgworks(sheet: Sheet) -> Layout | None:
    header = next((at for at, row in enumerate(sheet.rows) if any(map(_X.fullmatch, row[:2]))), None)
    opening = range(len(sheet.rows) if header is None else header) if sheet.find("Label:") is not None else ()
    labels = {at: found for at in opening if (found := _LABEL.match(sheet.text(at)))}
    if header is not None:
        names, start = sheet.rows[header], sheet.first_numbers(header + 1)
    elif labels:
        start = sheet.first_numbers(max(labels) + 1)
        names = _names_from_labels([label[1] for label in labels.values()], len(sheet.rows[start]))
    else:
        return None
    columns = [column_named(name) for name in names]
    clock = None
    for column in columns:
        if _X.fullmatch(column.name):
            clock, column.role, column.unit = column, Role.OTHER, "s"
        else:
            column.clock = clock
    signals = [column for column in columns if column.role is None]
    if len(columns) - len(signals) > 1 and any(column.clock is None for column in signals):
        raise Unreadable("its X[s] columns are not each to the left of their channel. Keep the order of the export.")
    for place, label in enumerate(labels.values()):
        alike = [each for each in signals if each.name.casefold().partition(" [")[0] == label[1].casefold()]
        for column in alike or (signals[place : place + 1] if len(signals) == len(labels) else []):
            column.rate_hz, column.unit = stated_rate(label[2]), column.unit or unit_of((label[3] or "").strip(","))
    return Layout(Export(sheet.path, "Delsys EMGworks", columns), start, ragged=len(columns) - len(signals) != 1)


def _names_from_labels(labels: list[str], width: int) -> list[str]:
    if width == 2 * len(labels):
        return [name for label in labels for name in ("X[s]", label)]
    if width - len(labels) in (0, 1):
        return ["X[s]"] * (width - len(labels)) + labels
    raise Unreadable(f"it labels {len(labels)} channels, but has {width} columns. Export it with column headers.")
