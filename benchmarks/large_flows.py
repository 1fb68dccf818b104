"""The table of docs/flows.md: sizes, times and memory for large sparse systems and real flows.

python benchmarks/large_flows.py [CASE ...] [--effort 2] [--cavity FILE]

Each case runs in a process of its own. The cavity's file is drivencavity__mats_NV722_Re1.mat, which
docs/development.md says where to find; by default it is sought under $QBTOOLBOX_EXTERNAL/nse.
"""

from __future__ import annotations

import argparse
import multiprocessing
import os
import resource
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits
from timing.families import grid, ring

import qbtoolbox as qb


def finite_elements(path: str, Re: float):
    terms = {"E": "M", "A": "-A/Re-L1-L2", "H": "-H", "constant": "fv+fv_diff/Re+fv_conv"}
    return qb.load(path, **terms, J="J", J_value="fp+fp_div", Re=Re)


CASES = {
    "cavity100": ("Finite-element cavity, Re = 100", lambda path: finite_elements(path, 100)),
    "cavity500": ("Finite-element cavity, Re = 500", lambda path: finite_elements(path, 500)),
    "staggered": ("`cavity(16, 400)`", lambda _: qb.models.cavity(16, 400)),
    "chain500": ("`chain(500)`", lambda _: qb.models.chain(500)),
    "chain1000": ("`chain(1000)`", lambda _: qb.models.chain(1000)),
    "chain2000": ("`chain(2000)`", lambda _: qb.models.chain(2000)),
    "ring500": ("Ring, 500 states", lambda _: ring(500, 0)),
    "grid400": ("Grid, 20 x 20", lambda _: grid(400)),
}


def product_seconds(n: int) -> float:
    """Those of one n x n product in double precision, on one thread."""
    matrix, times = np.random.default_rng(0).standard_normal((n, n)), []
    with threadpool_limits(1):
        for _ in range(5):
            start = time.process_time()
            matrix @ matrix
            times.append(time.process_time() - start)
    return min(times)


def row(case: str, path: str, effort: float) -> str:
    warnings.simplefilter("ignore", qb.QBWarning)
    (title, build), start, busy = CASES[case], time.perf_counter(), time.process_time()
    model = build(path)
    mass = getattr(model, "E", None)
    region = qb.best_region(model, shape=mass, effort=effort)
    seconds, busy = time.perf_counter() - start, time.process_time() - busy
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e6
    )
    size = region.mean_radius if mass is None else region.inscribed(mass) ** 0.5
    bands = region.certificate.data.get("bands")
    bound = "full" if bands is None else f"bands: {len(bands)}"
    products = seconds / product_seconds(model.n)
    cells = (
        title,
        model.n,
        f"{size:.4g}",
        bound,
        f"{seconds:.0f}",
        f"{busy:.0f}",
        f"{products:,.0f}",
    )
    return f"| {' | '.join(map(str, cells))} | {peak:.1f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    usual = (
        Path(os.environ.get("QBTOOLBOX_EXTERNAL", "")) / "nse" / "drivencavity__mats_NV722_Re1.mat"
    )
    parser.add_argument("cases", nargs="*", help=f"of {', '.join(CASES)}; by default all")
    parser.add_argument("--effort", type=float, default=1)
    parser.add_argument("--cavity", default=str(usual))
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(unknown)}")
    print("| Case | n | Size | Bound | Seconds | CPU seconds | In n x n products | Peak GB |")
    print("|---" * 8 + "|")
    for case in arguments.cases or CASES:
        if case.startswith("cavity") and not Path(arguments.cavity).is_file():
            print(f"{case} is skipped: there is no {arguments.cavity}", file=sys.stderr)
            continue
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            print(pool.apply(row, (case, arguments.cavity, arguments.effort)), flush=True)


if __name__ == "__main__":
    main()
