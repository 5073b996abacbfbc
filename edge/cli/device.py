"""The source that a command was given, or else the device's own, with its channels named as the settings say."""

import argparse
from dataclasses import replace

from edge.errors import EdgeError
from edge.sources import SOURCE_HELP, open_source
from edge.sources.base import Source
from edge.store.home import Home
from edge.stream import name_key


def add_source_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--source", help=f"{SOURCE_HELP}; by default the one in the settings")
    parser.add_argument("--fast", action="store_true", help="replay without pacing")


def open_device_source(home: Home, args: argparse.Namespace) -> Source:
    if not (name := args.source or home.settings.source):
        raise EdgeError(f"there is no source. Give --source, or set `source` in {home.settings_file}.")
    muscles = {name_key(channel): muscle for channel, muscle in home.settings.channels.items()}
    source = open_source(name, args.fast)
    channels = tuple(muscles.get(name_key(channel), channel) for channel in source.info.channels)
    source.info = replace(source.info, channels=channels)
    return source
