"""Holding BLAS to one thread while the toolbox computes, and how many cores it may use itself.

NumPy, SciPy and CVXOPT each bring a thread pool, and the pools spin against each other when
calls alternate between them.
"""

from __future__ import annotations

import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import lru_cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from .deadline import checkpoint

_LIMIT_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_STATES_PER_THREAD = 200  # a thread with fewer rows of a product costs more than it saves
_FEWEST_ITEMS, _MOST_THREADS = 4, 8  # for each thread of `in_threads`, and of those
_FREE_SHARE = 0.8  # of the time that threads must get; beside one other process they get 2 / 3
_PROBES, _PROBE_SECONDS = 3, 0.05  # several time slices, and again while sleeping threads wake
_REVIEW_SECONDS = 0.3  # long enough to average over such hiccups

_lock = threading.Lock()
_limits = ExitStack()
_users = 0
_callers_limit = 1  # that of the BLAS pools when the first user entered
_one_core = ContextVar("one_core", default=False)


@lru_cache(maxsize=1)
def _controller(modules_loaded: int) -> ThreadpoolController:
    """Finding the pools takes milliseconds, so it is redone only after an import."""
    return ThreadpoolController()


def _blas_limit() -> int:
    """The fewest threads of any pool. A library built without threads says nothing of a limit."""
    pools = _controller(len(sys.modules)).select(user_api="blas").lib_controllers
    serial = ("disabled", "sequential")
    counts = (p.num_threads for p in pools if getattr(p, "threading_layer", "") not in serial)
    return min(filter(None, counts), default=sys.maxsize)


def available_threads() -> int:
    """The cores that this call may use.

    It is the least of the CPU affinity, OMP_NUM_THREADS and its like, and any limit that the
    caller set through threadpoolctl. Inside `one_core` it is 1.
    """
    if _one_core.get():
        return 1
    affinity = getattr(os, "sched_getaffinity", None)
    limits = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    for name in _LIMIT_VARIABLES:
        outermost = os.environ.get(name, "").split(",")[0].strip()
        if outermost.isdecimal() and int(outermost):
            limits.append(int(outermost))
    with _lock:
        return min(*limits, _callers_limit if _users else _blas_limit())


def in_threads(work: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
    """work(item) for each, in order, with no more results waiting than there are threads."""
    if (count := min(available_threads(), len(items) // _FEWEST_ITEMS, _MOST_THREADS)) < 2:
        for item in items:
            yield work(item)
            checkpoint()
        return
    from concurrent.futures import ThreadPoolExecutor

    # A thread does not inherit how its caller treats overflow.
    quiet, waiting = lambda item: np.errstate(all="ignore")(work)(item), deque[Any]()
    with ThreadPoolExecutor(count) as pool:
        for item in items:
            waiting.append(pool.submit(quiet, item))
            if len(waiting) > count:
                yield waiting.popleft().result()
                checkpoint()
        yield from (future.result() for future in waiting)


@contextmanager
def one_core() -> Iterator[None]:
    """A context or decorator for one of many workers, which already share out the cores."""
    token = _one_core.set(True)
    try:
        yield
    finally:
        _one_core.reset(token)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A context or decorator. The caller's settings return when the last user leaves."""
    global _users, _callers_limit
    with _lock:
        if _users == 0:
            _callers_limit = _blas_limit()
            _limits.enter_context(_controller(len(sys.modules)).limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _limits.close()


class _Widened:
    """NumPy's pool at several threads, for as long as the machine really runs them.

    BLAS threads wait for each other by spinning. Beside another busy process they can be ten
    times slower than one thread.
    """

    def __init__(self, count: int) -> None:
        pools = _controller(len(sys.modules)).select(user_api="blas").lib_controllers
        # Outside the wheels from PyPI, NumPy and SciPy share one pool.
        self._pools = [pool for pool in pools if "numpy" in pool.filepath] or pools
        self.resize(count)
        if not any(_cores_at_work(count) > _FREE_SHARE * count for _ in range(_PROBES)):
            self.resize(1)
        self._since = time.perf_counter(), time.thread_time()

    def resize(self, count: int) -> None:
        for pool in self._pools:
            pool.set_num_threads(count)

    def review(self) -> None:
        wall, busy = time.perf_counter() - self._since[0], time.thread_time() - self._since[1]
        if wall > _REVIEW_SECONDS:
            self._since = time.perf_counter(), time.thread_time()
            if busy < _FREE_SHARE * wall:
                self.resize(1)


_widened = ContextVar[_Widened | None]("widened", default=None)


def _cores_at_work(count: int) -> float:
    """How many cores a burst of products gets, out of the `count` that it asks for."""
    matrix = np.ones((_STATES_PER_THREAD * count, 2 * _STATES_PER_THREAD))
    square = np.ones((2 * _STATES_PER_THREAD,) * 2)
    started, busy = time.perf_counter(), time.process_time()
    while (wall := time.perf_counter() - started) < _PROBE_SECONDS:
        matrix @ square
    return (time.process_time() - busy) / wall


@contextmanager
def blas_threads_for(states: int) -> Iterator[None]:
    """`one_blas_thread`, but NumPy's pool alone gets the free cores that so many states can use."""
    with one_blas_thread(), ExitStack() as stack:
        if states >= 2 * _STATES_PER_THREAD and (cores := available_threads()) > 1:
            widened = _Widened(min(cores, states // _STATES_PER_THREAD))
            stack.callback(widened.resize, 1)
            stack.callback(_widened.reset, _widened.set(widened))
        yield


def give_up_busy_cores() -> None:
    """Inside `blas_threads_for`, go back to one thread if this one has had to wait for a core."""
    if widened := _widened.get():
        widened.review()
