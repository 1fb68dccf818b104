"""Two aircraft, in the measure of their publications: the table of docs/questions.md.

python benchmarks/aircraft.py FOLDER [fa18_baseline] [gtm] [--effort 1 4]

The folder holds their equations, as NAME.txt. They are other people's, and not in this project.
"""

from __future__ import annotations

import argparse
import time
import warnings
from pathlib import Path

import numpy as np

import qbtoolbox as qb
from qbtoolbox._util.rounding import down

SIZES = {
    "fa18_baseline": np.radians([10, 25, 35, 30, 15, 25, 20]),
    "gtm": np.array([20, *np.radians([20, 50, 20])]),
}


def main(folder: Path, names: list[str], efforts: list[float]) -> None:
    print("| Model | `effort` | Proved b | Lifted states | Status | CPU seconds |")
    print("|---|---|---|---|---|---|")
    for name in names:
        model, N = qb.load(folder / f"{name}.txt"), np.diag(SIZES[name] ** -2.0)
        for effort in efforts:
            started = time.process_time()
            region = qb.best_region(model, shape=N, effort=effort)
            b, seconds = down(region.inscribed(N), 3), time.process_time() - started
            cells = f"{b} | {region.claim.states} | {region.status} | {seconds:.0f}"
            print(f"| `{name}` | {effort:g} | {cells} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", choices=[*SIZES, []])
    parser.add_argument("--effort", nargs="+", type=float, default=[1, 4])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", qb.QBWarning)
    main(arguments.folder, arguments.names or list(SIZES), arguments.effort)
