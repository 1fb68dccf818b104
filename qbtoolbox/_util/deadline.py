"""Time limits."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass

from . import arrays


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

    @property
    def remaining(self) -> float:
        """Seconds left."""
        return self.moment - time.monotonic()

    @property
    def passed(self) -> bool:
        """Whether time is up."""
        return self.remaining <= 0
