"""Plain tables, and Noraxon's, which is one under two rows about the record."""

import re
from itertools import pairwise

from edge.stream import name_key
from hostlink.importers.body import Layout
from hostlink.importers.export import Column, Export, Role, Unreadable
from hostlink.importers.muscles import names_a_muscle
from hostlink.importers.numbers import MISSING, is_number, is_time, stated_rate
from hostlink.importers.roles import column_named, role_by_name
from hostlink.importers.sheet import SPREADSHEET_ERROR, TOO_WIDE, Sheet, find_samples, is_comment, is_value
from hostlink.importers.text import split_line
from hostlink.importers.units import SIGNAL_UNITS, is_unit, unit_of

_RATE = re.compile(
    r"(?:sampl\w*[ _-]?(?:rate|freq\w*)|\bfs|\bsrate|^\W*(?:frequency|rate))(?:[ _]?\W?hz\W?)?[\s:=,]+(\d.*)",
    re.IGNORECASE,
)
_UNIT = re.compile(r"\bunits?[\s:=,]+([^\s,;]+)", re.IGNORECASE)
_WHICH = re.compile(r"(ch|chan|channel|sensor|electrode|muscle|device|column_\d+)_?(id|no|number|index)?|id")


def plain(sheet: Sheet) -> Layout:
    start, width = find_samples(sheet)
    export = Export(sheet.path, "table", [])
    above = [at for at in range(start) if sheet.rows[at]]
    units: list[str] = []
    if len(above) > 1 and _is_units(sheet.rows[above[-1]], sheet.rows[above[-2]]):
        units = sheet.rows[above.pop()]
    names = _header(sheet, above, width, export.notes)
    if not names and _is_numbering(sheet, start):
        export.notes.append(f"line {start + 1} only numbers the columns, so it is not taken as samples.")
        start = sheet.first_numbers(start + 1)
    body = [row for row in sheet.rows[start:] if row]
    if not names and sheet.separator == "," and any(re.fullmatch(r"0\d+", cell) for row in body for cell in row[1:]):
        raise Unreadable("it seems to have commas both in and between its numbers. Save it with semicolons.")
    prose = [sheet.text(at) for at in above]
    rate = next((stated_rate(found[1]) for line in prose if (found := _RATE.search(line))), None)
    stated = (unit_of(found[1]) for line in prose if (found := _UNIT.search(line)))
    unit = next((each for each in stated if each in SIGNAL_UNITS), None)
    # A last column may lack a name, but names too few for the cells may stand over the wrong ones.
    for at in range(len(names) if names else width):
        name = names[at] if names else ""
        column = column_named(name or f"column {at + 1}", unit_of(units[at]) if at < len(units) else None)
        cells = [row[at] for row in body[:200] if at < len(row)]
        _refuse_interleaved(column, cells)
        _judge_by_cells(column, cells, named=bool(name))
        column.rate_hz = rate
        if column.role is None and role_by_name(name) is None:
            column.unit = column.unit or unit
        export.columns.append(column)
    return Layout(export, start, ragged=_pair_clocks(export.columns))


def noraxon(sheet: Sheet) -> Layout | None:
    keyed = ([name_key(cell) for cell in row] for row in sheet.rows[:50])
    found = next(((at, keys) for at, keys in enumerate(keyed) if {"frequency", "begin_time"} <= set(keys)), None)
    if found is None or len(filled := sheet.filled_from(found[0])) < 4:
        return None
    about = dict(zip(found[1], sheet.rows[filled[1]], strict=False))
    layout = plain(Sheet(sheet.path, ["\n"] * filled[2] + sheet.lines[filled[2] :], sheet.separator))
    layout.export.format = "Noraxon"
    layout.promised = int(count) if (count := about.get("count", "")).isdecimal() and len(count) < 64 else None
    for column in layout.export.columns:
        if column.name.casefold() == "value":  # a file for each signal
            column.name, column.unit = about.get("name") or column.name, unit_of(about.get("units", ""))
        column.rate_hz = stated_rate(about.get("frequency", ""))
        if column.name.casefold() in ("activity", "marker"):
            column.role = Role.MARKER
        elif column.unit == "uV":
            column.about = "EMG"
    return layout


def _pair_clocks(columns: list[Column]) -> bool:
    """In `time, a, time, b`, each channel has its own time column, and perhaps its own rate."""
    clocks = [at for at, column in enumerate(columns) if role_by_name(column.name) is Role.TIME]
    if len(clocks) < 2 or clocks[0] > 0 or any(at + 1 in (*clocks, len(columns)) for at in clocks):
        return False
    if any(role_by_name(columns[at + 1].name) for at in clocks):
        return False
    for at, column in enumerate(columns):
        if at in clocks:
            column.role = Role.OTHER
        else:
            column.clock = columns[max(each for each in clocks if each < at)]
    return True


def _header(sheet: Sheet, above: list[int], width: int, notes: list[str]) -> list[str]:
    """The names, taken out of `above`. Of several rows that could be them, the one with most that we know."""
    options = {at: names for at in above[-4:] if (names := _as_names(sheet, at, width))}
    header = max(
        options, key=lambda at: (_known(options[at]), len(options[at]) >= width, _worded(options[at]), at), default=None
    )
    for at in above[-1:] if header is None else above[above.index(header) + 1 :]:
        row = sheet.rows[at]
        damaged = any(map(_is_sample, row)) if header is None else any(is_number(it) or _is_sample(it) for it in row)
        prose = is_comment(row) or _RATE.search(sheet.text(at)) or (header is None and len(row) == 1 < width)
        if not prose and (damaged or all(is_number(cell) for cell in row if cell)):
            raise Unreadable(
                f"line {at + 1}, {sheet.text(at)[:40]!r}, is neither names nor a whole row of samples. Correct or "
                "remove it."
            )
        if header is not None and not prose:
            notes.append(f"line {at + 1}, under the names, is skipped.")
    if header is None:
        return []
    above.remove(header)
    return options[header]


def _as_names(sheet: Sheet, at: int, width: int) -> list[str]:
    line = sheet.lines[at].lstrip("#%/ ")
    row = sheet.cells(line)
    while len(row) > width and not row[-1]:
        row.pop()
    if len(row) == 1 and width > 1:  # perhaps parted otherwise than the samples, as by numpy.savetxt
        others = (split_line(line, separator) for separator in (",", ";", "\t", None))
        row = next((each for each in others if len(each) == width and _known(each)), row)
    prose = _RATE.search(sheet.text(at)) or _UNIT.match(line) or (is_comment(sheet.rows[at]) and not _known(row))
    if prose and _known(row) < 2 and (len(row) != width or any(map(is_number, row)) or width == 1):
        return []
    is_title = sum(map(bool, row)) < 2 and width > 1 and bool(row and row[0])
    # Words that stand apart and are too few. Without a decimal point below, commas might be splitting the numbers.
    stands_apart = not sheet.rows[at + 1] and "." in sheet.lines[sheet.first_numbers(at + 1)]
    is_title |= stands_apart and len(row) < width and not _known(row)
    return [] if is_title or any(map(_is_sample, row)) else row


def _is_sample(cell: str) -> bool:
    """What can be no name, although a small whole number can."""
    numeric = re.fullmatch(r"[\W\d]*\d[\W\d]*", cell) and not re.fullmatch(r"#?\d{1,3}", cell)
    return bool(numeric or SPREADSHEET_ERROR.fullmatch(cell))


def _worded(row: list[str]) -> bool:
    return not any(map(is_number, row))


def _known(row: list[str]) -> int:
    telling = [cell for cell in row if role_by_name(cell) not in (Role.PERSON, Role.PIECE)]  # titles have these too
    return sum(bool(role_by_name(cell) or "emg" in cell.casefold() or names_a_muscle(cell)) for cell in telling)


def _is_units(row: list[str], names: list[str]) -> bool:
    stated = [cell for cell in row if unit_of(cell) is not None]
    return len(names) >= len(row) and (not stated or 2 * sum(map(is_unit, stated)) > len(stated))


def _is_numbering(sheet: Sheet, start: int) -> bool:
    cells = [cell for cell in sheet.rows[start] if cell]
    counts = any(cells == [str(first + at) for at in range(len(cells))] for first in (0, 1))
    fractions_follow = any(not cell.lstrip("-").isdecimal() for row in sheet.rows[start:][:9] for cell in row if cell)
    return counts and (len(cells) > 3 or (len(cells) > 1 and fractions_follow))


def _refuse_interleaved(column: Column, cells: list[str]) -> None:
    """A long table, with a row for each channel's sample, would read as one fast channel."""
    names = set(cells)
    worded = not any(is_value(name) or name.casefold() in MISSING for name in names)
    turns = sum(one != other for one, other in pairwise(cells)) > max(len(cells) / 2, 2 * len(names))
    cycle = _WHICH.fullmatch(name_key(column.name)) and cells[len(names) :] == cells[: -len(names)]
    if turns and (worded or cycle):
        raise Unreadable(f"its rows take turns among the channels or sensors in {column.name}. {TOO_WIDE}")


def _judge_by_cells(column: Column, cells: list[str], named: bool) -> None:
    filled = [cell for cell in cells if cell.casefold() not in MISSING]
    if role_by_name(column.name) or "emg" in column.name.casefold() or names_a_muscle(column.name):
        return
    if 2 * sum(map(is_time, filled)) > len(filled):
        column.role = Role.TIME
    elif not any(map(is_value, filled)) and (filled or not named):
        # Text with a digit in it may be a number gone wrong, which must be reported.
        column.role = None if any(re.match(r"[-+(']?\d", cell) for cell in filled) and not named else Role.OTHER
