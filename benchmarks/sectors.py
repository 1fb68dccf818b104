"""The table of docs/sectors.md: each region beside its nearest escape, and in other units.

python benchmarks/sectors.py [CASE ...]      # "ignition_200" runs only if it is named
"""

from __future__ import annotations

import argparse
import time
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import sector_models as models

import qbtoolbox as qb
from qbtoolbox.search.sectors import as_written
from qbtoolbox.systems.builder import Builder
from qbtoolbox.systems.nonlinear import NonlinearSystem

CASES = {
    "cart_pole": lambda: models.CART_POLE,
    "network": models.network,
    "ignition": models.ignition,
    "diode_ladder": models.diode_ladder,
    "pendulums": models.pendulums,
    "power_network": models.power_network,
    "saturated_regulator": models.saturated_regulator,
    "tubular_reactor": models.tubular_reactor,
    "neural_controller": models.neural_controller,
    "tanks": models.tanks,
}
LARGE = {"ignition_200": partial(models.ignition, 200)}


def in_other_units(model: NonlinearSystem, seed: int = 0) -> tuple[NonlinearSystem, float]:
    """With each state, and time, in a unit up to 2^20 times larger or smaller; and their mean."""
    *states, pace = np.exp2(np.random.default_rng(seed).integers(-20, 20, model.n + 1))
    states = np.array(states) * np.random.default_rng(seed).choice([1, 3, 5, 7], model.n)
    table, pace = Builder(), 1 if model.discrete else 3 * pace
    own = [table.product([table.variable(i)], unit) for i, unit in enumerate(states)]
    rates = table.include(model.formulas, own)
    rates = [
        table.quotient(table.product([rate], pace), table.constant(unit))
        for rate, unit in zip(rates, states, strict=True)
    ]
    other = replace(model, equations=table.formulas(model.n, rates), center=model.center / states)
    return other, float(np.exp(np.log(states).mean()))


def row(name: str) -> list[str]:
    model = as_written(qb.from_equations((CASES | LARGE)[name]()))
    started = time.process_time()
    region = qb.best_region(model, degree=2)
    cells = [f"`{name}`", str(model.n), f"{region.mean_radius:.4g}"]
    cells.append(f"{time.process_time() - started:.1f}")
    if name in LARGE:
        return [*cells, "", ""]
    escape = qb.find_escape(region, shape=np.linalg.inv(region.P))
    other, unit = in_other_units(model)
    change = qb.best_region(other, degree=2).mean_radius * unit / region.mean_radius - 1
    edge = f"{np.sqrt(escape.level):.2f}" if escape else "none found"
    return [*cells, edge, f"{abs(change):.1%}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES | LARGE))
    warnings.simplefilter("ignore", qb.QBWarning)
    print("| Model | States | Mean radius | Seconds | Escape, times the edge | In other units |")
    print("|---|---|---|---|---|---|")
    for name in parser.parse_args().cases or CASES:
        print(f"| {' | '.join(row(name))} |", flush=True)


if __name__ == "__main__":
    main()
