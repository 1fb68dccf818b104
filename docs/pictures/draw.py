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
from PIL import Image

import qbtoolbox as qb

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
COLOURS = 256  # in a palette, which makes a file much smaller


def run_page(path):
    """The names that a page's code defines."""
    page, names = (ROOT / path).read_text(encoding="utf-8"), {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    return names


def front_picture():
    """The paper's example, and the pendulum of the README's code."""
    names = run_page("README.md")
    system = names["region"].system
    whole = qb.best_region(system, degree="auto", bounds=[(-10, 10)] * 2)
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.6), layout="constrained")
    qb.plots.phase_portrait([qb.estimate_roa(system), names["region"], whole], left)
    qb.plots.phase_portrait(names["basin"], right)
    left.set_title("The paper's example")
    right.set_title("A pendulum whose input saturates")
    figure.savefig("region.png")


def main(*examples):
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        shutil.copytree(ROOT / "data", "data")
        if not examples:
            front_picture()
            run_page("docs/tutorial.md")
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
