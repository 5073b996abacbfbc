"""The host's commands, which join `edge` through an entry point."""

from edge.cli import Command

COMMANDS = {
    "demo": Command("hostlink.cli.demo", "train on a simulated patient and coach them through a virtual board"),
    "simulate": Command("hostlink.cli.simulate", "write a labelled recording of a simulated patient"),
    "train": Command("hostlink.cli.train", "make a bundle from labelled recordings"),
    "evaluate": Command("hostlink.cli.evaluate", "score a bundle on labelled recordings"),
    "segment": Command("hostlink.cli.segment", "find the contractions in a recording"),
    "board": Command("hostlink.cli.board", "play a recording as a board on a pseudo-terminal"),
}
