"""Time this tree beside a release, case by case, each run in a process of its own.

    git worktree add ../release 779a3bf
    python benchmarks/against_release.py ../release                  # all but the long cases
    python benchmarks/against_release.py ../release "chain 1000"     # those whose name has this

A ratio above 1 favours this tree. Cases use only the public interface.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from timing.families import member

import qbtoolbox as qb

TREE = Path(__file__).resolve().parents[1]
Work = Callable[[], Any]
_REPEAT_FOR, _MOST_REPEATS = 1.5, 7  # seconds; a short case is repeated, and its best time counts
_CHAIN_EPS = 0.2  # 0.3 max_eps for every long chain, which the release needs minutes to find


def one_solve(family: str, n: int, eps: float | None = None, seed: int = 0, **options: Any) -> Work:
    system = member(family, n, seed)
    return partial(qb.estimate_roa, system, eps or 0.3 * qb.max_eps(system), **options)


def synthesis_search(unstable: int, inputs: int) -> Work:
    """chain(100), shifted to have so many unstable modes, with random inputs limited to 5."""
    chain = qb.models.chain(100)
    rates = np.sort(np.linalg.eigvals(chain.A).real)[::-1]
    A = chain.A - rates[unstable - 1 : unstable + 1].mean() * np.eye(chain.n)
    B = np.random.default_rng(0).standard_normal((chain.n, inputs))
    return partial(qb.stabilize, qb.QBSystem(A, chain.H, B), input_limit=5)


def reshaping(family: str, n: int, eps: float) -> Work:
    paper = qb.estimate_roa(getattr(qb.models, family)(n), eps, objective="volume")
    return partial(qb.enlarge, paper, "volume")


def best(family: str, n: int) -> Work:
    return partial(qb.best_region, getattr(qb.models, family)(n))


def chain_volume(n: int) -> Work:
    return one_solve("chain", n, _CHAIN_EPS, objective="volume")


@dataclass(frozen=True)
class Run:
    """`prepare` is not timed, and returns the call that is."""

    prepare: Callable[[], Work]
    threads: int = 1
    release: bool = False


@dataclass(frozen=True)
class Case:
    """`ours` against a `baseline`, which by default is the same call in the release."""

    ours: Run
    baseline: Run | None = None
    long: bool = False  # it runs only if it is asked for by name

    @property
    def runs(self) -> tuple[Run, Run]:
        return self.baseline or replace(self.ours, release=True), self.ours


def run(prepare: Callable[..., Work], *arguments: Any, **options: Any) -> Run:
    return Run(partial(prepare, *arguments, **options))


def two_cores(single: Run, long: bool = False) -> Case:
    return Case(replace(single, threads=2), single, long)


def chain_max_eps(n: int, long: bool = False) -> Case:
    ours = Run(lambda: partial(qb.max_eps, qb.models.chain(n)))
    return Case(ours, run(chain_volume, n), long)


CASES = {
    **{
        f"sparse: {family} {n}": Case(run(one_solve, family, n))
        for family in ("chain", "burgers", "lorenz96", "ring", "grid")
        for n in (60, 100, 200)
    },
    **{f"sparse: ring 200, seed {k}": Case(run(one_solve, "ring", 200, seed=k)) for k in (1, 2, 3)},
    "dense: random 100": Case(run(one_solve, "random", 100, eps=0.92)),
    **{
        f"small: {family} {n}, against CVXOPT": Case(
            run(one_solve, family, n), run(one_solve, family, n, solver="cvxopt")
        )
        for family in ("chain", "random")
        for n in (12, 18)
    },
    "search: Moehlis, volume": Case(
        Run(lambda: partial(qb.estimate_roa, qb.models.moehlis(), objective="volume"))
    ),
    "search: synthesis, 4 unstable modes, 2 inputs": Case(run(synthesis_search, 4, 2)),
    "search: synthesis, 10 unstable modes, 10 inputs": Case(run(synthesis_search, 10, 10)),
    "reshaping: chain 100": Case(run(reshaping, "chain", 100, 0.25)),
    "reshaping: random 100": Case(run(reshaping, "random", 100, 1.2)),
    "two cores, against one: reshaping random 100": two_cores(run(reshaping, "random", 100, 1.2)),
    "best_region: random 200, against the release's reshaping of random 100": Case(
        run(best, "random", 200), replace(run(reshaping, "random", 100, 1.2), release=True)
    ),
    "two cores, against one: best_region on chain 500": two_cores(run(best, "chain", 500), True),
    "volume: chain 500": Case(run(chain_volume, 500)),
    "two cores, against one: chain 100": two_cores(run(chain_volume, 100)),
    "two cores, against one: chain 500": two_cores(run(chain_volume, 500)),
    "max_eps, against one solve: chain 500": chain_max_eps(500),
    "max_eps, against one solve: chain 1000": chain_max_eps(1000, long=True),
    "two cores, against one: chain 1000": two_cores(run(chain_volume, 1000), long=True),
    "volume: chain 1000": Case(run(chain_volume, 1000), long=True),
    "volume: chain 2000": Case(run(chain_volume, 2000), long=True),
}


def peak_megabytes() -> float:
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset / 1e6
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def described(result: Any) -> str:
    """The size that was asked for, and the gap."""
    if isinstance(result, float):
        return f"{result:.6g}"
    trace = getattr(result, "objective", None) == "trace"
    size = f"trace {result.trace:.6g}" if trace else f"mean radius {result.mean_radius:.6g}"
    gap = getattr(result, "gap", None)
    return size if gap is None else f"{size}, gap {gap:.1e}"


def measure_here(chosen: Run) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    for n in (4, 30):  # so that nobody is charged for imports
        qb.estimate_roa(qb.models.chain(n), _CHAIN_EPS)
    work, times = chosen.prepare(), list[float]()
    while sum(times) < _REPEAT_FOR and len(times) < _MOST_REPEATS:
        started = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - started)
    return {"seconds": min(times), "result": described(result), "megabytes": peak_megabytes()}


def measure(name: str, side: int, release: Path) -> dict[str, Any]:
    chosen = CASES[name].runs[side]
    variables = ("OMP", "OPENBLAS", "MKL")
    environment = {f"{prefix}_NUM_THREADS": str(chosen.threads) for prefix in variables}
    environment["PYTHONPATH"] = str(release if chosen.release else TREE)
    command = [sys.executable, __file__, str(release), name, "--side", str(side)]
    done = subprocess.run(command, env=os.environ | environment, stdout=subprocess.PIPE, text=True)
    if done.returncode:
        return {"seconds": np.nan, "result": "failed", "megabytes": np.nan}
    return json.loads(done.stdout.splitlines()[-1])


def main(release: Path, names: list[str]) -> None:
    print("| Case | Baseline, s | This tree, s | Ratio | Baseline's result | Ours | Peak MB |")
    print("|---" * 7 + "|")
    known: dict[tuple[Any, ...], dict[str, Any]] = {}  # a run that two cases share is made once
    for name in names:
        records = []
        for side, chosen in enumerate(CASES[name].runs):
            key = repr(chosen.prepare), chosen.threads, chosen.release
            known[key] = known.get(key) or measure(name, side, release)
            records.append(known[key])
        old, new = records
        print(
            f"| {name} | {old['seconds']:.3g} | {new['seconds']:.3g} "
            f"| {old['seconds'] / new['seconds']:.2f} | {old['result']} | {new['result']} "
            f"| {old['megabytes']:.0f}, {new['megabytes']:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="Cases:\n" + "\n".join(f"  {n}{' (long)' * c.long}" for n, c in CASES.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("release", type=Path, help="a checkout of the release")
    parser.add_argument("cases", nargs="*", help="parts of names; a long case needs its size")
    parser.add_argument("--side", type=int, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.side is not None:
        print(json.dumps(measure_here(CASES[given.cases[0]].runs[given.side])))
        sys.exit()
    if not (given.release / "qbtoolbox").is_dir():
        parser.error(f"{given.release} has no qbtoolbox folder. Give a checkout of the release.")
    wanted = [
        name
        for name, case in CASES.items()
        for part in given.cases or [""]
        if part in name and (not case.long or part.endswith(name.split()[-1]))
        if not part[-1:].isdigit() or f"{part}0" not in name
    ]
    if not wanted:
        parser.error("No case has such a name. --help lists them.")
    main(given.release.resolve(), list(dict.fromkeys(wanted)))
