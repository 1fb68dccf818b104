"""The command sweep."""

from __future__ import annotations

import math
import multiprocessing
import signal
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._util import arrays
from .._util.arrays import Array
from .._util.deadline import Deadline
from .._util.errors import InfeasibleError, InputError, SolverError
from .._util.rounding import down
from ..io.files import save
from ..io.reading import Reading
from ..lmi.formulation import Formulation, Request
from ..lmi.sweeps import sweep, sweep_family, sweep_jobs
from ..models.integrals import first_integrals, may_conserve
from ..results.region import OBJECTIVE_SIZES, Region
from ..results.sweep import FAILED, RESERVED, Sweep
from ..systems.limits import limits_about
from ..systems.system import QBSystem
from . import exits, output, paper, pictures, solving, sources
from .values import whole

_DEFAULT_POINTS = 20


def run(arguments: Any) -> int:
    """Sweep, save whatever finished, and report."""
    name, values = arguments.over or ("eps", None)
    # A family may count with its parameter, as chain does with n.
    values = values and [*map(whole, values)]
    reading = _first_reading(arguments, name, values) if values else sources.read_system(arguments)
    output.require_writable(arguments, [arguments.model], "out", "csv", "plot")
    states = pictures.chosen_states(arguments, reading.loaded)
    if values and arguments.eps and len(arguments.eps) > 1:
        raise InputError("With --over, give one --eps for all points, or none to search at each.")
    best = _takes_best(reading, arguments)

    def family(value: float) -> Any:
        return sources.read_system(arguments, **{name: value}).loaded

    label = f"model_{name}" if name in RESERVED else name  # equations may have an eps of their own

    shared = ("control", "objective", "decay", "input_limit", "solver", "tol", "time_limit")
    options = {key: getattr(arguments, key) for key in shared}
    with _workers(arrays.count("jobs", arguments.jobs)) as executor:
        options |= {"executor": executor, "solver_options": dict(arguments.solver_option)}
        if best:
            result = _best_sweep(family, label, values, arguments, executor)
        elif values:
            eps = arguments.eps and arguments.eps[0]
            result = sweep_family(family, values, name=label, eps=eps, **options)
        else:
            result = sweep(
                reading.loaded, arguments.eps or _default_grid(reading.loaded, arguments), **options
            )

    if arguments.out:
        save(arguments.out, result, format=arguments.format)
    if arguments.csv:
        result.to_csv(arguments.csv)
    if arguments.plot:
        pictures.save_sweep(arguments.plot, result, states)
    union, union_line = _union(result)
    record = {
        "model": output.model_record(reading),
        "parameter": result.parameter,
        "points": result.table(),
        "regions": [output.region_record(region) for region in result.regions],
        "best": output.region_record(result.best),
        "union": union,
        "interrupted": result.interrupted,
    }
    lines = [
        *output.model_lines(arguments, reading),
        "",
        *[f"The best {'feedback' if arguments.control else 'region'} at each value:"] * best,
        *_table_lines(result, arguments),
        *union_line,
    ]
    output.emit(
        arguments, record, lines + output.wrote_lines(arguments.out, arguments.csv, arguments.plot)
    )
    if result.interrupted:
        raise KeyboardInterrupt
    if result.best is None:
        failed = [point for point in result.points if point.status == FAILED]
        raise (
            SolverError(failed[0].message) if failed else InfeasibleError(result.points[0].message)
        )
    return exits.DONE


def _first_reading(arguments: Any, name: str, values: list[float]) -> Reading:
    """The model at the first value that has one. Some may have no equilibrium."""
    failures = []
    for value in values[:: max(len(values) // _DEFAULT_POINTS, 1)]:
        try:
            return sources.read_system(arguments, **{name: value})
        except InputError as error:
            failures.append(error)
    raise failures[0]


def _takes_best(reading: Reading, arguments: Any) -> bool:
    """Whether each point gets the best region: on request, or where the paper's LMI has none."""
    system, what = reading.loaded, paper.obstacle(reading, arguments)
    if arguments.over and not what and may_conserve(system):
        laws = first_integrals(system, arguments.control, system.center)
        what = paper.CONSERVING if laws and not paper.insisted(arguments) else None
    asked = "--best" if arguments.best else output.first_given(arguments, "degree", "effort")
    if not (what or asked):
        return False
    reason = f"The paper's LMI cannot serve {what}" if what else f"{asked} does without the LMI"
    if not arguments.over:
        raise InputError(
            f"{reason}, so there is no eps to sweep. Vary a parameter with --over NAME=VALUES, or "
            "get one region from qbtoolbox roa."
        )
    if flag := paper.insisted(arguments) or (
        arguments.objective == "trace" and "--objective trace"
    ):
        raise InputError(f"{reason}, so {flag} has no meaning. Leave it out.")
    return True


@dataclass(frozen=True)
class _Best:
    """One point of a sweep of best regions, which a worker can be sent."""

    call: Callable[[Any], Region]
    model: Any
    objective: str

    def region(self, eps: float | None) -> Region:
        with output.notes_raised():  # the table has them
            region = self.call(self.model)
        if region.status == "interrupted":
            raise KeyboardInterrupt
        return region


def _best_sweep(family: Any, name: str, values: Any, arguments: Any, executor: Any) -> Sweep:
    control, limit = arguments.control, arguments.input_limit
    arrays.number("decay", arguments.decay, zero_ok=True)
    Deadline.after(arguments.time_limit)  # a bad value is refused once, and not at each point
    if flag := output.first_given(
        arguments, *(["degree", "constraint"] if control else ["input_limit"])
    ):
        raise InputError(f"{flag} {'cannot go with' if control else 'needs'} --control.")

    def prepared(value: float) -> _Best:
        model = family(value)
        if control and not model.m:
            raise InputError("The system has no inputs. Leave --control out.")
        limits_about(limit, model.input_center, model.input_names)
        return _Best(solving.best_call(arguments, model), model, arguments.objective or "volume")

    return sweep_jobs(prepared, values, name, executor)


@contextmanager
def _workers(jobs: int) -> Iterator[Executor | None]:
    """A pool whose workers leave Ctrl-C to this process, and do not outlast the sweep."""
    if jobs == 1:
        yield None
        return
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _ignore_interrupts)
    others = set(multiprocessing.active_children())
    try:
        yield pool
    finally:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        pool.shutdown(cancel_futures=True)


def _ignore_interrupts() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _default_grid(system: QBSystem, arguments: Any) -> Array:
    request = Request.checked(system, arguments.control, arguments.objective, arguments.decay)
    typical, end = Formulation(request).range.search_span(thorough=True)
    if math.isfinite(end):
        return np.linspace(0, end, _DEFAULT_POINTS + 2)[1:-1]
    return np.geomspace(0.01, 100, _DEFAULT_POINTS) * (typical if math.isfinite(typical) else 1)


def _union(result: Sweep) -> tuple[dict[str, float] | None, list[str]]:
    if result.parameter != "eps" or result.best is None:
        return None, []
    if result.best.system.n == 2:
        area = result.union.area()
        return {"area": area}, [f"Union: area {down(area)}"]
    volume, error = result.union.volume()
    return {"volume": volume, "volume_error": error}, [
        f"Union: volume {volume:.4g} +/- {error:.1g} (an estimate)"
    ]


def _cell(name: str, value: Any) -> str:
    if not isinstance(value, float):
        return "" if value is None else str(value)
    return down(value) if name in OBJECTIVE_SIZES.values() else f"{value:.6g}"


def _table_lines(result: Sweep, arguments: Any) -> Iterator[str]:
    rows = result.table()
    for row, region in zip(rows, result.regions, strict=True):
        if region is not None and region.gap is None and region.solver is not None:
            row["gap"] = "unknown"
    shown = (name for name in rows[0] if name not in ("message", "estimate", "assumptions"))
    columns = [name for name in shown if any(row[name] is not None for row in rows)]
    yield "".join(name.rjust(13) for name in columns)
    for row in rows:
        yield "".join(_cell(name, row[name]).rjust(13) for name in columns).rstrip()
    regions = [*filter(None, result.regions)]
    yield from output.assumption_lines(dict.fromkeys(a for r in regions for a in r.assumptions))
    told = [p.message for p in result.points if p.message and p.status != "infeasible"]
    if any(region.measured for region in regions):
        told.append("The mean radius of a region that is no ellipsoid is an estimate.")
    yield from output.note_lines(dict.fromkeys(told), arguments)
    if (best := result.best) is not None:
        value = next(point.value for point in result.points if point.region is best)
        yield from ("", f"Best, at {result.parameter} = {value:.6g}:", *output.size_lines(best))
