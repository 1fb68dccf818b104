"""Time the structured solver, general solvers and both baselines against the number of states.

Every case is one solve at eps = 0.3 max_eps, on one thread, to the same gap, in its own process.
Results are written as they come. Running the same command again resumes.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from timing import cases, report
from timing.cases import Case
from timing.runner import Results, run_case, seconds

import qbtoolbox as qb


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes only: about two minutes")
    parser.add_argument("--out", type=Path, default=Path("results/timing"), help="a directory")
    parser.add_argument("--families", nargs="*", choices=cases.FAMILIES, default=cases.FAMILIES[:5])
    parser.add_argument("--model", action="append", default=[], help="add a model file of your own")
    parser.add_argument("--sizes", nargs="+", type=int)
    parser.add_argument("--methods", nargs="+", choices=cases.METHODS)
    parser.add_argument("--objective", choices=("trace", "volume"), default="trace")
    parser.add_argument("--gap", type=float, default=1e-3)
    parser.add_argument(
        "--time-cap", type=float, help="seconds for a case (default: 300, or 15 if quick)"
    )
    parser.add_argument("--memory-cap", type=float, default=6000, help="megabytes for a case")
    arguments = parser.parse_args()
    arguments.time_cap = arguments.time_cap or (15 if arguments.quick else 300)
    return arguments


def series(arguments: argparse.Namespace) -> Iterator[list[Case]]:
    """For each family and method that can run here, its cases in rising size."""
    own = {str(Path(path).resolve()): [_states(path)] for path in arguments.model}
    missing = set()
    for family in (*arguments.families, *own):
        for method in arguments.methods or cases.default_methods(family):
            if (reason := cases.why_missing(method)) is None:
                sizes = (
                    own.get(family)
                    or arguments.sizes
                    or cases.default_sizes(family, method, arguments.quick)
                )
                yield [
                    Case(family, n, method, arguments.objective, arguments.gap)
                    for n in sorted(sizes)
                ]
            elif method not in missing:
                missing.add(method)
                print(f"{method} is left out: {reason}")


def _states(path: str) -> int:
    system = qb.load(path)
    if not isinstance(system, qb.QBSystem):
        raise qb.InputError(f"{path} holds a result. Give a model.")
    return system.n


def hopeless(case: Case, previous: dict[str, Any] | None, time_cap: float) -> bool:
    """Whether the size before, at the mildest plausible growth, puts this one past a cap."""
    if previous is None or previous["status"] in (
        "failed",
        "failed the check",
        "crashed",
        "refused",
    ):
        return False
    if previous["status"] != "ok":
        return True
    power = 2 if case.method in cases.STRUCTURED else 4
    return seconds(previous) * (case.n / previous["n"]) ** power > time_cap


def stands(row: dict[str, Any] | None, arguments: argparse.Namespace) -> bool:
    """Whether an earlier row can be kept. One that met a cap is run again under a higher cap."""
    if row is None or row["status"] == "crashed":
        return False
    capped = row["status"] in ("timed out", "out of memory", "skipped")
    raised = arguments.time_cap > row["time_cap_s"] or arguments.memory_cap > row["memory_cap_mb"]
    return not (capped and raised)


def main(arguments: argparse.Namespace) -> None:
    plan = list(series(arguments))
    arguments.out.mkdir(parents=True, exist_ok=True)
    results = Results(arguments.out / "timings.csv")
    caps = {"time_cap_s": arguments.time_cap, "memory_cap_mb": arguments.memory_cap}
    for run in plan:
        previous, fresh = None, False
        for case in run:
            if not stands(row := results.find(case), arguments):
                skip = hopeless(case, previous, arguments.time_cap)
                found = {"status": "skipped"} if skip else run_case(case, *caps.values())
                row, fresh = results.record(case, found | caps), True
                outcome = (
                    f"{seconds(row):.3g} s, gap {row['gap_reached']:.1e}"
                    if row["status"] == "ok"
                    else row["status"]
                )
                print(
                    f"{Path(case.family).name} {case.n} {case.method}: {outcome} "
                    f"{row['note'] or ''}",
                    flush=True,
                )
            previous = row
        if fresh:
            report.draw(results.rows, arguments.out / "timings.png")
    print(
        "",
        *report.summary(results.rows),
        f"\nWrote timings.csv and timings.png in {arguments.out}",
        sep="\n",
    )


if __name__ == "__main__":
    try:
        main(parse())
    except (qb.QBError, OSError) as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit("Interrupted. The same command resumes.")
