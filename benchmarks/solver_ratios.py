"""Ratios that guide the defaults: the cost of the search and of threads, and the crossover."""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable
from functools import partial

from threadpoolctl import threadpool_limits

import qbtoolbox as qb
from qbtoolbox.solvers.registry import general_solver


def best_time(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def one_solve(system: qb.QBSystem, solver: str = "structured") -> Callable[[], qb.Region]:
    return partial(qb.estimate_roa, system, 0.3 * qb.max_eps(system), solver=solver)


def main(n: int) -> None:
    system = qb.models.chain(n)
    once, search = best_time(one_solve(system), 2), best_time(partial(qb.estimate_roa, system), 2)
    print(
        f"chain {n}: one solve {once:.2f} s, whole search {search:.2f} s, ratio {search / once:.1f}"
    )

    for size in (20, n // 2, n):
        work = one_solve(qb.models.chain(size))
        default = best_time(work, 3)
        with threadpool_limits(1):
            single = best_time(work, 3)
        print(f"chain {size}: default threads / one thread = {default / single:.2f}")

    general = general_solver()
    print(f"time of {general} / time of structured, at the default gap:")
    for size in (2, 4, 6, 8, 10, 14, 20):
        systems = qb.models.chain(size), qb.models.random(size)
        ratios = [best_time(one_solve(s, general), 5) / best_time(one_solve(s), 5) for s in systems]
        print(f"  n = {size:2}: chain {ratios[0]:.2f}, random {ratios[1]:.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n", type=int, default=200)
    main(parser.parse_args().n)
