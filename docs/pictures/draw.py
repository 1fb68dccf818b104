"""Draws the manual's pictures, or only those of the examples that are named as arguments.

All but the README's come from the tutorial's code and from examples/, where NAME.py saves NAME.png.
"""

import os
import re
import runpy
import shutil
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

import qbtoolbox as qb

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
COLOURS = 256  # in a palette, which makes a file much smaller


def basin_edge(system):
    """The stable manifold of the two-state system's saddle, followed in reversed time."""
    saddle = fsolve(system.rhs, [1.5, 18], xtol=1e-12)
    values, vectors = np.linalg.eig(system.shifted(saddle).A)
    along = 1e-5 * vectors[:, np.argmin(values.real)].real

    def far(t, x):
        return np.linalg.norm(x) - 60

    far.terminal = True
    one, other = (
        solve_ivp(lambda t, x: -system.rhs(x), (0, 9), start, "LSODA", events=far, rtol=1e-10).y
        for start in (saddle + along, saddle - along)
    )
    return np.hstack([one[:, ::-1], other])


def front_picture():
    system = qb.models.two_state()
    best = [qb.best_region(system, degree=degree) for degree in (2, 4)]
    figure, ax = plt.subplots(figsize=(7, 4.4), layout="constrained")
    qb.plots.phase_portrait([qb.estimate_roa(system), *best], ax)
    ax.plot(*basin_edge(system), "k--", linewidth=1.3, label="edge of the true basin")
    ax.legend(loc="upper left", fontsize="small", framealpha=1)
    figure.savefig("region.png")


def main(*examples):
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        shutil.copytree(ROOT / "data", "data")
        if not examples:
            front_picture()
            page = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
            exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
        for name in examples or sorted(path.stem for path in ROOT.glob("examples/*.py")):
            runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
        for path in Path().glob("*.png"):
            with Image.open(path) as picture:
                small = picture.convert("RGB").quantize(
                    COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=3
                )
            small.save(HERE / path.name, optimize=True)
        os.chdir(ROOT)


if __name__ == "__main__":
    main(*sys.argv[1:])
