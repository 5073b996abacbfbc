"""Balanced accuracy per window: trained on each person's first sitting, tested on the later ones."""

import argparse
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from pathlib import Path
from statistics import mean

from edge.formats.readers import read_recording
from edge.formats.recipe import load_recipe
from hostlink.training.job import Job, evaluate, train

SETS = ("armband_1khz", "myo_200hz", "stroke_200hz")
METHODS = (("intent", "best"), ("compensation", "paper"), ("intent", "paper"))


def sittings(folder: Path) -> list[list[Path]]:
    by_person = defaultdict(list)
    for path in sorted(folder.glob("*.npz")):
        by_person[path.stem.split("_")[0]].append(path)
    return list(by_person.values())


def one_person(paths: list[Path], recipe: str, method: str) -> tuple[float, float, float]:
    first, *later = map(read_recording, paths)
    scores = evaluate(train(Job(load_recipe(recipe, method), [first])), later)
    return scores["balanced_accuracy"], scores["gated_balanced_accuracy"], scores["paper_protocol"]["balanced_accuracy"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--method", choices=["best", "paper"], help="only this one")
    args = parser.parse_args()
    print("| Set | Recipe and method | Held out, % | Gated, % | Paper's protocol (leaks), % |\n|---|---|---|---|---|")
    with ProcessPoolExecutor() as pool:
        for name in SETS:
            if not (people := sittings(args.data / name)):
                raise SystemExit(f"there are no recordings in {args.data / name}; give --data")
            for recipe, method in METHODS:
                if args.method in (None, method):
                    rows = pool.map(one_person, people, repeat(recipe), repeat(method))
                    figures = " | ".join(f"{100 * mean(column):.1f}" for column in zip(*rows, strict=True))
                    print(f"| `{name}` | {recipe}, `{method}` | {figures} |", flush=True)


if __name__ == "__main__":
    main()
