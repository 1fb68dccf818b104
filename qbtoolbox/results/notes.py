"""Telling users what they should know about a valid result."""

from __future__ import annotations

import warnings
from dataclasses import replace

from .._util.errors import QBWarning
from .region import Region


def noted(region: Region, note: str) -> Region:
    """The region with one more note."""
    return replace(region, notes=(*region.notes, note))


def announced(region: Region, known: tuple[str, ...] = ()) -> Region:
    """The region, after its new notes have been raised as warnings at the user's call."""
    for note in region.notes:
        if note not in known:
            warnings.warn(note, QBWarning, stacklevel=3)
    return region
