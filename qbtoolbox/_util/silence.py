"""Hiding a library's warnings from this thread only.

`warnings.catch_warnings` swaps the filters of the whole process. Two threads that overlap in it
restore each other's copies, and leave every warning switched off.
"""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np


class _OwnThread:
    """Stands where a filter has its pattern for the message."""

    def __init__(self) -> None:
        self.thread: int | None = threading.get_ident()

    def match(self, message: str) -> bool:
        return self.thread == threading.get_ident()


@contextmanager
def silenced() -> Iterator[None]:
    """Ignore this thread's warnings and floating-point errors, and leave the other filters be."""
    pattern = _OwnThread()
    entry = "ignore", pattern, Warning, None, 0
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        pattern.thread = None  # another thread may have copied the filters meanwhile
        with suppress(ValueError):
            filters.remove(entry)
