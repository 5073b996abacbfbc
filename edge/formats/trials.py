"""The labelled stretches of a recording."""

from edge.formats.recording import UNLABELLED, Recording, runs


def labelled_trials(recording: Recording) -> list[tuple[str, int, int]]:
    """Each trial's class, first sample and end; none if the recording has no labels."""
    if (label := recording.label) is None:
        return []
    stretches = runs(len(label), label, recording.trial, recording.piece)
    return [(recording.classes[label[first]], first, end) for first, end in stretches if label[first] != UNLABELLED]
