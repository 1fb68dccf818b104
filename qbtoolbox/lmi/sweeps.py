"""Solving at many values of eps, or for many systems, here or on any executor."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, Executor, Future
from contextlib import closing
from dataclasses import dataclass, replace
from queue import SimpleQueue
from typing import Any, Protocol, TypeAlias

import numpy as np

from .._util import arrays
from .._util import progress as bars
from .._util.errors import InfeasibleError, InputError, QBWarning, SolverError
from .._util.messages import Message
from .._util.threads import one_core
from ..results.region import Region
from ..results.sweep import FAILED, INFEASIBLE, PENDING, SOLVED, Sweep, SweepPoint, parameter_name
from ..systems.system import QBSystem
from .formulation import Request
from .optimiser import Optimiser


class Job(Protocol):
    """What is solved at one point. It must pickle, to be sent to a worker."""

    @property
    def objective(self) -> str: ...

    def region(self, eps: float | None) -> Region: ...


# The parameter's value; what to solve, or why that could not be set up; and eps.
Task: TypeAlias = tuple[float, Job | Exception, float | None]


def sweep(
    system: QBSystem,
    eps_values: Any,
    control: bool = False,
    executor: Executor | None = None,
    *,
    objective: str | None = None,
    decay: float = 0.0,
    input_limit: Any = None,
    solver: str = "auto",
    tol: float | None = None,
    time_limit: float | None = None,
    solver_options: Mapping[str, Any] | None = None,
    progress: bool | None = None,
) -> Sweep:
    """`estimate_roa`, or with `control` `stabilize`, at each eps.

    An infeasible or failed point is kept as such, and the sweep goes on. Ctrl-C returns what has
    finished, with `interrupted` set.

    Parameters
    ----------
    system : QBSystem
    eps_values : (k,) array
    control : bool
        Whether to design a feedback at each point.
    executor : concurrent.futures.Executor or dask Client, optional
        It solves the points side by side.
    objective, decay, input_limit, solver, tol, time_limit, solver_options
        As in the two functions. `time_limit` is for each point.
    progress : bool, optional
        Whether to show a bar. By default, if stderr is a terminal.

    Returns
    -------
    Sweep

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> sweep = qb.sweep(qb.models.two_state(), [0.3, 2.0])
    >>> [point.status for point in sweep.points]
    ['solved', 'infeasible']
    """
    request = Request.checked(system, bool(control), objective, decay, input_limit)
    job = _Paper(Optimiser.checked(request, solver, tol, time_limit, solver_options))
    values = [arrays.number("Each eps", eps) for eps in _values("eps_values", eps_values)]
    return _run("eps", [(eps, job, eps) for eps in values], executor, progress)


def sweep_family(
    family: Callable[[Any], QBSystem],
    values: Any,
    control: bool = False,
    executor: Executor | None = None,
    *,
    name: str = "parameter",
    eps: float | None = None,
    objective: str | None = None,
    decay: float = 0.0,
    input_limit: Any = None,
    solver: str = "auto",
    tol: float | None = None,
    time_limit: float | None = None,
    solver_options: Mapping[str, Any] | None = None,
    progress: bool | None = None,
) -> Sweep:
    """As `sweep`, for the system ``family(value)`` at each value, such as a Reynolds number.

    Parameters
    ----------
    family : function
        From a value to a QBSystem. It runs in this process, so a lambda will do with any executor.
        A value at which it raises is a failed point, unless all are.
    values : (k,) array
    name : str
        The parameter's, for the table and for pictures.
    eps : float, optional
        One for all points. By default each gets its own search.
    control, executor, progress
        As in `sweep`.
    objective, decay, input_limit, solver, tol, time_limit, solver_options
        As in `estimate_roa` and `stabilize`.

    Returns
    -------
    Sweep

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> sweep = qb.sweep_family(lambda a: qb.QBSystem([[-a]], [[1]]), [1, 2], name="a", eps=1)
    >>> [round(region.radius, 2) for region in sweep.regions]
    [1.0, 1.73]
    """
    if not callable(family):
        raise InputError("family must be a function from a value to a QBSystem.")
    eps = None if eps is None else arrays.number("eps", eps)

    def prepared(value: float) -> Job:
        request = Request.checked(family(value), bool(control), objective, decay, input_limit)
        return _Paper(Optimiser.checked(request, solver, tol, time_limit, solver_options))

    return _run(parameter_name(name), _tasks(prepared, values, eps), executor, progress)


def sweep_jobs(prepared: Callable[[Any], Job], values: Any, name: str, executor: Any) -> Sweep:
    """As `sweep_family`, where each point solves something other than the paper's LMI."""
    return _run(parameter_name(name), _tasks(prepared, values, None), executor, None)


@dataclass(frozen=True)
class _Paper:
    optimiser: Optimiser

    @property
    def objective(self) -> str:
        return self.optimiser.request.objective

    def region(self, eps: float | None) -> Region:
        return self.optimiser.region(eps)


def _tasks(prepared: Callable[[Any], Job], values: Any, eps: float | None) -> list[Task]:
    tasks: list[Task] = []
    for value in _values("values", values):
        try:
            tasks.append((float(value), prepared(value), eps))
        except Exception as error:  # the user's function may raise anything
            tasks.append((float(value), error, eps))
    return tasks


def _values(name: str, values: Any) -> list[Any]:
    """The numbers of a sequence. Whole numbers stay so, since a family may count with them."""
    values = list(values) if isinstance(values, Iterator) else values
    array = arrays.real_array(name, values)
    if not array.size or array.squeeze().ndim > 1:
        raise InputError(f"{name} must be a list of one or more numbers.")
    return np.ravel(values).tolist()


def _run(parameter: str, tasks: Sequence[Task], executor: Any, progress: bool | None) -> Sweep:
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError("executor must be a concurrent.futures.Executor or a dask Client.")
    ready = [job for _, job, _ in tasks if not isinstance(job, Exception)]
    if not ready and isinstance(tasks[0][1], Exception):
        raise tasks[0][1]
    points = [SweepPoint(value) for value, _, _ in tasks]
    results = _here(tasks) if executor is None else _on(executor, tasks)
    with (
        bars.shown(progress),
        bars.bar(f"sweep over {parameter}", len(tasks)) as meter,
        closing(results),
    ):
        try:
            for index, point in results:
                points[index] = point
                meter.update()
        except KeyboardInterrupt:
            _warn("The sweep was interrupted. It holds the points that had finished.")
        else:
            if any(point.status == PENDING for point in points):
                _warn(
                    "The executor cancelled some points. The sweep holds those that had finished."
                )
    if failed := [point for point in points if point.status == FAILED]:
        _warn(f"{len(failed)} of {len(points)} points failed. The first: {failed[0].message}")
    for note in dict.fromkeys(
        note for point in points if point.region for note in point.region.notes
    ):
        _warn(note)
    return Sweep(parameter, ready[0].objective, tuple(points))


def _warn(message: str) -> None:
    warnings.warn(message, QBWarning, stacklevel=4)


def _here(tasks: Sequence[Task]) -> Generator[tuple[int, SweepPoint], None, None]:
    yield from enumerate(map(_solve, tasks))


def _on(executor: Executor, tasks: Sequence[Task]) -> Generator[tuple[int, SweepPoint], None, None]:
    futures: dict[Future[SweepPoint], int] = {}
    # `as_completed` never hears of a future that is cancelled by an executor's shutdown.
    finished: SimpleQueue[Future[SweepPoint]] = SimpleQueue()
    try:
        for index, task in enumerate(tasks):
            if isinstance(task[1], Exception):
                yield index, _solve(task)
                continue
            try:
                future = executor.submit(_solve_as_worker, task)
            except Exception as error:  # it is shut down or broken
                yield index, _failed(task[0], "The executor refused the point", error)
            else:
                futures[future] = index
                future.add_done_callback(finished.put)
        for _ in futures:
            future = finished.get()
            value, job, _eps = tasks[futures[future]]
            try:
                point = future.result()
            except CancelledError:
                continue
            except Exception as error:  # a worker that dies must not cost the finished points
                point = _failed(value, "The worker failed", error)
            if point.region is not None and isinstance(job, _Paper):
                # Share the one system, not a copy from each worker.
                shared = replace(point.region, system=job.optimiser.request.system)
                point = replace(point, region=shared)
            yield futures[future], point
    finally:
        for future in futures:
            future.cancel()


def _solve_as_worker(task: Task) -> SweepPoint:
    with one_core():
        return _solve(task)


def _solve(task: Task) -> SweepPoint:
    value, job, eps = task
    if isinstance(job, Exception):
        return _failed(value, "Setting up the system failed", job)
    try:
        region = job.region(eps)
    except InfeasibleError as error:
        return SweepPoint(value, INFEASIBLE, message=Message("{}", error))
    except SolverError as error:
        return SweepPoint(value, FAILED, message=Message("{}", error))
    except Exception as error:  # such as running out of memory, which costs only this point
        return _failed(value, "The solve failed", error)
    return SweepPoint(value, SOLVED, region, Message(" ").join(region.notes))


def _failed(value: float, what: str, error: Exception) -> SweepPoint:
    return SweepPoint(
        value, FAILED, message=Message("{} with {}: {}", what, type(error).__name__, error)
    )
