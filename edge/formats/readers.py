"""The one door through which every command reads a recording."""

from pathlib import Path

from edge.formats.files import check_file
from edge.formats.npz import MAX_RECORDING_BYTES, read_npz
from edge.formats.recording import Recording


def read_recording(path: str | Path) -> Recording:
    check_file(Path(path), MAX_RECORDING_BYTES, "recording")
    return read_npz(Path(path))
