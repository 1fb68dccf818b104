"""Regions and traps over the motion that they speak of."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._util.arrays import Array
from .._util.errors import InputError
from .._util.silence import silenced
from ..dynamics.escape import Escape
from ..dynamics.simulation import Trajectory, default_horizon, simulate
from ..results.trap import Trap
from .outlines import shape_of
from .regions import Result, draw, intervals, members_of, pair_of
from .style import axes, legend, name_of, once

_MARGIN = 0.225  # of the width of what is drawn, on each side
_LEGEND_LINE = 0.07  # the height of one, beside that of usual axes
_ORBITS, _ORBIT_STEPS = 12, 300  # drawn where the motion has no streamlines, and of a map
_SWITCHES = 40  # of the disturbance, in a trap's simulation
_ESCAPE = {"markersize": 8, "markeredgewidth": 2, "label": "nearest escape found", "zorder": 4}


def phase_portrait(regions: Any, ax: Any = None, *, escape: Escape | None = None) -> Any:
    """The flow of a two-state system under its regions. With feedback, the best or first's.

    A map or an observer has no streamlines, so orbits from the region's edge are drawn. A range
    shows its first system. For one state, the right-hand side is drawn over the intervals.

    Parameters
    ----------
    regions : Region, a list of them, Union or Sweep
        Of one system, with one or two states.
    ax : matplotlib Axes, optional
        By default those of a new figure.
    escape : Escape, optional
        A result of `find_escape`, to mark.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> ax = qb.plots.phase_portrait(qb.estimate_roa(qb.models.two_state(), 0.3))
    """
    members, best = members_of(regions)
    shown = best or members[0]
    if shown.system.n > 2:
        raise InputError("A phase portrait needs two states. Use cross_section or projection.")
    ax = axes(ax)
    if shown.system.n == 1:
        _one_state(members, shown, escape, ax)
    else:
        _two_states(regions, shown, escape, ax)
    if shown.others:
        ax.set_title("The motion is that of the range's first system", fontsize="medium")
    legend(ax, "upper left" if shown.system.n == 2 else "best")
    return ax


def trap(trap: Trap, states: Any = (0, 1), ax: Any = None) -> Any:
    """The shadows of both ellipsoids, over a simulation that starts on the inner one.

    Any forcing has its proved amplitude, and switches direction at random. An outer ellipsoid more
    than 12 times as wide is only named in the legend.

    Parameters
    ----------
    trap : Trap
    states : pair of int or str
        The two to draw, by name or counting from 0.
    ax : matplotlib Axes, optional
        By default those of a new figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> ax = qb.plots.trap(qb.trapping_region(qb.from_equations("x' = -x"), forcing=[1.0]))
    """
    if not isinstance(trap, Trap):
        raise InputError(
            f"Expected a result of trapping_region or max_forcing, not {type(trap).__name__}."
        )
    if trap.system.n == 1:
        return phase_portrait(trap, ax)
    pair, ax = pair_of(states, [trap]), axes(ax)
    draw(trap, pair, True, ax, None, None)
    name = "a simulation" + ", under forcing" * bool(trap.amplitude)
    ax.plot(*_wandering(trap).x[:, pair].T, color="0.35", linewidth=0.4, zorder=1, label=name)
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + _headroom(ax) * (high - low))
    legend(ax, "upper left")
    return ax


def _headroom(ax: Any) -> float:
    """The share of the height to add, so that a legend at the top clears the curves."""
    return _LEGEND_LINE * min(max(len(ax.get_legend_handles_labels()[0]) - 1, 0), 5)


def _wandering(trap: Trap) -> Trajectory:
    generator = np.random.default_rng(0)
    ray = generator.standard_normal(trap.system.n)
    start = trap.center + np.linalg.cholesky(trap.P) @ ray / np.linalg.norm(ray)
    horizon = default_horizon(trap.system, trap.K, trapped=True)
    w = None
    if trap.forcing is not None and trap.amplitude:
        pushes = generator.standard_normal((_SWITCHES + 1, trap.forcing.shape[1]))
        pushes /= np.linalg.norm(pushes, axis=1, keepdims=True)
        pushes *= trap.amplitude if np.isfinite(trap.amplitude) else 1.0
        w = lambda t: pushes[min(int(_SWITCHES * t / horizon), _SWITCHES)]  # noqa: E731
    return _quietly(trap, start, None, w)


def _quietly(result: Result, x0: Array, t_final: float | None, w: Any = None) -> Trajectory:
    """A trajectory that is cut short still makes a picture."""
    with silenced():
        return simulate(result, x0, t_final, w=w, rtol=1e-7)


def _velocity(result: Result, deviations: Array) -> Array:
    """x', or a map's step, under the result's state feedback."""
    model, K = result.system, result.K
    with np.errstate(all="ignore"):
        u = None if K is None else np.nan_to_num(model.lift(deviations) @ K.T, posinf=0, neginf=0)
        return model.rhs(deviations, u) - model.discrete * deviations


def _one_state(members: list[Result], shown: Result, escape: Escape | None, ax: Any) -> None:
    model, before = shown.system, len(ax.lines)
    intervals(members, ax)
    if escape is not None:
        ax.plot(escape.x0, 0, "kx", **_ESCAPE)
    ends = np.concatenate([line.get_xdata() for line in ax.lines[before:]])
    x = np.linspace(ends.min() - _MARGIN * np.ptp(ends), ends.max() + _MARGIN * np.ptp(ends), 400)
    exact = "with an exact estimate" if shown.controller.dynamic else None
    ax.plot(x, _velocity(shown, x[:, None] - model.center)[:, 0], "k", label=exact)
    ax.axhline(0, color="0.6", linewidth=0.6, zorder=0)
    ax.set(ylabel=f"{'step' if model.discrete else 'rate'} of {name_of(model.names, 0)}")


def _two_states(regions: Any, shown: Result, escape: Escape | None, ax: Any) -> None:
    model, before = shown.system, len(ax.lines)
    draw(regions, (0, 1), False, ax, None, None)
    if escape is not None:
        ax.plot(*escape.x0, "kx", **_ESCAPE)
    drawn = np.vstack([line.get_xydata() for line in ax.lines[before:]]) - model.center
    margin = _MARGIN * np.ptp(drawn, axis=0)
    margin[margin == 0] = margin.max()
    low, high = drawn.min(axis=0) - margin, drawn.max(axis=0) + margin
    if stepping := model.discrete or shown.controller.dynamic:
        _orbits(shown, ax)
    high[1] += _headroom(ax) * (high[1] - low[1])
    if not stepping:
        _streamlines(shown, low, high, ax)
    low, high = model.center + low, model.center + high
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))


def _streamlines(shown: Result, low: Array, high: Array, ax: Any) -> None:
    from matplotlib.transforms import Affine2D

    # Streamlines need an evenly spaced grid, which a far centre would spoil by rounding.
    grid = np.meshgrid(*np.linspace(low, high, 61).T)
    velocity = np.ma.masked_invalid(_velocity(shown, np.stack(grid, axis=-1)))
    ax.streamplot(
        *grid,
        velocity[..., 0],
        velocity[..., 1],
        color="0.75",
        linewidth=0.6,
        arrowsize=0.7,
        zorder=0,
        transform=Affine2D().translate(*shown.system.center) + ax.transData,
    )


def _orbits(region: Any, ax: Any) -> None:
    edge, discrete = shape_of(region, [0, 1], False).curves[0], region.system.discrete
    name = "orbits from the edge"
    for start in edge[:: max(len(edge) // _ORBITS, 1)]:
        run = _quietly(region, region.center + start, _ORBIT_STEPS if discrete else None)
        style = {"color": "0.65", "linewidth": 0.5, "markersize": 2.5, "zorder": 0}
        ax.plot(*run.x.T, ".-" if discrete else "-", label=once(ax, name), **style)
