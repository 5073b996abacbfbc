"""The analog channels and events of a C3D file."""

import math
import warnings
from pathlib import Path

import c3d
import numpy as np

from hostlink.importers.export import Annotation, Export, Reading, Role, Unreadable
from hostlink.importers.roles import assign_roles, column_named
from hostlink.importers.units import unit_of


class _Reader(c3d.Reader):
    def _check_metadata(self) -> None:
        """The library's own check wants exact ratios, which rates such as 59.94 Hz do not give."""
        header = self.header
        if header.point_count != self.point_used or header.analog_count != self.analog_used * self.analog_per_frame:
            raise ValueError("its header and parameters disagree")

    @property
    def analog_per_frame(self) -> int:
        return round(float(self.analog_rate) / float(self.point_rate))


def read_c3d(path: Path, reading: Reading) -> Export:
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            return _read(path, _Reader(file), reading)
    except (MemoryError, Unreadable):
        raise
    except Exception as error:  # the library raises whatever its parser runs into
        raise Unreadable(f"it is a damaged C3D file ({error}). Export it again.") from None


def _read(path: Path, reader: _Reader, reading: Reading) -> Export:
    if not (count := int(reader.analog_used)):
        raise Unreadable("it has markers but no analog channels. Export it again with the EMG device.")
    labels, units, about = (_texts(reader, f"ANALOG:{key}", count) for key in ("LABELS", "UNITS", "DESCRIPTIONS"))
    plates = reader.get("FORCE_PLATFORM:CHANNEL")
    of_plates = set(plates.int16_array.ravel().tolist()) if plates is not None and plates.bytes else set()
    rate = float(str(np.float32(reader.analog_rate)))
    if not 0 < rate < math.inf:
        raise ValueError("it states no rate")
    export = Export(path, "C3D", [])
    for at in range(count):
        column = column_named(labels[at] or f"column {at + 1}", unit_of(units[at]), about[at])
        column.rate_hz = rate
        column.role = Role.OTHER if at + 1 in of_plates and "emg" not in labels[at].casefold() else None
        export.columns.append(column)
    assign_roles(export, reading)
    wanted = [at for at, column in enumerate(export.columns) if column.role is not Role.OTHER]
    frames = [analog[wanted] for _, _, analog in reader.read_frames(copy=False)]
    if len(frames) < reader.frame_count:
        export.notes.append(f"it is cut short, after {len(frames)} of {reader.frame_count} frames.")
    for at, values in zip(wanted, np.hstack(frames), strict=True):
        export.columns[at].values = values
    times = reader.get("EVENT:TIMES")
    if times is not None and times.bytes:
        began = (int(reader.first_frame) - 1) / float(reader.point_rate)
        pairs = times.float_array.reshape(-1, 2).tolist()
        for (minutes, seconds), text in zip(pairs, _texts(reader, "EVENT:LABELS", len(pairs)), strict=True):
            export.annotations.append(Annotation(60 * minutes + seconds - began, None, text))
    return export


def _texts(reader: _Reader, key: str, count: int) -> list[str]:
    """A list of over 255 goes on in a second parameter."""
    parts = [part for name in (key, f"{key}2") if (part := reader.get(name)) is not None and part.bytes]
    texts = [str(text).strip("\0 ") for part in parts for text in np.ravel(part.string_array)]
    return (texts + [""] * count)[:count]
