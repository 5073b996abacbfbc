"""EDF, EDF+ and BDF, through edfio."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import edfio

from hostlink.importers.export import Annotation, Export, Reading, Role, Unreadable
from hostlink.importers.roles import assign_roles, column_named
from hostlink.importers.units import unit_of


def read_edf(path: Path, reading: Reading, bdf: bool) -> Export:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            export = _read(path, reading, bdf)
        except (ValueError, LookupError, ArithmeticError, TypeError, UnboundLocalError) as error:
            raise Unreadable(f"it is a damaged EDF or BDF file ({error}). Export it again.") from None
    if any("record" in str(warning.message) for warning in caught):
        export.notes.append("its length is not what its header says; the whole records in it are read.")
    return export


def _read(path: Path, reading: Reading, bdf: bool) -> Export:
    file = (edfio.read_bdf if bdf else edfio.read_edf)(path, header_encoding="latin-1")
    if file.reserved.endswith("+D") and not file.is_continuous:
        raise Unreadable("it is an EDF+D file with pauses in it. Export each continuous part as a file of its own.")
    export = Export(path, "EDF", [])
    signals: Sequence[edfio.EdfSignal | edfio.BdfSignal] = file.signals
    for signal in signals:
        column = column_named(signal.label.strip(), unit_of(signal.physical_dimension), signal.transducer_type)
        column.rate_hz = signal.sampling_frequency
        export.columns.append(column)
    assign_roles(export, reading)
    for column, signal in zip(export.columns, signals, strict=True):
        if column.role is Role.OTHER:
            continue
        low, high = sorted(signal.physical_range)
        if low == high or signal.digital_min == signal.digital_max:
            column.values, column.unit = signal.digital, "counts"
            export.notes.append(f"{column.name} has no valid scale, so it is read as counts.")
        else:
            column.values, column.rails = signal.data, (low, high)
    export.annotations = [
        Annotation(each.onset, each.onset + each.duration if each.duration else None, each.text)
        for each in file.annotations
    ]
    return export
