"""One step at 9 channels x 2 kHz, bytes to cue, against a plain loop; then the memory of `edge run`.

The signal is simulated, which is enough for timing.
"""

import os
import re
import subprocess
import sys
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy import signal
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from edge.clock import Clock
from edge.dsp.features import CLASSIC
from edge.formats.bundle import Bundle, save_bundle
from edge.formats.recipe import load_recipe
from edge.formats.recording import Recording
from edge.protocol import Heartbeat, Start, encode
from edge.runtime.session import Session
from edge.sources.board import BoardSource
from edge.stream import Floats
from hostlink.board.firmware import Firmware
from hostlink.board.port import VirtualBoard
from hostlink.simulator.patient import simulate
from hostlink.training.job import Job, train

WINDOW, STEP, RATE_HZ = 512, 128, 2000
STEPS, ROUND, WARM_UP = 1800, 50, 50
MAX_RATIO, MAX_MEGABYTES = 0.5, 100


class RecordedLink(Clock):
    """A board's bytes, prepared beforehand and handed over a step at a time. It is also their clock."""

    name = "memory"

    def __init__(self, recording: Recording) -> None:
        firmware = Firmware(recording, show=lambda _: None)
        firmware.receive(Start(), 0.0)
        self._reads = deque([encode(firmware.hello)])
        self._now = 0.0
        for step in range(1, len(recording.emg) // STEP):
            now = (step * STEP + 0.5) / RATE_HZ
            firmware.receive(Heartbeat(), now)
            self._reads.append(b"".join(map(encode, firmware.tick(now))))

    def now(self) -> float:
        return self._now

    def sleep(self, seconds: float) -> None: ...

    def read(self, timeout: float) -> bytes:
        self._now += STEP / RATE_HZ
        return self._reads.popleft()

    def open(self) -> None: ...
    def write(self, data: bytes) -> None: ...
    def close(self) -> None: ...


def plain_loop(recording: Recording) -> Callable[[], object]:
    """The paper's step as one would first write it. It is spared decoding, quality checks and cues."""
    order, edges = signal.buttord([20, 200], [10, 400], 0.1, 50, fs=RATE_HZ)
    notch = signal.tf2sos(*signal.iirnotch(50, 30, RATE_HZ))
    sections = np.vstack([signal.butter(order, edges, "bandpass", fs=RATE_HZ, output="sos"), notch])
    emg = recording.emg.T.astype(float)
    filtered = signal.sosfilt(sections, emg)
    tolerance = 0.25 * filtered.sum(0).std()

    def features(window: Floats) -> Floats:
        return np.concatenate([CLASSIC[name](window) for name in ("rms", "var", "mav", "wl", "ar4")])

    assert recording.label is not None
    ends = np.arange(WINDOW, emg.shape[1], 4 * STEP)
    model = make_pipeline(StandardScaler(), SVC(kernel="linear"))
    model.fit([features(filtered[:, end - WINDOW : end]) for end in ends], recording.label[ends])
    state, window = np.zeros((len(sections), len(emg), 2)), filtered[:, :WINDOW]
    starts = iter(range(0, emg.shape[1], STEP))
    distance = np.empty((WINDOW, WINDOW))  # reused, or page faults would slow the rival unfairly

    def step() -> object:
        nonlocal state, window
        start = next(starts)
        fresh, state = signal.sosfilt(sections, emg[:, start : start + STEP], zi=state)
        window = np.hstack([window[:, STEP:], fresh])
        total = window.sum(0)
        near = np.abs(np.subtract(total[:, None], total, out=distance), out=distance) < tolerance
        two = near[:-2, :-2] & near[1:-1, 1:-1]
        counts = [np.count_nonzero(each) - len(two) + 1 for each in (two, two & near[2:, 2:])]
        return np.log(counts[0] / counts[1]), model.predict(features(window)[None])

    return step


def our_loop(recording: Recording, bundles: list[Bundle]) -> Callable[[], object]:
    link = RecordedLink(recording)
    return Session(BoardSource(link, clock=link), bundles).loop.turn


def time_steps(loops: dict[str, Callable[[], object]]) -> dict[str, Floats]:
    """In alternating rounds, so that all meet the same load on the machine."""
    times: dict[str, list[float]] = {name: [] for name in loops}
    for _ in range(STEPS // ROUND):
        for name, step in loops.items():
            for _ in range(ROUND):
                began = time.perf_counter()
                step()
                times[name].append(time.perf_counter() - began)
    return {name: np.array(each[WARM_UP:]) for name, each in times.items()}


def live_footprint(recording: Recording, bundle: Bundle) -> tuple[float, float]:
    """Peak resident megabytes, and the share of one core once running, of `edge run` on a pty."""
    board = VirtualBoard(Firmware(recording, show=lambda _: None))
    with TemporaryDirectory() as folder, board.in_background():
        save_bundle(bundle, path := Path(folder, "bench.bundle"))
        command = ["run", "--bundle", str(path), "--source", f"serial:{board.port}", "--home", folder, "--headless"]
        with subprocess.Popen([sys.executable, "-m", "edge", *command], stdout=subprocess.DEVNULL) as run:

            def cpu_s() -> float:
                fields = Path(f"/proc/{run.pid}/stat").read_text().rpartition(")")[2].split()
                return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

            time.sleep(3)
            before = cpu_s()
            time.sleep(15)
            core = (cpu_s() - before) / 15
            peak_kb = re.findall(r"VmHWM:\s+(\d+)", Path(f"/proc/{run.pid}/status").read_text())[0]
            run.terminate()
    return int(peak_kb) * 1024 / 1e6, core


def main() -> None:
    lesson, exercise = (simulate("compensation", 120, seed) for seed in (1, 2))
    bundles = {
        method: train(Job(load_recipe("compensation", method), [lesson], paper_protocol=False))
        for method in ("best", "paper")
    }
    ours = {method: our_loop(exercise, [bundle]) for method, bundle in bundles.items()}
    times = time_steps({"plain loop": plain_loop(exercise)} | ours)
    ratios = {name: np.median(each) / np.median(times["plain loop"]) for name, each in times.items()}
    print("| Step (simulated signal) | p50, µs | p99, µs | Worst, µs | Of the plain loop |\n|---|---|---|---|---|")
    for name, each in times.items():
        figures = " | ".join(f"{1e6 * value:.0f}" for value in np.percentile(each, [50, 99, 100]))
        print(f"| {name} | {figures} | {ratios[name]:.2f} |")
    megabytes, core = live_footprint(exercise, bundles["best"])
    print(f"\n`edge run` over a pty: {megabytes:.0f} MB at its peak, {core:.1%} of one core")
    if max(ratios[method] for method in ours) > MAX_RATIO or megabytes >= MAX_MEGABYTES:
        raise SystemExit(f"over target: {MAX_RATIO} of the plain loop, {MAX_MEGABYTES} MB")


if __name__ == "__main__":
    main()
