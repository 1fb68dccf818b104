"""The tables of best_region: sizes beside the paper's, times, and the effect of other units.

python benchmarks/best_regions.py [ellipsoids] [curved] [hard]
"""

from __future__ import annotations

import argparse
import time
import warnings

import fields
import hard_systems
import numpy as np

import qbtoolbox as qb
from qbtoolbox.linalg.spectra import least_stable
from qbtoolbox.systems.units import Units

MODELS = qb.models
ELLIPSOIDS = {
    "Two states": MODELS.two_state,
    "Liao's three states": MODELS.liao_three_state,
    "Moehlis, Re = 400": lambda: MODELS.moehlis(400),
    "Lorenz, rho = 20": lambda: fields.lorenz(20),
    "Two states, Euler step 0.01": lambda: fields.euler(MODELS.two_state(), 0.01),
    "Liao's, Euler step 0.05": lambda: fields.euler(MODELS.liao_three_state(), 0.05),
    "Burgers with a free end, 50 states": fields.boundary_burgers,
    "`random(50)`": lambda: MODELS.random(50),
    "`random(100)`": lambda: MODELS.random(100),
    "`chain(100)`": lambda: MODELS.chain(100),
}
VAN_DER_POL, SWING = "x' = -y; y' = x + (x^2 - 1) y", "a'' = 0.5 - sin(a) - 0.2 a'"
CURVED = {
    "Two states": (MODELS.two_state, "radius", (2, 4)),
    "Liao's three states": (MODELS.liao_three_state, "radius", (2, 4)),
    "Moehlis, Re = 400": (lambda: MODELS.moehlis(400), "radius", (2, 4)),
    "Van der Pol, reversed": (lambda: qb.from_equations(VAN_DER_POL), "area", (2, 4)),
    "Swing equation": (lambda: qb.from_equations(SWING), "area", (2, 4)),
    "`x' = -x + x^3`": (lambda: qb.from_equations("x' = -x + x^3"), "radius", (2,)),
    "Measles, conserved population": (fields.measles, "mean_radius", (2,)),
    "Chafee-Infante, 20 points": (fields.chafee_infante, "mean_radius", (2,)),
}


def timed(call, *arguments, **options):
    started = time.perf_counter()
    return call(*arguments, **options), time.perf_counter() - started


def change_in_other_units(system: qb.QBSystem, region: qb.Region, seed: int = 0) -> float:
    """With each state, and time, in a unit up to 1e6 times larger or smaller."""
    *states, unit_of_time = 10 ** np.random.default_rng(seed).uniform(-6, 6, system.n + 1)
    units = Units(np.array(states), np.ones(system.m), 1.0 if system.discrete else unit_of_time)
    other = qb.best_region(units.scaled(system))
    return abs(other.mean_radius * np.exp(np.log(states).mean()) / region.mean_radius - 1)


def ellipsoids() -> None:
    print("| System | Paper's LMI | `best_region` | Ratio | Seconds | Change in other units |")
    print("|---|---|---|---|---|---|")
    for name, build in ELLIPSOIDS.items():
        system = build()
        paper = qb.estimate_roa(system, objective="volume").mean_radius
        region, seconds = timed(qb.best_region, system)
        cells = f"{paper:.3g} | {region.mean_radius:.4g} | {region.mean_radius / paper:.1f}"
        change = change_in_other_units(system, region)
        print(f"| {name} | {cells} | {seconds:.1f} | {change:.2%} |", flush=True)


def curved() -> None:
    print("| Model | Measure | Degree 2 | Seconds | Degree 4 | Seconds |")
    print("|---|---|---|---|---|---|")
    for name, (build, measure, degrees) in CURVED.items():
        cells, objective = [], "radius" if measure == "radius" else "volume"
        for degree in degrees:
            region, seconds = timed(qb.best_region, build(), objective=objective, degree=degree)
            size = np.pi * region.mean_radius**2 if measure == "area" else getattr(region, measure)
            cells += [f"{size:.4g}", f"{seconds:.1f}"]
        cells += [""] * (4 - len(cells))
        print(f"| {name} | {measure.replace('_', ' ')} | {' | '.join(cells)} |", flush=True)


def hard(seeds: int = 200) -> None:
    """How many of the stable hard systems get a region that passes the check."""
    stable = served = 0
    for case in map(hard_systems.case, range(seeds)):
        if least_stable(case.even.A, case.even.discrete)[1] < 0:
            stable += 1
            try:
                served += qb.verify(qb.best_region(case.system), exact=case.system.n <= 8).ok
            except qb.QBError as error:
                print(f"{case}: {error}", flush=True)
    print(f"{served} of {stable} stable systems have a region")


if __name__ == "__main__":
    tables = {table.__name__: table for table in (ellipsoids, curved, hard)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", choices=[*tables, []])
    warnings.simplefilter("ignore", qb.QBWarning)
    for chosen in parser.parse_args().tables or ("ellipsoids", "curved"):
        tables[chosen]()
        print()
