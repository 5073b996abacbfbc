"""Reading a source until something has happened."""

import json
import time

import numpy as np

from edge.cli.main import main


def read_until(source, done):
    blocks, give_up = [], time.monotonic() + 120
    while not done(blocks):
        blocks += source.read(32, 0.1)
        assert time.monotonic() < give_up
    return blocks


def first_samples(source, count):
    blocks = read_until(source, lambda blocks: sum(len(block.samples) for block in blocks) >= count)
    return np.vstack([block.samples for block in blocks])[:count]


def wait_for(condition):
    give_up = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < give_up
        time.sleep(0.01)


def command_json(capsys, *words):
    """An `edge` command in this process: its exit status and its JSON."""
    capsys.readouterr()
    status = main([*map(str, words), "--json"])
    return status, json.loads(capsys.readouterr().out)
