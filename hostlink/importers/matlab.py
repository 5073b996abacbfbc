"""The variables of a MATLAB file, with those inside structs as `outer.inner`."""

import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from edge.formats.npz import MAX_RECORDING_BYTES
from edge.stream import Array
from hostlink.importers.export import Unreadable

MAX_DEPTH = 4


def matlab_variables(path: Path, hdf5: bool) -> dict[str, Array]:
    try:
        with warnings.catch_warnings(action="ignore"):
            return _version_73(path) if hdf5 else _version_5(path)
    except (ImportError, MemoryError, Unreadable):
        raise
    except Exception as error:  # both libraries raise whatever their parsers run into
        raise Unreadable(f"it is a damaged MATLAB file ({error}). Save it again.") from None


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
