"""Progress bars. They appear after two seconds, in a terminal or a notebook, never in a pipe."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_DELAY = 2.0  # seconds
_shown: ContextVar[bool | None] = ContextVar("progress_shown", default=None)
_drawn: ContextVar[Any] = ContextVar("progress_drawn", default=None)


@contextmanager
def shown(wanted: bool | None = None) -> Iterator[None]:
    """Turn bars on or off for the work inside. None means: on if somebody is watching."""
    token = _shown.set(wanted)
    try:
        yield
    finally:
        _shown.reset(token)


@contextmanager
def bar(description: str, total: float | None = None) -> Iterator[Any]:
    """A tqdm bar for a piece of work. Only the outermost is drawn, and the others keep it alive."""
    if _drawn.get() is not None or not (_watched() if _shown.get() is None else _shown.get()):
        yield _Inner()
        return
    from tqdm import tqdm  # late, since most runs draw no bar

    form = None if total else "{desc}: {elapsed}{postfix}"
    with tqdm(
        desc=description, total=total, delay=_DELAY, leave=False, miniters=0, bar_format=form
    ) as meter:
        token = _drawn.set(meter)
        try:
            yield meter
        finally:
            _drawn.reset(token)


def tick() -> None:
    """Let the bar's clock move on."""
    if (meter := _drawn.get()) is not None:
        meter.update(0)


def _watched() -> bool:
    """Not from a thread, since several would draw over each other."""
    notebook = type(sys.stderr).__module__.startswith(("ipykernel", "google.colab"))
    terminal = getattr(sys.stderr, "isatty", bool)()
    return (notebook or terminal) and threading.current_thread() is threading.main_thread()


class _Inner:
    """Even a disabled tqdm takes a lock between processes, which a stopped worker would leak."""

    def update(self) -> None:
        tick()

    def set_postfix_str(self, text: str, refresh: bool) -> None:
        pass
