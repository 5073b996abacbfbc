"""The variables of a MATLAB file, with those inside structs as `outer.inner`."""

import math
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from edge.formats.npz import MAX_RECORDING_BYTES
from edge.stream import Array
from hostlink.importers.export import Unreadable

MAX_DEPTH = 4
_PATIENCE_S = 30
_DAMAGED = "it is a damaged MATLAB file ({}). Save it again."


def matlab_variables(path: Path, hdf5: bool) -> dict[str, Array]:
    """Read in a child process: one wrong byte can crash either library's compiled parser, or send it round for ever."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "variables.npz")
        command = [sys.executable, "-P", "-m", __name__, str(path), "7.3" if hdf5 else "5", str(copy)]
        try:
            child = subprocess.run(command, capture_output=True, timeout=_PATIENCE_S + path.stat().st_size / 1e6)
        except subprocess.TimeoutExpired:
            raise Unreadable(_DAMAGED.format("reading it does not end")) from None
        if child.returncode:
            raise Unreadable(child.stdout.decode(errors="replace") or _DAMAGED.format("its reader crashed"))
        with np.load(copy) as arrays:
            return {name: arrays[f"arr_{at}"] for at, name in enumerate(arrays["names"].tolist())}


def _copy(path: Path, version: str, copy: Path) -> None:
    try:
        variables = _version_73(path) if version == "7.3" else _version_5(path)
        np.savez(copy, *variables.values(), names=np.array(list(variables), str))
    except Exception as error:  # both libraries raise whatever their parsers run into
        sys.stdout.write(str(error) if isinstance(error, Unreadable) else _DAMAGED.format(error))
        sys.exit(1)


def _version_5(path: Path) -> dict[str, Array]:
    from scipy.io import loadmat, whosmat

    with path.open("rb") as file:
        _check_size(sum(math.prod(shape) for _, shape, _ in whosmat(file)))
        return dict(_flatten("", loadmat(file, simplify_cells=True), 0))


def _flatten(name: str, value: Any, depth: int) -> Iterator[tuple[str, Array]]:
    if isinstance(value, np.ndarray) and value.dtype.hasobject:
        value = value.ravel().tolist()
    if isinstance(value, list) and not all(isinstance(each, str) for each in value):
        value = {str(at): each for at, each in enumerate(value, 1)}
    if isinstance(value, dict):
        for key, inner in value.items():
            if depth < MAX_DEPTH and not key.startswith("__"):
                yield from _flatten(f"{name}.{key}".lstrip("."), inner, depth + 1)
    elif (array := np.asarray(value)).dtype.kind in "biufU":
        yield name, array


def _version_73(path: Path) -> dict[str, Array]:
    import h5py

    def text(item: Any) -> list[str]:
        return ["".join(map(chr, row)) for row in np.atleast_2d(item[()].T).tolist()]

    with h5py.File(path, "r") as file:
        names: list[str] = []
        file.visit(names.append)
        items = {name: file[name] for name in names if name[0] != "#" and isinstance(file[name], h5py.Dataset)}
        _check_size(sum(item.size for item in items.values()))
        found = {}
        for name, item in items.items():
            kind = item.attrs.get("MATLAB_class")
            if item.external or item.is_virtual or item.attrs.get("MATLAB_empty"):
                continue
            if kind == b"char":
                found[name] = np.array(text(item))
            elif kind == b"cell":
                cells = [file[reference] for reference in item[()].ravel()]
                if all(cell.attrs.get("MATLAB_class") == b"char" for cell in cells):
                    found[name] = np.array([text(cell)[0] for cell in cells])
            elif item.dtype.kind in "biuf":
                found[name] = item[()].T
        return {name.replace("/", "."): value for name, value in found.items()}


def _check_size(values: int) -> None:
    if 8 * values > MAX_RECORDING_BYTES:
        raise Unreadable(f"it unpacks to over {MAX_RECORDING_BYTES >> 20} MiB. Save the EMG alone, or in parts.")


if __name__ == "__main__":
    _copy(Path(sys.argv[1]), sys.argv[2], Path(sys.argv[3]))
