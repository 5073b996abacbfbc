"""Recordings in text or in a workbook: finds the vendor by the header, and reads the samples."""

import csv
from pathlib import Path

import numpy as np

from edge.terminal.progress import Progress
from hostlink.importers.boards import brainflow, openbci, opensignals
from hostlink.importers.body import BodyReader, trim_padding
from hostlink.importers.delsys import discover, emgworks
from hostlink.importers.export import Export, Reading, Role, Unreadable
from hostlink.importers.plain import noraxon, plain
from hostlink.importers.roles import assign_roles
from hostlink.importers.sheet import read_head
from hostlink.importers.text import open_text
from hostlink.importers.vicon import at_devices, vicon

_VENDORS = (opensignals, openbci, discover, emgworks, vicon, noraxon, brainflow)
_CYTON_RAIL_UV = 187_500  # at its default gain


def read_table(path: Path, reading: Reading, progress: Progress) -> Export:
    try:
        with open_text(path) as file:
            sheet = at_devices(read_head(path, file), file)
            layout = next(filter(None, (vendor(sheet) for vendor in _VENDORS)), None) or plain(sheet)
            assign_roles(export := layout.export, reading)
            BodyReader(sheet, layout, reading.decimal).read(file, progress)
    except (csv.Error, UnicodeError) as error:
        raise Unreadable(f"it is not a table of text ({error}). Export it again as CSV.") from None
    rows = len(export.channels[0].samples)
    if layout.promised not in (None, rows):
        export.notes.append(f"its header promises {layout.promised} samples, but it holds {rows}.")
    if layout.ragged:
        for column in export.having(Role.EMG, Role.ANGLE):
            trim_padding(column)
    if export.format.startswith(("OpenBCI", "BrainFlow (Cyton")):
        for column in export.channels:
            if abs(np.nanmax(np.abs(column.samples), initial=0) - _CYTON_RAIL_UV) < 1:
                column.rails = (-_CYTON_RAIL_UV, _CYTON_RAIL_UV)
    return export
