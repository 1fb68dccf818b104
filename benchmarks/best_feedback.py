"""The tables of best_feedback, beside the paper's design and beside LQR with its best shape.

The baseline is what an engineer would try first: LQR, or LQG, with the identity on the states and
1 / limit^2 on the inputs, shifted for the decay. Its gains are held, and its shape is optimised.
The cylinder wake of pysindy is included if QBTOOLBOX_EXTERNAL is set.
"""

from __future__ import annotations

import os
import time
import warnings
from dataclasses import replace
from pathlib import Path

import fields
import numpy as np

import qbtoolbox as qb
from qbtoolbox.search import schedule, starts
from qbtoolbox.search.gains import regulators, with_observer
from qbtoolbox.search.level import Search
from qbtoolbox.search.loop import Loop, feedback
from qbtoolbox.search.problem import Problem
from qbtoolbox.search.sizes import Slice

# The plant, its input limits, and the decay.
PLANTS = {
    "The paper's three states": (qb.models.three_state, [3, 2], 0.5),
    "Lorenz, rho = 28": (lambda: fields.lorenz(28, driven=True), [50], 0.5),
    "Mean-field wake": (fields.wake, [1], 0.1),
    "Boost converter, SI units": (fields.boost, [0.4], 2000),
    "Periodic Burgers, 20 states": (fields.periodic_burgers, [1, 1, 1], 0.1),
}
OBSERVED = list(PLANTS)[:3]


def baseline(plant: qb.QBSystem, limits: np.ndarray, decay: float, C: np.ndarray | None) -> float:
    """The mean radius that the same bound proves for the regulator's gains."""
    A = plant.A + decay / 2 * np.eye(plant.n)
    gains = [next(regulators(A, plant.B, False, [limits**-2.0]))]
    plants, channels = [plant], [feedback([plant], limits)]
    if C is not None:
        gains.append(-next(regulators(A.T, C.T, False, [np.ones(len(C))])).T)
        plants[0], *channels = with_observer(plant, C, limits)
    loop = Loop.of(plants, [replace(channel, free=False) for channel in channels], decay)
    size, allowed = Slice(np.eye(loop.n, plant.n)), schedule.evaluations(loop)
    with Search(Problem((plant,))).shaper(loop, size) as shaper:
        shaper.best_of(starts.frames(loop, tuple(gains), 4), allowed)
    return float(np.exp(max(shaper.found).size))


def tuned(plant: qb.QBSystem, **options) -> tuple[qb.Region, str]:
    started = time.perf_counter()
    design = qb.best_feedback(plant, **options)
    pole, seconds = design.slowest_pole.real, time.perf_counter() - started
    return design, f"{design.mean_radius:.3g} | {pole:.3g} | {seconds:.1f}"


def main() -> None:
    plants = dict(PLANTS)
    if folder := os.environ.get("QBTOOLBOX_EXTERNAL"):
        flow = qb.load(Path(folder) / "pysindy" / "galerkin3.mat")
        plants["Galerkin wake"] = (lambda: qb.QBSystem(flow.A, flow.H, [1, 0, 0]), [0.5], 0.02)
    print("| Plant | Limit | Decay | `stabilize` | LQR | Tuned | Pole | Seconds | Norms of K |")
    print("|---|---|---|---|---|---|---|---|---|")
    for name, (build, limits, decay) in plants.items():
        plant, options = build(), {"input_limit": limits, "decay": decay}
        paper, (design, cells) = qb.stabilize(plant, **options), tuned(plant, **options)
        lqr = baseline(plant, np.array(limits, float), decay, None)
        given = f"{', '.join(map(str, dict.fromkeys(limits)))} | {decay}"
        norms = ", ".join(f"{np.linalg.norm(one.K, 2):.2g}" for one in (paper, design))
        print(f"| {name} | {given} | {paper.mean_radius:.3g} | {lqr:.3g} | {cells} | {norms} |")

    print("\n| Measuring state 1, no decay | LQG | Tuned | Slowest pole | Seconds |")
    print("|---|---|---|---|---|")
    for name in OBSERVED:
        plant, limits = PLANTS[name][0](), np.array(PLANTS[name][1], float)
        C = np.eye(1, plant.n)
        cells = tuned(plant, input_limit=limits, outputs=C)[1]
        print(f"| {name} | {baseline(plant, limits, 0.0, C):.3g} | {cells} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", qb.QBWarning)
    main()
