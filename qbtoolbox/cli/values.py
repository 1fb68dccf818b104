"""The values of options, from the text that was typed."""

from __future__ import annotations

import json
import math
import re
import sys
from argparse import ArgumentTypeError
from fractions import Fraction
from typing import Any

MAX_POINTS = 10_000


def literal(text: str) -> Any:
    """A number, boolean or JSON value; anything else stays text."""
    for parse in (int, float, lambda text: json.loads(text.lower() if text.isalpha() else text)):
        try:
            return parse(text)
        except ValueError:
            continue
    return text


def whole(value: float) -> float:
    """An int, where that is the same number."""
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def numbers(text: str) -> list[float]:
    """A list, FIRST:LAST:COUNT, or MATLAB's FIRST:STEP:LAST or linspace(FIRST,LAST,COUNT)."""
    text = text.strip()
    try:
        if call := re.fullmatch(r"linspace\((.*),(.*),(.*)\)", text):
            values = _counted(float(call[1]), float(call[2]), int(call[3]))
        elif ":" in text:
            values = _range(text)
        else:
            return [float(part) for part in re.split(r"[,;\s]+", text.strip("[] "))]
    except (ValueError, ArithmeticError):
        values = []
    if not values:
        raise ArgumentTypeError(
            f"{text!r} is neither numbers with commas between, nor a range of 1 to {MAX_POINTS} "
            'values: FIRST:LAST:COUNT, or "[FIRST:STEP:LAST]"'
        )
    return values


def numbers_or_name(text: str) -> Any:
    """Numbers, or the name of a variable that holds them."""
    return text if re.match(r"/?[^\W\d]", text) else numbers(text)


def assignment(text: str) -> tuple[str, Any]:
    """NAME=VALUE."""
    name, value = _split(text)
    return name, literal(value)


def assignments(text: str) -> list[tuple[str, float]]:
    """NAME=NUMBER, or several with commas between."""
    pairs = [_split(item) for item in re.split("[,;]", text.strip(",; "))]
    try:
        return [(name.strip(), float(value)) for name, value in pairs]
    except ValueError:
        raise ArgumentTypeError(f"{text!r} must give each name a number, as in g=1.62") from None


def intervals(text: str) -> list[list[float]]:
    """LOW:HIGH, or several with commas between. LOW,HIGH will do for one."""
    items = re.split("[,;]", text.strip("[] ")) if ":" in text else [text.strip("[] ")]
    try:
        pairs = [[float(end) for end in re.split("[:,]", item)] for item in items]
    except ValueError:
        pairs = [[]]
    if not all(len(pair) == 2 and pair[0] < pair[1] for pair in pairs):
        raise ArgumentTypeError(f"{text!r} is not of the form LOW:HIGH, with LOW below HIGH")
    return pairs


def named_interval(text: str) -> tuple[str, float, float]:
    """NAME=LOW:HIGH."""
    name, ends = _split(text)
    (low, high), *more = intervals(ends)
    if more:
        raise ArgumentTypeError(f"{text!r} has several ranges. Give one, as NAME=LOW:HIGH")
    return name.strip(), low, high


def state_bounds(text: str) -> list[tuple[str, list[float]]]:
    """[NAME=]LOW:HIGH, or several with commas between. An end that is left out is infinite."""
    bounds = []
    for item in re.split("[,;]", text.strip(",; ")):
        name, _, ends = item.rpartition("=")
        low, colon, high = map(str.strip, ends.partition(":"))
        if not colon:
            raise ArgumentTypeError(f"{item!r} is not of the form NAME=LOW:HIGH")
        bounds.append((name.strip(), intervals(f"{low or '-inf'}:{high or 'inf'}")[0]))
    return bounds


def limits(text: str) -> list[float]:
    """Numbers. As a range, 0.1:0.9 would be the one limit 0.1, which its author cannot mean."""
    listed = numbers(text)
    if text.count(":") == 1 and (len(listed) == 1 or listed[0] <= 0):
        raise ArgumentTypeError(f"for bounds on the input itself, use --input-bounds {text}")
    return listed


def named_numbers(text: str) -> tuple[str, list[float]]:
    """NAME=VALUES."""
    name, values = _split(text)
    return name, numbers(values)


def _split(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    return name, value


def _range(text: str) -> list[float]:
    """Whichever of the two readings makes sense. Brackets ask for MATLAB's."""
    parts = [part.strip() for part in text.strip("[]").split(":")]
    # Decimals as fractions, so that 0.1:0.2:0.7 ends at 0.7.
    first, *middle, last = (Fraction(repr(float(part))) for part in parts)
    (step,) = middle or [Fraction(1)]
    steps = (last - first) / step if step else Fraction(-1)
    stepped = [
        float(first + k * step) for k in range(math.floor(steps) + 1 if steps < MAX_POINTS else 0)
    ]
    if text.startswith("[") or not middle or not parts[2].isdigit():
        return stepped
    counted = _counted(float(first), float(step), int(last))
    if len(stepped) < 2:
        return counted or stepped
    if len(set(counted)) < 2:
        return stepped
    as_count = f"{len(counted)} values from {parts[0]} to {parts[1]}"
    as_steps = f'for steps of {parts[1]} up to {parts[2]}, as in MATLAB, write "[{text}]"'
    if step < first and steps.denominator == 1:  # it would count downwards, and its steps fit
        raise ArgumentTypeError(
            f'{text} has two readings: for {as_count}, write "linspace({",".join(parts)})"; '
            f"{as_steps}"
        )
    print(f"qbtoolbox: note: {text} is read as {as_count}; {as_steps}.", file=sys.stderr)
    return counted


def _counted(first: float, last: float, count: int) -> list[float]:
    import numpy as np  # late, so that help does not wait for it

    return np.linspace(first, last, count).tolist() if 1 <= count <= MAX_POINTS else []
