"""One run: a loop, its cues, and the places where parts hook in. Leaving it closes them all."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack
from typing import Any

from edge.formats.bundle import Bundle
from edge.outputs.cues import Coach
from edge.protocol import Frame
from edge.runtime.control import Control
from edge.runtime.lane import Lane
from edge.runtime.loop import Loop
from edge.sources.base import Source
from edge.store.home import Home


class Session(ExitStack):
    def __init__(
        self, source: Source, bundles: Sequence[Bundle], home: Home | None = None, deployed: bool = False
    ) -> None:
        super().__init__()
        self.home = home or Home()
        self.deployed = deployed  # the bundles are the home's own, and their signatures were checked
        self.loop = Loop(source, bundles)
        self.cue_outputs: list[Callable[[Frame], None]] = [source.send]
        self.coach = Coach(self.send_cue)
        self.control = Control()
        self.has_control_socket = False
        self.reports: dict[str, Callable[[], Any]] = {}  # each part's state as JSON, for status and summary
        self.busy: list[Callable[[], bool]] = []  # a new bundle waits while any of these is true
        self.notices: list[str] = []  # for the operator; screens show each once
        self.screen: Callable[[], AbstractContextManager[object]] | None = None  # in place of the dashboard
        self._lane_hooks: list[Callable[[Lane], None]] = []
        self.loop.listeners += [self.coach, self.control]
        self.control.handlers["status"] = lambda _: self.summary()
        self.for_each_lane(self._coach_lane)

    @property
    def idle(self) -> bool:
        """No part is busy, and no decision is being acted on."""
        acting = any(
            lane.latest and lane.latest.decision and lane.bundle.manifest.classifier for lane in self.loop.lanes
        )
        return not acting and not any(busy() for busy in self.busy)

    def open_control_socket(self) -> None:
        self.has_control_socket = self.enter_context(self.control.serving(self.home))

    def send_cue(self, frame: Frame) -> None:
        for output in self.cue_outputs:
            output(frame)

    def for_each_lane(self, hook: Callable[[Lane], None]) -> None:
        """Call `hook` for each lane now, and for each that a deploy brings later."""
        self._lane_hooks.append(hook)
        for lane in self.loop.lanes:
            hook(lane)

    def take_up(self, lane: Lane) -> None:
        """Run this lane from now on, in place of the one for the same recipe."""
        for hook in self._lane_hooks:
            hook(lane)
        lane.skipped += sum(each.skipped for each in self.loop.lanes if each.bundle.name == lane.bundle.name)
        lanes = {each.bundle.name: each for each in (*self.loop.lanes, lane)}
        self.loop.lanes = list(lanes.values())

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
            "bundles": {lane.bundle.name: lane.bundle.sha256 for lane in loop.lanes},
            "notices": self.notices[-20:],
        } | {name: report() for name, report in self.reports.items()}

    def _coach_lane(self, lane: Lane) -> None:
        cues, classifier = lane.bundle.manifest.recipe.cues, lane.bundle.manifest.classifier
        if cues and classifier:
            self.coach.add_task(lane.bundle.name, cues, list(classifier.classes))
