"""The rows of samples in a text recording, read a block at a time into one growing array for each column."""

import os
import re
from collections import Counter
from dataclasses import dataclass
from typing import IO

import numpy as np

from edge.stream import Array
from edge.terminal.progress import Progress
from hostlink.importers.export import NAMING_ROLES, Column, Export, Role, Unreadable
from hostlink.importers.numbers import MISSING, decimal_mark, is_number, is_time, to_number, to_seconds
from hostlink.importers.sheet import COMMA_AND_SPACE, MAX_LINE_CHARS, Sheet, is_comment, is_value
from hostlink.importers.text import plainly

BLOCK_CHARS = 1 << 20
LARGE_BYTES = 32 << 20  # from here on there is a progress bar, and samples are kept as float32
MAX_NAMES = 100_000
_SWAP_MARKS = str.maketrans(",.", ".,")


@dataclass
class Layout:
    export: Export  # with one column for each of the file's
    start: int  # the first row of samples in the sheet
    ragged: bool = False  # columns have their own rates, so they end at different rows
    until: re.Pattern[str] | None = None  # the first cell of a row that ends the samples
    promised: int | None = None  # rows, by the header


class BodyReader:
    def __init__(self, sheet: Sheet, layout: Layout, decimal: str | None) -> None:
        self._sheet, self._layout, self._mark = sheet, layout, decimal
        self._columns = columns = layout.export.columns
        self._separator = "\t" if sheet.separator == COMMA_AND_SPACE else sheet.separator
        clocks = {id(column.clock) for column in layout.export.having(Role.EMG, Role.ANGLE)}
        wanted = [at for at, each in enumerate(columns) if each.role is not Role.OTHER or id(each) in clocks]
        self._named: dict[int, dict[str, int]] = {at: {} for at in wanted if columns[at].role in NAMING_ROLES}
        self._numeric = [at for at in wanted if at not in self._named]
        self._stored = {at: bytearray() for at in wanted}
        self._types: dict[int, type] = {}
        some = [row for row in sheet.rows[layout.start :] if row]
        usual = Counter(map(len, some)).most_common(1)[0][0]
        self._least = 0 if layout.ragged else min(usual, len(columns)) - (usual - 1 in self._named)
        self._dated = {at for at in self._numeric if columns[at].role is Role.TIME and is_time(_cell(some[0], at))}
        self._line = sheet.skipped + layout.start  # lines read so far
        self._stray: tuple[int, str] | None = None  # harmless only if no samples follow
        self._passed = self._holed = 0  # the first line without samples; the same, once samples follow it
        self._ended = False

    def read(self, file: IO[str], progress: Progress) -> None:
        size = os.fstat(file.fileno()).st_size
        for at in self._stored:
            small = size < LARGE_BYTES or at == 0 or self._columns[at].role is not Role.EMG
            self._types[at] = np.int32 if at in self._named else np.float64 if small else np.float32
        file.seek(0)
        for _ in range(self._line):
            file.readline()
        steps = range(size // BLOCK_CHARS + 1)  # no character is shorter than a byte
        for _ in progress.track(steps, f"Reading {self._sheet.path.name}") if size >= LARGE_BYTES else steps:
            if not self._ended and (block := file.read(BLOCK_CHARS)):
                self._take(block + file.readline(MAX_LINE_CHARS))
        if self._stray:
            self._layout.export.notes.append(f"its end, from line {self._stray[0]}, is not whole samples: left out.")
        if self._holed and not self._layout.ragged and not self._layout.export.having(Role.TIME, Role.COUNTER):
            self._layout.export.notes.append(
                f"empty lines and comments, from line {self._holed}, are skipped. Write NaN for a missing sample."
            )
        for at, stored in self._stored.items():
            column = self._columns[at]
            column.values = np.frombuffer(stored, self._types[at])
            column.texts = tuple(self._named[at]) if at in self._named else None
            column.unit = "s" if at in self._dated else column.unit

    def _take(self, block: str) -> None:
        if self._sheet.separator == COMMA_AND_SPACE:
            block = block.replace(COMMA_AND_SPACE, "\t")
        lines = block.removesuffix("\n").split("\n")
        if max(map(len, lines)) >= MAX_LINE_CHARS:
            raise Unreadable(f"it has a line of over {MAX_LINE_CHARS} characters. Export it again.")
        for some in (lines[:200], lines):
            if self._mark is None and ("." in block or '"' in block or ("," in block and self._separator != ",")):
                rows = [self._sheet.cells(line) for line in some]
                self._mark = decimal_mark(([_cell(row, at) for row in rows] for at in self._numeric), self._separator)
        for at, values in (self._quickly(lines) or self._carefully(lines)).items():
            with np.errstate(over="ignore"):
                self._stored[at] += np.ascontiguousarray(values, self._types[at]).data
        self._line += len(lines)

    def _quickly(self, lines: list[str]) -> dict[int, Array] | None:
        """NumPy's parser, for a block of rows that are all alike and hold plain numbers."""
        separator, first = self._separator, self._sheet.cells(lines[0])
        if self._stray or self._dated or self._mark == separator == "," or len(first) < max(self._least, 1):
            return None
        widths = {line.count(separator) for line in lines} if separator else {len(line.split()) for line in lines}
        spare = len(first) - len(self._columns)
        if len(widths) > 1 or not all(lines):
            return None
        if spare > 0 and not (separator and all(line.rstrip(" ").endswith(separator * spare) for line in lines)):
            return None
        numbers = [line.translate(_SWAP_MARKS) for line in lines] if self._mark == "," else lines
        try:
            table = _load(numbers, separator, self._numeric, float)
            texts = _load(lines, separator, list(self._named), object) if self._named else np.empty((len(lines), 0))
        except ValueError:
            return None
        if len(table) != len(lines):
            return None
        coded = {at: self._codes(at, cells.tolist()) for at, cells in zip(self._named, texts.T, strict=True)}
        return dict(zip(self._numeric, table.T, strict=True)) | coded

    def _carefully(self, lines: list[str]) -> dict[int, Array]:
        numbers, rows = [], []
        for number, line in enumerate(lines, self._line + 1):
            row = self._sheet.cells(line)
            if not any(row) or is_comment(row):
                self._passed = self._passed or number
                continue
            if self._layout.until and self._layout.until.fullmatch(row[0]):
                self._ended = True
                break
            if flaw := self._flaw(row):
                self._stray = self._stray or (number, flaw)
                continue
            if self._stray:
                raise Unreadable(f"line {self._stray[0]} {self._stray[1]}. Correct or remove it.")
            if any(row[len(self._columns) :]):
                raise Unreadable(
                    f"line {number} has {len(row)} cells for {len(self._columns)} columns. Correct it; if its "
                    "numbers have decimal commas, save the file with semicolons between the cells."
                )
            self._holed = self._holed or self._passed
            numbers.append([self._number(_cell(row, at), at, number) for at in self._numeric])
            rows.append(row)
        table = np.array(numbers).reshape(len(rows), len(self._numeric))
        coded = {at: self._codes(at, [_cell(row, at) for row in rows]) for at in self._named}
        return dict(zip(self._numeric, table.T, strict=True)) | coded

    def _flaw(self, row: list[str]) -> str | None:
        if len(row) < self._least:
            return f"has {len(row)} cells, where the other lines have {self._least}"
        cells = [_cell(row, at) for at in self._numeric]
        if not any(map(is_value, cells)) and not all(cell.casefold() in MISSING for cell in cells):
            return f"has the text {next(filter(None, cells))[:40]!r} among the samples"
        return None

    def _number(self, cell: str, at: int, line: int) -> float:
        try:
            return to_seconds(cell) if at in self._dated else to_number(cell, self._mark or ".")
        except ValueError:
            cause = "has another decimal mark than the rest" if is_number(cell) else "is not a number"
            raise Unreadable(
                f"line {line}: {cell[:40]!r} under {self._columns[at].name} {cause}. Correct it, or leave the cell "
                "empty if the value is missing."
            ) from None

    def _codes(self, at: int, cells: list[str]) -> Array:
        known = self._named[at]
        codes = {cell: known.setdefault(plainly(cell), len(known)) for cell in dict.fromkeys(cells)}
        if len(known) > MAX_NAMES:
            raise Unreadable(f"{self._columns[at].name} has over {MAX_NAMES} different values. Rename that column.")
        return np.array([codes[cell] for cell in cells], np.int32)


def trim_padding(column: Column) -> None:
    """Cut off the empty cells, or the zeros with a time of zero, that fill a slower column up."""
    real = ~np.isnan(column.samples)
    if column.clock and (times := column.clock.samples > 0).any():
        real &= times[: len(real)]
    end = len(real) - int(real[::-1].argmax()) if real.any() else 0
    column.values = column.samples[:end]


def _cell(row: list[str], at: int) -> str:
    return row[at] if at < len(row) else ""


def _load(lines: list[str], separator: str | None, columns: list[int], kind: type) -> Array:
    return np.loadtxt(lines, kind, comments=None, delimiter=separator, usecols=columns, ndmin=2, quotechar='"')
