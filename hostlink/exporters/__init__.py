"""The formats that `edge sessions export` gains from the host extra, by the file's suffix."""

from hostlink.exporters.edf import export_edf

EXPORTERS = {".edf": export_edf, ".bdf": export_edf}
