"""Holding BLAS to one thread while the toolbox computes.

NumPy, SciPy and CVXOPT each bring a thread pool, and the pools spin against each other when
calls alternate between them.
"""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_limits = ExitStack()
_users = 0


@lru_cache(maxsize=1)
def _controller(modules_loaded: int) -> ThreadpoolController:
    """Finding the pools takes milliseconds, so it is redone only after an import."""
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A context or decorator. The caller's settings return when the last user leaves."""
    global _users
    with _lock:
        if _users == 0:
            _limits.enter_context(_controller(len(sys.modules)).limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _limits.close()
