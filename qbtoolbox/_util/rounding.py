"""Numbers as text, rounded to the side on which the statement about them stays true."""

from __future__ import annotations

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal


def down(value: float, digits: int = 6) -> str:
    """A lower bound, such as a radius: the text is never more than the value.

    >>> down(2 / 3), up(1 / 3), down(0.3), up(0.1)
    ('0.666666', '0.333334', '0.3', '0.1')
    """
    return _rounded(value, digits, ROUND_FLOOR)


def up(value: float, digits: int = 6) -> str:
    """An upper bound, such as an input's peak: the text is never less than the value."""
    return _rounded(value, digits, ROUND_CEILING)


def inward(low: float, high: float) -> str:
    """An interval of which every point has a property, as "LOW to HIGH"."""
    digits = _digits(low, high)
    return f"{up(low, digits)} to {down(high, digits)}"


def outward(low: float, high: float) -> str:
    """An interval that holds something, as "LOW to HIGH"."""
    digits = _digits(low, high)
    return f"{down(low, digits)} to {up(high, digits)}"


def _rounded(value: float, digits: int, rounding: str) -> str:
    """From the shortest decimal that reads back as the value, so that a typed 0.1 stays 0.1."""
    value = float(value) + 0.0
    if digits > 15 or not math.isfinite(value):
        return repr(value)
    return f"{float(Context(digits, rounding).plus(Decimal(repr(value)))):.{digits}g}"


def _digits(low: float, high: float) -> int:
    """Six, and those that the ends have in common."""
    if not 0 < high - low < math.inf:
        return 17 if low == high else 6
    return 6 + max(int(math.log10(max(abs(low), abs(high)) / (high - low))) - 1, 0)
