"""NumPy and MATLAB arrays, whose meaning has to come from the names of the variables."""

import re
import zipfile
from pathlib import Path

import numpy as np

from edge.formats.archive import DAMAGE, check_members, check_text, read_array
from edge.formats.npz import MAX_RECORDING_BYTES
from edge.formats.recording import UNLABELLED, Recording
from edge.stream import Array
from hostlink.importers.export import NAMING_ROLES, Column, Export, Reading, Role, Unreadable, listed
from hostlink.importers.numbers import stated_rate
from hostlink.importers.roles import assign_roles, column_named, role_by_name
from hostlink.importers.sheet import MAX_COLUMNS
from hostlink.importers.units import unit_of

_RATE = r"(emg)?(fs|sr|srate|sfreq|fsample|fsamp|rate|freq|frequency|sampl(e|ing)(rate|freq|frequency))(hz|emg)?"
_NAMES = r"channels?|(ch|chan|channel|muscle)?(names|labels?)|muscles|columns"
_SIGNAL = (r"(raw)?s?emg(data|raw|signals?)?", r"data|signals?|samples|x")


def numpy_variables(path: Path, zipped: bool) -> dict[str, Array]:
    try:
        if not zipped:  # mapped first, so that a header's claim is checked against the file
            check_text(array := np.array(np.load(path, mmap_mode="r", allow_pickle=False)), "its array")
            return {"data": array}
        with zipfile.ZipFile(path) as archive:
            check_members(archive, MAX_RECORDING_BYTES, path)
            return {name[:-4]: read_array(archive, name) for name in archive.namelist() if name.endswith(".npy")}
    except DAMAGE as error:
        raise Unreadable(f"it is damaged, or holds Python objects ({error}). Save plain arrays again.") from None


def from_variables(path: Path, kind: str, variables: dict[str, Array], reading: Reading) -> Export:
    variables = {name: np.squeeze(value) for name, value in variables.items()}
    for name, value in list(variables.items()):
        if value.dtype.names:
            variables |= {field: variables[name][field] for field in value.dtype.names}
            del variables[name]
    columns = _signal_columns(variables, reading.variable)
    length = len(columns[0].samples)
    for name, value in variables.items():
        if value.shape == (length,) and role_by_name(_leaf(name)) and value.dtype.kind in "biufSU":
            columns.append(column_named(_leaf(name)))
            columns[-1].values = value
    stated = {stated_rate(str(value.item())) for value in _called(variables, _RATE) if value.size == 1}
    if len(stated) > 1 and not reading.rate_hz:
        raise Unreadable("it states several sampling rates. Give the EMG's with --rate.")
    for column in columns:
        column.rate_hz = next(iter(stated)) if len(stated) == 1 else None
    assign_roles(export := Export(path, kind, columns), reading)
    for column in export.columns:
        if column.role not in (*NAMING_ROLES, Role.OTHER) and column.samples.dtype.kind not in "biuf":
            raise Unreadable(f"{column.name} does not hold numbers. Save it as numbers, or leave it out.")
    for column in export.having(Role.LABEL):
        _name_classes(column, _texts(variables, "classes|classnames"))
    export.simulated = any(value.size == 1 and bool(value) for value in _called(variables, "simulated"))
    return export


def from_recording(path: Path, recording: Recording, reading: Reading) -> Export:
    rate = recording.rate_hz
    columns = [
        Column(name, recording.unit, rate, Role.EMG, values=values, rails=recording.rails)
        for name, values in zip(recording.channels, recording.emg.T, strict=True)
    ]
    if reading.unit and recording.unit == "counts":  # which is also what a missing unit reads as
        for column in columns:
            column.unit = None
    if recording.label is not None:
        codes = np.where(recording.label == UNLABELLED, len(recording.classes), recording.label)
        columns.append(Column("label", None, rate, Role.LABEL, values=codes, texts=(*recording.classes, "")))
    series = {"trial": Role.TRIAL, "rep": Role.REP, "piece": Role.PIECE, "angle_deg": Role.ANGLE}
    for name, role in series.items():
        if (values := getattr(recording, name)) is not None:
            columns.append(Column(name, "deg" if role is Role.ANGLE else None, rate, role, values=values))
    export = Export(path, "rehab-edge", columns, person=recording.person, simulated=recording.simulated)
    export.keeps_names = reading.side is None
    assign_roles(export, reading)
    return export


def _signal_columns(variables: dict[str, Array], choice: str | None) -> list[Column]:
    numeric = {name: value for name, value in variables.items() if value.dtype.kind in "iuf" and value.size > 2}
    signals = {name: value for name, value in numeric.items() if not role_by_name(_leaf(name)) or value.ndim > 1}
    if choice is not None:
        found = [name for name in numeric if choice in (name, _leaf(name))]
    else:
        by_name = ([name for name in signals if re.fullmatch(form, _key(name))] for form in _SIGNAL)
        longest = max((max(value.shape) for value in signals.values()), default=0)
        found = next(filter(None, by_name), [name for name, value in signals.items() if longest in value.shape])
    vectors = len({numeric[name].shape for name in found}) == 1 and numeric[found[0]].ndim == 1
    if not found or (len(found) > 1 and not (vectors and len(set(map(_leaf, found))) == len(found))):
        shapes = listed([f"{name} {value.shape}" for name, value in numeric.items()]) or "no arrays of numbers"
        raise Unreadable(f"it is not clear which variable is the EMG; it has {shapes}. Name one with --variable.")
    if (table := numeric[found[0]]).ndim > 2 or (table.ndim == 2 and min(table.shape) > MAX_COLUMNS):
        raise Unreadable(f"{found[0]} has the shape {table.shape}. Save it as samples x channels.")
    rows = [numeric[name] for name in found] if vectors else list(table.T if len(table) >= table.shape[1] else table)
    names = _texts(variables, _NAMES, len(rows))
    if not names and len(found) == len(rows) and _key(found[0]) != "data":
        names = [_leaf(name) for name in found]
    units = _texts(variables, "(emg)?units?", len(rows)) or _texts(variables, "(emg)?units?", 1) * len(rows)
    columns = []
    for at, values in enumerate(rows):
        columns.append(column_named(names[at] if names else f"column {at + 1}", unit_of(units[at]) if units else None))
        columns[-1].values = values
    return columns


def _name_classes(column: Column, classes: list[str]) -> None:
    if not classes or column.samples.dtype.kind in "SU":
        return
    codes = np.nan_to_num(column.samples, nan=UNLABELLED).astype(np.int64)
    used = codes[codes != UNLABELLED]
    firsts = [first for first in (0, 1) if ((used >= first) & (used < first + len(classes))).all()]
    if len(firsts) != 1:
        raise Unreadable(f"{column.name} does not clearly count its classes from 0 or from 1. Save the names in it.")
    column.values, column.texts = np.where(codes == UNLABELLED, len(classes), codes - firsts[0]), (*classes, "")


def _leaf(name: str) -> str:
    return name.rpartition(".")[2]


def _key(name: str) -> str:
    return _leaf(name).casefold().replace("_", "")


def _called(variables: dict[str, Array], form: str) -> list[Array]:
    return [value for name, value in variables.items() if re.fullmatch(form, _key(name))]


def _texts(variables: dict[str, Array], form: str, count: int | None = None) -> list[str]:
    for value in _called(variables, form):
        if value.dtype.kind in "SU" and count in (None, value.size):
            cells = value.ravel().tolist()
            return [(cell.decode(errors="replace") if isinstance(cell, bytes) else cell).strip() for cell in cells]
    return []
