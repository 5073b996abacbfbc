"""One run: a loop with its outputs and listeners attached, and everything closed at the end."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from edge.formats.bundle import Bundle
from edge.outputs.cues import Coach
from edge.runtime.events import EventLog
from edge.runtime.loop import Loop
from edge.sources.base import Source


class Session(ExitStack):
    def __init__(self, source: Source, bundles: Sequence[Bundle], events: Path | None = None) -> None:
        super().__init__()
        self.loop = Loop(source, bundles)
        self.coach = Coach(source.send)
        for bundle in bundles:
            cues, classifier = bundle.manifest.recipe.cues, bundle.manifest.classifier
            if cues and classifier:
                self.coach.add_task(bundle.name, cues, list(classifier.classes))
        self.loop.listeners.append(self.coach)
        if events:
            log = EventLog(events, self.loop.simulated, wait=not source.paced)
            self.loop.listeners.append(log)
            self.callback(log.close)

    def summary(self) -> dict[str, Any]:
        loop, link = self.loop, self.loop.source.link
        return {
            "steps": loop.tally.steps,
            "cues": self.coach.cues,
            "deadline_misses": loop.tally.deadline_misses,
            "skipped_steps": loop.skipped,
            "faults": dict(loop.tally.faults),
            "fault_cues": self.coach.fault_cues,
            "lost_samples": link.lost_samples,
            "bad_frames": link.bad_frames,
            "reconnects": link.reconnects,
            "worst_step_ms": round(loop.tally.worst_step_s * 1000, 3),
            "simulated": loop.simulated,
        }
