"""Write a labelled recording of a simulated patient."""

import argparse
from pathlib import Path

from edge.cli.arguments import positive, share, whole
from edge.formats.npz import write_npz
from edge.ui.text import say
from hostlink.simulator.patient import Patient, simulate
from hostlink.simulator.scenarios import SCENARIOS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recipe", help=" or ".join(SCENARIOS))
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FILE.npz")
    parser.add_argument("--seconds", type=positive, default=120)
    parser.add_argument("--seed", type=whole, default=0, help="picks the sitting")
    parser.add_argument("--person", type=whole, default=Patient.person, help="picks the body")
    parser.add_argument("--affected", choices=["left", "right"], default=Patient.affected)
    parser.add_argument("--fatigue", type=share, help="reached by the end, 0 to 1")
    parser.add_argument("--mains", type=int, choices=[50, 60], default=Patient.mains_hz)
    parser.add_argument("--clench", action="store_true", help="add the stop channel and a fist, for `edge clench`")


def run(args: argparse.Namespace) -> None:
    patient = Patient(args.person, args.affected, args.fatigue, args.mains, args.clench)
    recording = simulate(args.recipe, args.seconds, args.seed, patient)
    write_npz(recording, args.output)
    say(f"Wrote {args.output}: {recording.seconds:g} s of SIMULATED signal on {len(recording.channels)} channels")
