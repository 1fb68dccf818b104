"""Progress bars. They are silent unless a caller turns them on, and wait a second to appear."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_DELAY = 1.0  # seconds
_shown: ContextVar[bool] = ContextVar("progress_shown", default=False)


@contextmanager
def shown(wanted: bool | None = None) -> Iterator[None]:
    """Turn bars on or off for the work inside. None means: on if stderr is a terminal."""
    terminal = sys.stderr is not None and sys.stderr.isatty()
    token = _shown.set(terminal if wanted is None else wanted)
    try:
        yield
    finally:
        _shown.reset(token)


@contextmanager
def bar(description: str, total: float | None = None) -> Iterator[Any]:
    """A tqdm bar for a piece of work. Only the outermost one is drawn."""
    if not _shown.get():
        yield _Silent()
        return
    from tqdm import tqdm  # late, since most runs draw no bar

    with tqdm(desc=description, total=total, delay=_DELAY, leave=False) as meter, shown(False):
        yield meter


class _Silent:
    """Even a disabled tqdm takes a lock between processes, which a stopped worker would leak."""

    def update(self) -> None:
        pass

    def set_postfix_str(self, text: str, refresh: bool) -> None:
        pass
