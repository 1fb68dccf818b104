"""What all pictures share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._util import arrays
from .._util.errors import InputError

# Okabe and Ito's colours, which stay apart in grey and for colour-blind readers.
RED, BLUE, GREEN, PURPLE = "#D55E00", "#0072B2", "#009E73", "#CC79A7"
ORANGE = "#E69F00"
_LONGEST_COLUMN = 6


def axes(ax: Any) -> Any:
    """The given axes, or those of a new figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt  # late, since importing it takes a while

    return plt.subplots(layout="constrained")[1]


def literal(text: str) -> str:
    """A user's text, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def name_of(names: Sequence[str], index: int, letter: str = "x") -> str:
    """A state's or an input's label: the user's name as text, or else x_1, x_2, ..."""
    if not names or all(name == f"{letter}{k}" for k, name in enumerate(names, 1)):
        return f"${letter}_{{{index + 1}}}$"
    # A legend leaves out a label that starts with an underscore.
    return " " * names[index].startswith("_") + literal(names[index])


def indices(states: Any, names: Sequence[str], n: int) -> list[int]:
    """States that are given by name, or by number from 0."""
    listed = [
        names.index(state) if isinstance(state, str) and state in names else state
        for state in np.ravel(np.array(states, object)).tolist()
    ]
    if unknown := [state for state in listed if isinstance(state, str)]:
        raise InputError(f"No state is called {unknown[0]!r}. They are {', '.join(names):.200}.")
    found = [arrays.count("Each of states", state, least=0) for state in listed]
    if not found or max(found) >= n:
        raise InputError(f"states must be names, or numbers from 0 to {n - 1}, not {states!r}.")
    return found


def once(ax: Any, label: str) -> str | None:
    """The label, unless the legend has it already."""
    return None if label in ax.get_legend_handles_labels()[1] else label


def legend(ax: Any, place: str = "best") -> None:
    """A legend, if anything has a label."""
    if count := len(ax.get_legend_handles_labels()[0]):
        ax.legend(loc=place, fontsize="small", framealpha=0.9, ncols=1 + (count > _LONGEST_COLUMN))
