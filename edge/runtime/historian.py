"""The loop's side of the history: it gathers turns and hands them over twice a second."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from edge.errors import EdgeError
from edge.formats.files import replacing
from edge.runtime.lane import Lane
from edge.runtime.session import Session
from edge.runtime.sideline import Sideline
from edge.store.history import FOLDER
from edge.store.quota import MB, make_room
from edge.store.recorder import Entry, LaneChange, Recorder, Status
from edge.tasks.base import Turn

HAND_OVER_S = 0.5  # with a turn's 0.1 s, this bounds what a crash can lose
SYNC_S = 5.0
RETRY_S = 30.0
_WORTH_RESUMING = 2 * MB
_UNPACED_BATCHES = 20  # unpaced, this many pass in a few hundredths of a second
_BACKLOG = 120
_FOLLOWED = ("exercise", "robot", "calibration")


class Historian:
    """Must be the last listener to attach: a lane that is changed during one turn acts from the next."""

    def __init__(self, session: Session) -> None:
        self._session, self._loop = session, session.loop
        self._paced = paced = self._loop.source.paced
        self._writer = Sideline(_do_each, wait=not paced, capacity=_BACKLOG if paced else 2)
        self._syncer: Sideline[Callable[[], None]] = Sideline(_do_each, capacity=1)
        self._due, self._batches, self._noticed = HAND_OVER_S, 0, 0
        self._begin(0.0)

    def hear(self, turn: Turn) -> None:
        if turn.blocks or turn.steps:
            self._pending.append((turn, self._loop.source.link.stale))
        if [(lane, lane.calibration) for lane in self._loop.lanes] != self._lanes:
            self._note_lanes()
        if turn.now >= self._due:
            self._due = turn.now + HAND_OVER_S
            self._batches += 1
            reports = self._session.reports
            self._note_status({name: reports[name]() for name in _FOLLOWED if name in reports})
            if self._paced or self._batches % _UNPACED_BATCHES == 0:
                self._hand_over()
            if self._paced:
                self._tend(turn.now)

    def report(self) -> dict[str, Any]:
        recorder = self.recorder
        return {"session": recorder.id, "state": recorder.state, "problem": recorder.problem}

    def close(self) -> None:
        if self._batches or any(isinstance(entry, tuple) for entry in self._pending):
            self._end()
        self._writer.close()
        self._syncer.close()
        if self._writer.dropped:
            self.recorder.stop("the disk did not take the end of the session. Check it")

    def _begin(self, now: float) -> None:
        self.recorder = Recorder(self._session.home, self._loop.source.info, self._session.notices.append)
        self._pending: list[Entry] = []
        self._lanes: list[tuple[Lane, bytes | None]] = []
        self._fresh_lanes: list[Lane] = []
        self._sync_due, self._retry_due = now + 2 * HAND_OVER_S, now + RETRY_S
        self._writer.dropped = 0
        self._note_lanes()

    def _end(self) -> None:
        self._note_status(self._session.summary(), final=True)
        self._hand_over()

    def _note_lanes(self) -> None:
        before = dict(self._lanes)
        self._lanes = [(lane, lane.calibration) for lane in self._loop.lanes]
        self._pending.append(
            [LaneChange(lane.bundle, data, lane not in before, data != before.get(lane)) for lane, data in self._lanes]
        )

    def _note_status(self, reports: dict[str, Any], final: bool = False) -> None:
        notices = self._session.notices[self._noticed :]
        self._noticed += len(notices)
        self._pending.append(Status(reports, notices, final))

    def _hand_over(self) -> None:
        self._writer.put(partial(self.recorder.write, self._pending))
        self._pending = []
        if self._writer.dropped:  # what followed a hole would not replay
            self.recorder.stop("the disk is too slow. Check it")

    def _tend(self, now: float) -> None:
        if now >= self._sync_due:
            self._sync_due = now + SYNC_S
            self._syncer.put(self.recorder.sync)
        if self.recorder.state == "recording":
            return
        if self._fresh_lanes and self._session.idle:
            self._resume(now)
        elif now >= self._retry_due:
            self._retry_due = now + RETRY_S
            self._writer.put(partial(self._try_the_disk, self.recorder))

    def _try_the_disk(self, failed: Recorder) -> None:
        """On the writer's thread, so that its backlog has cleared. A new session replays only from fresh lanes."""
        home, lanes = self._session.home, []
        with suppress(EdgeError, OSError):
            probe = home.patient_folder(FOLDER) / ".probe"
            if make_room(home, _WORTH_RESUMING, self._session.notices.append):
                with replacing(probe) as file:
                    file.write(bytes(_WORTH_RESUMING))
                probe.unlink()
                lanes = [Lane(lane.bundle, self._loop.source.info) for lane in self._loop.lanes]
        if failed is self.recorder:
            self._fresh_lanes = lanes

    def _resume(self, now: float) -> None:
        lanes, self._fresh_lanes = self._fresh_lanes, []
        if [lane.bundle.sha256 for lane in lanes] == [lane.bundle.sha256 for lane in self._loop.lanes]:
            self._end()
            for lane in lanes:
                self._session.take_up(lane)
            self._loop.forget_position()
            self._begin(now)
            self._session.notices.append(f"recording again, as session {self.recorder.id}")


def _do_each(jobs: list[Callable[[], None]]) -> None:
    for job in jobs:
        job()
