"""Draw the figures of the paper's three examples, and print its numbers beside ours."""

from __future__ import annotations

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

import qbtoolbox as qb

REYNOLDS = (120, 130, 140, 150, 160)


def compare(quantity: str, paper: str, ours: float) -> None:
    print(f"  {quantity:<58}{paper:>9}{ours:>12.6g}", flush=True)


def area(region: qb.Region) -> float:
    return np.pi * region.mean_radius**2


def two_states(out: Path) -> None:
    system = qb.models.two_state()
    sweep = qb.sweep(system, np.linspace(0.01, 0.8, 20))
    box = qb.baselines.polytopic(system, [1, 2])
    print("Two states")
    compare("largest trace", "8.3347", sweep.best.trace)
    compare("area of that ellipse", "12.8340", area(sweep.best))
    compare("area of the union", "15.9825", sweep.union.area())
    compare("end of the range of eps", "0.8", qb.max_eps(system))
    compare("polytopic: trace (ours is the largest that holds the box)", "10.604", box.trace)

    figure = Figure(figsize=(10.5, 4.6), layout="constrained")
    portrait, sizes = figure.subplots(1, 2)
    qb.plots.phase_portrait(sweep, portrait)
    portrait.add_patch(
        Rectangle((-1, -2), 2, 4, fill=False, color="#E69F00", linewidth=1.8, label="box")
    )
    qb.plots.cross_section(box, ax=portrait)
    portrait.set(xlim=(-3.7, 3.7), ylim=(-3.8, 3.8))
    qb.plots.sizes(sweep, ax=sizes)
    figure.savefig(out / "two_states.png", dpi=150)


def nine_states(out: Path, quick: bool) -> None:
    reynolds, points, shapes = (REYNOLDS[:1], 8, (1,)) if quick else (REYNOLDS, 50, (1, 3))
    figure = Figure(figsize=(10.5, 4.6), layout="constrained")
    against_eps, against_re = figure.subplots(1, 2)
    for Re in reynolds:
        system = qb.models.moehlis(Re)
        sweep = qb.sweep(system, np.linspace(0, qb.max_eps(system), points + 2)[1:-1])
        qb.plots.sizes(sweep, ax=against_eps, label=f"Re = {Re}")
    family = qb.sweep_family(qb.models.moehlis, reynolds, name="Re")
    qb.plots.sizes(family, ax=against_re, label="paper's LMI")
    print("Nine states (the paper gives no numbers)")
    for Re, region in zip(reynolds, family.regions, strict=True):
        compare(f"largest trace at Re = {Re}", "", region.trace)
    for iterations in shapes:
        label = f"quadratic constraints, {f'{iterations} shapes' if iterations > 1 else 'E = I'}"
        method = partial(qb.baselines.quadratic_constraints, iterations=iterations)
        traces = [method(qb.models.moehlis(Re)).trace for Re in reynolds]
        against_re.plot(reynolds, traces, "s--", markersize=4, label=label)
        compare(f"{label}: trace at Re = {reynolds[0]}", "", traces[0])
    against_re.legend(fontsize="small")
    against_re.set_ylim(bottom=0)
    figure.savefig(out / "nine_states.png", dpi=150)


def three_states(out: Path) -> None:
    system = qb.models.three_state()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qb.QBWarning)  # the floor on P, which the figure shows
        sweep = qb.sweep(system, np.linspace(0.01, 14, 20), control=True, objective="trace")
    # With the paper's matrices the unit cube cannot be proved, so this is a little smaller.
    cube = qb.baselines.polytopic(system, 0.9, control=True)
    roundest = qb.stabilize(system)
    print("Three states")
    compare("largest trace (P is then nearly singular)", "", sweep.best.trace)
    compare("largest mean radius", "", roundest.mean_radius)
    compare("polytopic: trace (not comparable, see docs/method.md)", "0.9927", cube.trace)

    figure = Figure(figsize=(10.5, 8.6), layout="constrained")
    sizes, *slices = figure.subplots(2, 2).ravel()
    qb.plots.sizes(sweep, ax=sizes)
    for ax, states in zip(slices, ((0, 1), (1, 2), (0, 2)), strict=True):
        qb.plots.cross_section(sweep, states, ax)
        qb.plots.cross_section(roundest, states, ax, label="largest volume", color="#CC79A7")
        qb.plots.cross_section(cube, states, ax, label="polytopic, cube of half-width 0.9")
        ax.get_legend().remove()
    figure.legend(*slices[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(out / "three_states.png", dpi=150)


def main(out: Path, quick: bool) -> None:
    out.mkdir(parents=True, exist_ok=True)
    print(f"{'paper':>69}{'ours':>12}")
    two_states(out)
    nine_states(out, quick)
    three_states(out)
    print(f"Wrote two_states.png, nine_states.png and three_states.png in {out}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("results/paper"), help="a directory")
    parser.add_argument("--quick", action="store_true", help="one Reynolds number only")
    main(**vars(parser.parse_args()))
