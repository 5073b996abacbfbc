"""Sources of samples, named as KIND:ADDRESS."""

from edge.errors import EdgeError
from edge.formats.readers import read_recording
from edge.sources.base import Source
from edge.sources.board import BoardSource
from edge.sources.replay import ReplaySource
from edge.sources.serial_link import SerialLink

SOURCE_HELP = "serial:PORT[@BAUD] or replay:RECORDING"


def open_source(name: str, fast: bool = False) -> Source:
    kind, _, address = name.partition(":")
    if kind == "replay" and address:
        return ReplaySource(read_recording(address), fast)
    if kind == "serial" and address:
        if fast:
            raise EdgeError("a live board sets its own pace. Leave out --fast, or use a replay: source.")
        return BoardSource(SerialLink.parse(address))
    raise EdgeError(f"{name!r} is not a source. Use {SOURCE_HELP}.")
