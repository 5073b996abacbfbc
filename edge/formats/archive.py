"""ZIP archives and NumPy arrays from files that may be damaged. Nothing is extracted or unpickled."""

import math
import struct
import sys
import tokenize
import zipfile
import zlib
from typing import IO

import numpy as np

from edge.errors import EdgeError
from edge.stream import Array

MAX_MEMBERS = 256
_MAX_EMPTY_CELLS = 1 << 20
DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    struct.error,
    tokenize.TokenError,
    EOFError,
    LookupError,
    OSError,
    OverflowError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
)


def check_members(archive: zipfile.ZipFile, limit: int, origin: object) -> None:
    members = archive.infolist()
    if len(members) > MAX_MEMBERS or sum(member.file_size for member in members) > limit:
        raise EdgeError(f"{origin} unpacks to more than the limit of {limit >> 20} MiB in {MAX_MEMBERS} parts.")
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
        raise ValueError("only stored and deflated parts are read")
    if len({member.filename for member in members}) < len(members):
        raise ValueError("two parts have the same name")


def read_array(archive: zipfile.ZipFile, name: str) -> Array:
    with archive.open(name) as file:
        # NumPy allocates whatever the header claims, so compare that with what is there first.
        if _claimed_bytes(file, name) > archive.getinfo(name).file_size:
            raise ValueError(f"{name} is cut short")
        file.seek(0)
        array = np.lib.format.read_array(file, allow_pickle=False)
    check_text(array, name)
    return array


def check_text(array: Array, name: str) -> None:
    """NumPy makes broken Python strings of code points beyond Unicode."""
    for field in array.dtype.names or ():
        check_text(array[field], name)
    is_text = array.dtype.kind == "U" and array.nbytes
    if is_text and array.ravel().view(f"{array.dtype.byteorder}u4").max() > sys.maxunicode:
        raise ValueError(f"{name} holds text that is not Unicode")


def _claimed_bytes(file: IO[bytes], name: str) -> int:
    header = np.lib.format
    first_version = header.read_magic(file) == (1, 0)
    shape, _, dtype = (header.read_array_header_1_0 if first_version else header.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise ValueError(f"{name} holds pickled objects; save it as plain numbers or text")
    # An empty array takes no bytes whatever its other axes, but a mean over the empty axis would fill them.
    if 0 in shape and math.prod(filter(None, shape)) > _MAX_EMPTY_CELLS:
        raise ValueError(f"{name} has the impossible shape {shape}")
    return math.prod(shape) * max(dtype.itemsize, 1)
