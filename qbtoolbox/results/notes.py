"""Telling users what they should know about a valid result."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import TypeVar

from .._util.errors import QBWarning
from .region import Region
from .trap import Trap

Noted = TypeVar("Noted", Region, Trap)


def noted(result: Noted, *notes: str) -> Noted:
    """The result with more notes."""
    return replace(result, notes=(*result.notes, *notes))


def announced(region: Region, known: tuple[str, ...] = ()) -> Region:
    """The region, after its new notes have been raised as warnings at the user's call."""
    for note in region.notes:
        if note not in known:
            warnings.warn(note, QBWarning, stacklevel=3)
    return region
