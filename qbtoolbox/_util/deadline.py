"""Time limits, and Ctrl-C.

Once a deadline has passed, descents stop and their best is checked. A start or a check of many
states can itself take long, so it calls `checkpoint`, and is given up a little later.
"""

from __future__ import annotations

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from . import arrays, progress
from .errors import SolverError
from .messages import Message

_GRACE, _GRACE_SHARE = 3.0, 0.1  # seconds past the deadline, and a share of the time allowed
_overdue: ContextVar[float] = ContextVar("overdue", default=math.inf)
_presses: ContextVar[list[int] | None] = ContextVar("presses", default=None)


class OutOfTime(Exception):
    """Raised by `checkpoint`. It is no `QBError`, which a search would take for a failed try."""


@dataclass(frozen=True)
class Deadline:
    """A moment after which work should stop. The default never comes."""

    moment: float = math.inf

    @classmethod
    def after(cls, time_limit: float | None) -> Deadline:
        """The deadline for a user's limit in seconds."""
        if time_limit is None:
            return cls()
        return cls(time.monotonic() + arrays.number("time_limit", time_limit))

    def earlier(self, seconds: float) -> Deadline:
        """The deadline that leaves so much time before this one."""
        return Deadline(self.moment - seconds)

    @property
    def remaining(self) -> float:
        """Seconds left; none after Ctrl-C."""
        return 0.0 if interrupted() else self.moment - time.monotonic()

    @property
    def passed(self) -> bool:
        """Whether time is up."""
        return self.remaining <= 0

    @contextmanager
    def enforced(self) -> Iterator[None]:
        """Work inside is given up at a `checkpoint` soon after; a `SolverError`, unless caught."""
        left = max(self.remaining, 0.0)
        token = _overdue.set(
            min(time.monotonic() + left * (1 + _GRACE_SHARE) + _GRACE, _overdue.get())
        )
        try:
            yield
        except OutOfTime:
            raise SolverError(_NO_TIME) from None
        finally:
            _overdue.reset(token)


def checkpoint() -> None:
    """Between two pieces of a long job: show that it goes on, or give it up."""
    progress.tick()
    if time.monotonic() > _overdue.get():
        raise OutOfTime


def interrupted() -> bool:
    """Whether Ctrl-C has been pressed within `interruptible`."""
    return bool(_presses.get())


@contextmanager
def interruptible() -> Iterator[None]:
    """The first Ctrl-C inside makes every deadline pass. The second raises, as usual."""
    main = threading.current_thread() is threading.main_thread()
    if not main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield  # a program's own handler is left alone
        return
    presses: list[int] = []

    def pressed(number: int, frame: Any) -> None:
        presses.append(number)
        if presses[1:]:
            raise KeyboardInterrupt

    token = _presses.set(presses)
    signal.signal(signal.SIGINT, pressed)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        _presses.reset(token)


_NO_TIME = Message(
    "Time ran out before a first result of this size could be proved. Raise {time_limit}."
)
