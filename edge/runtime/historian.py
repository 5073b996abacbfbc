"""The loop's side of the history: it gathers turns and hands them over twice a second."""

from typing import Any

from edge.runtime.lane import Lane
from edge.runtime.session import Session
from edge.runtime.sideline import Sideline
from edge.store.recorder import Entry, LaneChange, Recorder, Status
from edge.tasks.base import Turn

HAND_OVER_S = 0.5  # with a turn's 0.1 s, this bounds what a crash can lose
SYNC_S = 5.0
_UNPACED_BATCHES = 20  # unpaced, this many pass in a few hundredths of a second
_BACKLOG = 120
_FOLLOWED = ("exercise", "robot", "calibration")


class Historian:
    """Must be the last listener to attach: a lane that is changed during one turn acts from the next."""

    def __init__(self, session: Session) -> None:
        self._session, self._loop = session, session.loop
        source = self._loop.source
        self.recorder = Recorder(session.home, source.info, session.notices.append)
        self._together, backlog = (1, _BACKLOG) if source.paced else (_UNPACED_BATCHES, 2)
        self._writer = Sideline(self._write, wait=not source.paced, capacity=backlog)
        self._syncer: Sideline[bool] = Sideline(lambda _: self.recorder.sync(), capacity=1)
        self._pending: list[Entry] = []
        self._lanes: list[tuple[Lane, bytes | None]] = []
        self._due, self._sync_due = HAND_OVER_S, 2 * HAND_OVER_S
        self._batches = self._noticed = 0
        self._note_lanes()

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
            if self._batches % self._together == 0:
                self._hand_over(turn.now)

    def report(self) -> dict[str, Any]:
        recorder = self.recorder
        return {"session": recorder.id, "state": recorder.state, "problem": recorder.problem}

    def close(self) -> None:
        if self._batches or any(isinstance(entry, tuple) for entry in self._pending):
            self._note_status(self._session.summary(), final=True)
            self._hand_over(0.0)
        self._writer.close()
        self._syncer.close()
        if self._writer.dropped:
            self.recorder.stop("the disk did not take the end of the session. Check it")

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

    def _hand_over(self, now: float) -> None:
        self._writer.put(self._pending)
        self._pending = []
        if self._writer.dropped:  # what followed a hole would not replay
            self.recorder.stop("the disk is too slow. Check it")
        if now >= self._sync_due and self._together == 1:
            self._sync_due = now + SYNC_S
            self._syncer.put(True)

    def _write(self, batches: list[list[Entry]]) -> None:
        for batch in batches:
            self.recorder.write(batch)
