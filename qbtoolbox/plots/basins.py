"""The simulated basin and its box, behind the regions that were sought in it."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..dynamics.basin import Basin
from ..results.result import Result
from .style import once

_GRID = 161  # orbits along each side
_COLOUR = "#f3d9a4"


def draw_basin(members: list[Result], pair: list[int], ax: Any) -> None:
    """In the slice of two free states, for the last result that has a box of its own."""
    boxed = [item.set for item in members if item.set.window is not None]
    if not boxed or not set(pair) <= set((window := boxed[-1].window).free):
        return
    basin, (xs, ys) = Basin(window), window.walls[pair]
    x = np.tile(window.center, (_GRID, _GRID, 1))
    x[..., pair[0]], x[..., pair[1]] = np.meshgrid(
        *np.linspace([xs[0], ys[0]], [xs[1], ys[1]], _GRID).T
    )
    returns = np.isfinite(basin.costs(window.scaled(x).reshape(-1, window.k), boxed[-1]))
    grid = x[..., pair[0]], x[..., pair[1]], returns.reshape(_GRID, _GRID)
    ax.contourf(*grid, [0.5, 1.5], colors=[_COLOUR], zorder=-1)
    ax.use_sticky_edges = False
    ax.fill([], [], color=_COLOUR, label=once(ax, "simulated basin (an estimate)"))
    corners = xs[[0, 1, 1, 0, 0]], ys[[0, 0, 1, 1, 0]]
    ax.plot(*corners, ":", color="0.3", linewidth=1, label=once(ax, "box"))
