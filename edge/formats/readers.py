"""The one door through which every command reads a recording."""

from collections.abc import Sequence
from pathlib import Path

from edge.errors import EdgeError
from edge.formats.files import check_file
from edge.formats.npz import MAX_RECORDING_BYTES, is_npz, read_npz
from edge.formats.recording import Recording


def read_recording(path: str | Path, wanted: Sequence[str] = ()) -> Recording:
    """`wanted` are the channels that will be asked for; they settle vendors' names that could be read two ways."""
    check_file(path := Path(path), MAX_RECORDING_BYTES, "recording")
    if is_npz(path):
        return read_npz(path)
    from importlib.metadata import entry_points

    try:
        for entry in entry_points(group="rehab_edge.readers"):
            return entry.load().read(path, wanted)
    except ModuleNotFoundError:
        pass
    raise EdgeError(
        f"{path} is not an .npz recording of ours. To read other formats, install the host extra: "
        "pip install '.[host]' in the rehab-edge checkout. Or convert it with `edge import` where that is installed."
    )
