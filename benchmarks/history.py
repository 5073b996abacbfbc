"""What recording costs, what `kill -9` loses, and whether memory stays flat. The signal is simulated."""

import argparse
import random
import resource
import statistics
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from edge.formats.bundle import load_bundle, save_bundle
from edge.formats.npz import write_npz
from edge.formats.recipe import load_recipe
from edge.formats.recording import Recording
from edge.runtime.control import NotRunning, ask
from edge.runtime.historian import Historian
from edge.runtime.rerun import compare
from edge.runtime.session import Session
from edge.sources.base import LinkState, Source
from edge.sources.replay import ReplaySource
from edge.store.history import stored_sessions
from edge.store.home import Home
from edge.stream import Block
from hostlink.simulator.patient import simulate
from hostlink.training.job import Job, train

MAX_LOSS_S, MAX_GROWTH_MB = 1.0, 5.0


class Endless(Source):
    paced = False

    def __init__(self, recording: Recording) -> None:
        self.info, self.link = recording.info, LinkState()
        self._samples, self._position = recording.emg.astype(np.float64), 0

    def now(self) -> float:
        return self._position / self.info.rate_hz

    def read(self, wanted: int, timeout: float) -> list[Block]:
        at = self._position % len(self._samples)
        block = Block(self._position, self._samples[at : at + wanted].copy())
        self._position = block.end
        return [block]


def cost(folder: Path, recording: Recording, seconds: float = 30) -> None:
    home, took = Home(folder / "cost"), []
    with Session(ReplaySource(recording), [load_bundle(folder / "b")], home) as session:
        historian = Historian(session)
        others_began = None
        while session.loop.source.now() < seconds + 2:
            turn = session.loop.turn()
            began = time.perf_counter_ns()
            historian.hear(turn)
            took.append((time.perf_counter_ns() - began) / 1000)
            if others_began is None and turn.now >= 2:
                others_began = time.process_time() - time.thread_time()
        others = time.process_time() - time.thread_time() - (others_began or 0)
        historian.close()
    [stored] = stored_sessions(home)
    print(f"loop's thread: median {statistics.median(took):.1f} us a turn")
    print(f"other threads: {others / seconds:.2%} of a core; {stored.size / (seconds + 2) * 3600 / 1e6:.0f} MB an hour")


def kills(folder: Path, count: int) -> float:
    chance, losses = random.Random(1), []
    for number in range(count):
        home = Home(folder / f"kill{number}")
        words = ["--home", home.path, "run", "--bundle", folder / "b", "--source", f"replay:{folder / 'r.npz'}"]
        with subprocess.Popen([sys.executable, "-m", "edge", *map(str, words), "--json"]) as process:
            began = _stream_began(home)
            time.sleep(chance.uniform(0, 4))
            process.kill()
            heard_s = time.monotonic() - began
        kept_s = 0.0
        for session in stored_sessions(home):
            result = compare(session)
            assert not result.different and result.compared == session.progress.steps
            kept_s = session.progress.seconds
        losses.append(heard_s - kept_s)
    print(f"{count} kills: all replay; lost {statistics.median(losses):.2f} s in the median, {max(losses):.2f} at most")
    return max(losses)


def _stream_began(home: Home) -> float:
    while True:
        try:
            seconds = ask(home, "monitor")["seconds"]
            return time.monotonic() - seconds
        except NotRunning:
            time.sleep(0.02)


def memory(folder: Path, recording: Recording, hours: float) -> float:
    home = Home(folder / "long")
    (home.folder() / "settings.toml").write_text("[history]\nquota_mb = 100000\n")
    with Session(Endless(recording), [load_bundle(folder / "b")], home) as session:
        historian, sizes = Historian(session), []
        session.loop.listeners.append(historian)
        for share in range(1, 25):
            session.loop.run(hours * 3600 * share / 24)
            sizes.append(int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 1e6)
        historian.close()
    [stored] = stored_sessions(home)
    assert historian.recorder.problem is None and stored.progress.steps == session.loop.tally.steps
    growth = max(sizes) - sizes[0]
    print(
        f"{hours:g} h unpaced, {stored.size / 1e6:.0f} MB stored: memory grew by {growth:.1f} MB after the first 24th"
    )
    return growth


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=1)
    parser.add_argument("--kills", type=int, default=20)
    args = parser.parse_args()
    with TemporaryDirectory() as name:
        folder, recording = Path(name), simulate("compensation", 60, 2)
        lesson = simulate("compensation", 90, 1)
        save_bundle(train(Job(load_recipe("compensation"), [lesson], paper_protocol=False)), folder / "b")
        write_npz(recording, folder / "r.npz")
        cost(folder, recording)
        return int((kills(folder, args.kills) > MAX_LOSS_S) | (memory(folder, recording, args.hours) > MAX_GROWTH_MB))


if __name__ == "__main__":
    sys.exit(main())
