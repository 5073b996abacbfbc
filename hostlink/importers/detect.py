"""Tells a file's format by its content, and reads it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from edge.errors import EdgeError
from edge.formats.files import check_file
from edge.formats.npz import MAX_RECORDING_BYTES, is_npz, read_npz
from edge.formats.recording import Recording
from edge.terminal.progress import Progress
from hostlink.importers.arrays import from_recording, from_variables, numpy_variables
from hostlink.importers.assemble import assemble
from hostlink.importers.c3d_file import read_c3d
from hostlink.importers.edf import read_edf
from hostlink.importers.export import NAMING_ROLES, Export, Reading, Role, Unreadable, listed
from hostlink.importers.matlab import matlab_variables
from hostlink.importers.roles import check_guesses
from hostlink.importers.tables import read_table
from hostlink.importers.text import has_several_sheets, zip_members
from hostlink.importers.timing import settle_timing

_UNREAD = {
    b"\x1f\x8b": "it is compressed. Unpack it first.",
    b"\x89HDF": "it is an HDF5 file. Export it as text, or as a MATLAB file.",
    b"MSHPFF": "it is in Delsys's own format. Export it as CSV with the Delsys File Utility.",
    b"\x80": "it looks like a Python pickle, which is never opened. Save plain arrays with numpy.savez.",
}


def import_recording(path: Path, reading: Reading, progress: Progress, wanted: Sequence[str] = ()) -> Recording:
    """All that was assumed or left out is said through `progress`."""
    export = read_export(path, reading, progress)
    with explained(path):
        recording = assemble(export, reading, wanted)
    for note in export.notes:
        progress.note(f"{path.name}: {note}")
    return recording


def read_export(path: Path, reading: Reading, progress: Progress) -> Export:
    check_file(path, MAX_RECORDING_BYTES, "recording")
    with explained(path):
        export = _read(path, reading, progress)
        if all(np.isnan(column.samples).all() for column in export.channels):
            raise Unreadable("it holds no samples. Export it again.")
        if empty := [column for column in export.having(Role.EMG, Role.ANGLE) if np.isnan(column.samples).all()]:
            export.notes.append(f"left out, being empty: {listed([column.name for column in empty])}.")
            export.columns = [column for column in export.columns if column not in empty]
        check_guesses(export)
        guessed = [column.name for column in export.channels if column.guessed]
        if guessed and (len(guessed) < len(export.channels) or export.format not in ("table", "NumPy", "MATLAB")):
            export.notes.append(f"taken as EMG, though nothing marks them so: {listed(guessed)}. Choose with --emg.")
        settle_timing(export, reading.rate_hz)
        for column in export.having(*NAMING_ROLES):
            if len(column.samples) == len(export.channels[0].samples):
                column.rate_hz = export.channels[0].rate_hz
        _settle_unit(export, reading.unit)
    return export


@contextmanager
def explained(path: Path) -> Iterator[None]:
    try:
        yield
    except Unreadable as error:
        raise EdgeError(f"{path}: {error}") from None


def _read(path: Path, reading: Reading, progress: Progress) -> Export:
    with path.open("rb") as file:
        head = file.read(512)
    if is_npz(path) and not (reading.rate_hz and "fs.npy" not in zip_members(path)):
        return from_recording(path, read_npz(path), reading)
    zipped = any(name.endswith(".npy") for name in zip_members(path))
    if zipped or head.startswith(b"\x93NUMPY"):
        return from_variables(path, "NumPy", numpy_variables(path, zipped), reading)
    if head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI"):
        return from_variables(path, "MATLAB", matlab_variables(path, hdf5=b"MATLAB 7.3" in head), reading)
    if head.startswith(b"\xffBIOSEMI") or (head.startswith(b"0       ") and b"\n" not in head[:256]):
        return read_edf(path, reading, bdf=head[0] == 0xFF)
    if head[1:2] == b"P" and 0 < head[0] < 32 and b"\0" in head:
        return read_c3d(path, reading)
    for magic, reason in _UNREAD.items():
        if head.startswith(magic):
            raise Unreadable(reason)
    if (members := zip_members(path)) and "[Content_Types].xml" not in members:
        raise Unreadable("it is an archive, but no recording or .xlsx workbook. Unpack it, or export it as CSV.")
    export = read_table(path, reading, progress)
    if has_several_sheets(path):
        export.notes.append("of its sheets, only the first with a table on it is read.")
    return export


def _settle_unit(export: Export, given: str | None) -> None:
    stated = {column.unit for column in export.channels}
    if given and None not in stated and given not in stated:
        raise Unreadable(f"it states the unit {export.channels[0].unit}, but --unit says {given}. Leave out --unit.")
    for column in export.channels:
        column.unit = column.unit or given
