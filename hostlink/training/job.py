"""What `edge train` and `edge evaluate` hand to a task's trainer, and which module that is."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from edge.discovery import find_module
from edge.errors import EdgeError
from edge.formats.bundle import Bundle
from edge.formats.manifest import Origin
from edge.formats.recipe import Recipe
from edge.formats.recording import Recording
from edge.ui.progress import Progress


@dataclass(frozen=True)
class Job:
    recipe: Recipe
    recordings: Sequence[Recording]
    channels: str | None = None
    rest: str | None = None
    repetitions: int | None = None
    patient: str | None = None
    paper_protocol: bool = True
    progress: Progress = field(default_factory=Progress)

    @property
    def origins(self) -> tuple[Origin, ...]:
        return tuple(Origin(each.name, each.seconds, each.simulated, each.digest) for each in self.recordings)


def train(job: Job) -> Bundle:
    seen: dict[str, str] = {}
    for recording in job.recordings:
        if recording.digest in seen:
            raise EdgeError(
                f"{seen[recording.digest]} and {recording.name} hold the same signal, so neither could be held "
                "out. Name each recording once."
            )
        seen[recording.digest] = recording.name
    return _trainer(job.recipe).train(job)


def evaluate(bundle: Bundle, recordings: Sequence[Recording], progress: Progress | None = None) -> dict[str, Any]:
    manifest = bundle.manifest
    trained_on = {origin.digest for origin in manifest.trained_on}
    return {
        "recipe": bundle.name,
        "method": manifest.recipe.method,
        "simulated": manifest.simulated or any(recording.simulated for recording in recordings),
        "seen_in_training": [recording.name for recording in recordings if recording.digest in trained_on],
    } | _trainer(manifest.recipe).evaluate(bundle, recordings, progress or Progress())


def show_scores(recipe: Recipe, scores: dict[str, Any]) -> None:
    _trainer(recipe).show(scores)


def _trainer(recipe: Recipe) -> Any:
    """The task's module, with `train(job)`, `evaluate(bundle, recordings, progress)` and `show(scores)`."""
    if (module := find_module("hostlink.training", recipe.task, "show")) is None:
        raise EdgeError(f"the recipe's task {recipe.task!r} is unknown. Start from a recipe in models/.")
    return module
