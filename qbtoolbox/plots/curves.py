"""Sizes along a sweep, and signals along a trajectory."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._util import arrays
from .._util.arrays import Array
from .._util.errors import InputError
from ..dynamics.simulation import Trajectory
from ..results.region import OBJECTIVE_SIZES, Region
from ..results.result import require_result
from ..results.sweep import FAILED, INFEASIBLE, Sweep
from ..results.trap import Trap
from .style import RED, axes, indices, legend, literal, name_of, once

_SIZE_LABELS = {"trace": "trace$(P)$", "radius": "radius", "mean_radius": "mean radius"}
_MOST_NAMED = 10
_UNEQUAL = 100  # a signal this many times smaller than another would lie on the axis
_NOISE = 1e-15  # and one this small beside another may be only rounding error


def sizes(
    sweep: Sweep,
    size: str | None = None,
    ax: Any = None,
    *,
    label: str | None = None,
    color: Any = None,
) -> Any:
    """Size against eps or a family's parameter. Points with no region are marked on the axis.

    Parameters
    ----------
    sweep : Sweep
    size : "trace", "radius" or "mean_radius", optional
        By default the one that was maximised.
    ax : matplotlib Axes, optional
        By default those of a new figure.
    label : str, optional
    color : optional
        The legend's text, and a Matplotlib colour.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> ax = qb.plots.sizes(qb.sweep(qb.models.two_state(), [0.1, 0.3]), "radius")
    """
    if not isinstance(sweep, Sweep):
        raise InputError(
            f"Expected the result of sweep or sweep_family, not {type(sweep).__name__}."
        )
    size = arrays.choice("size", size or OBJECTIVE_SIZES[sweep.objective], tuple(_SIZE_LABELS))
    ax, points = axes(ax), sorted(sweep.points, key=lambda point: point.value)
    heights = [getattr(point.region, size, np.nan) for point in points]
    values = [point.value for point in points]
    (line,) = ax.plot(
        values, heights, "o-", markersize=3.5, color=color, label=label and literal(label)
    )
    named = ax.get_legend_handles_labels()[1]
    if sweep.parameter == "eps" and (best := sweep.best) is not None:
        name = None if "best" in named else "best"
        ax.plot(best.eps, getattr(best, size), "o", color=RED, markersize=7, label=name)
    for status, marker in (INFEASIBLE, "x"), (FAILED, "^"):
        if missing := [point.value for point in points if point.status == status]:
            ax.plot(
                missing,
                np.full(len(missing), 0.025),
                marker,
                color=line.get_color(),
                transform=ax.get_xaxis_transform(),
                label=None if status in named else status,
            )
    ax.update_datalim([(values[0], 0)])  # so that the marks on the axis do not read as sizes
    ax.autoscale_view()
    name = r"$\varepsilon$" if sweep.parameter == "eps" else literal(sweep.parameter)
    ax.set(xlabel=name, ylabel=_SIZE_LABELS[size])
    ax.grid(alpha=0.3)
    legend(ax)
    return ax


def states(trajectories: Any, ax: Any = None, *, states: Any = None) -> Any:
    """x(t). An observer's estimate is dashed.

    A state that is under a hundredth of the largest is magnified by a power of ten, which the
    legend gives.

    Parameters
    ----------
    trajectories : Trajectory, or a list of them
    ax : matplotlib Axes, optional
        By default those of a new figure.
    states : list of int or str, optional
        Those to draw, by name or counting from 0.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> ax = qb.plots.states(qb.simulate(qb.models.two_state(), [1, 1]), states=["x2"])
    """
    listed, ax = _listed(trajectories), axes(ax)
    n = listed[0].x.shape[1]
    chosen = list(range(n)) if states is None else indices(states, listed[0].names, n)
    units = _signals(listed, "x", chosen, listed[0].names, ax)
    for run in listed:
        if run.estimate is not None:
            for j, unit in zip(chosen, units, strict=True):
                ax.plot(run.t, run.estimate[:, j] / unit, "--", color=f"C{j}", linewidth=1.1)
            ax.plot([], [], "--", color="0.3", linewidth=1.1, label=once(ax, "estimate"))
    legend(ax)
    return ax


def inputs(trajectories: Any, ax: Any = None, *, region: Region | None = None) -> Any:
    """u(t).

    Parameters
    ----------
    trajectories : Trajectory, or a list of them
    ax : matplotlib Axes, optional
        By default those of a new figure.
    region : Region, optional
        A design, whose input limits are drawn too.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> run = qb.simulate(qb.QBSystem([[1.0]], B=[[1.0]]), [1.0], K=[[-3.0]])
    >>> ax = qb.plots.inputs(run)
    """
    listed = _listed(trajectories)
    if not listed[0].u.size:
        raise InputError("The system has no inputs to draw.")
    limits = None if region is None else require_result(region).input_limit
    ax = axes(ax)
    units = _signals(listed, "u", list(range(listed[0].u.shape[1])), listed[0].input_names, ax)
    if region is not None and limits is not None:
        for j, (middle, limit) in enumerate(zip(region.system.input_center, limits, strict=True)):
            for bound in (middle - limit, middle + limit) if np.isfinite(limit) else ():
                ax.axhline(bound / units[j], color=f"C{j}", linestyle=":", linewidth=1)
        ax.plot([], [], ":", color="0.3", linewidth=1, label=once(ax, "limit"))
    legend(ax)
    return ax


def lyapunov(trajectories: Any, region: Region | Trap, ax: Any = None) -> Any:
    """V(t), on a logarithmic axis. The region, or a trap's inner ellipsoid, is V <= 1.

    With an observer, V is that of the plant and the estimate together.

    Parameters
    ----------
    trajectories : Trajectory, or a list of them
    region : Region or Trap
    ax : matplotlib Axes, optional
        By default those of a new figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> region = qb.estimate_roa(qb.models.two_state(), 0.3)
    >>> ax = qb.plots.lyapunov(qb.simulate(region, [1, 1]), region)
    """
    listed, result, ax = _listed(trajectories), require_result(region), axes(ax)
    for trajectory in listed:
        ax.semilogy(trajectory.t, result.controller.level(trajectory), color="0.2", linewidth=1.1)
    ax.axhline(1, color=RED, linestyle="--", linewidth=1, label=f"edge of the {result.set.title}")
    ax.set(xlabel="$t$", ylabel="$V(t)$")
    ax.grid(alpha=0.3)
    legend(ax)
    return ax


def _listed(trajectories: Any) -> list[Trajectory]:
    listed = list(trajectories) if isinstance(trajectories, Iterable) else [trajectories]
    if not listed or not all(isinstance(item, Trajectory) for item in listed):
        raise InputError("Expected a result of simulate, or a list of them.")
    if len({(run.x.shape[1], run.u.shape[1]) for run in listed}) > 1:
        raise InputError("The trajectories must have the same states and inputs.")
    return listed


def _signals(
    runs: list[Trajectory], letter: str, chosen: list[int], names: tuple[str, ...], ax: Any
) -> Array:
    """Draws the chosen states or inputs, and gives the unit of each."""
    named, units = len(chosen) <= _MOST_NAMED, np.ones(len(chosen))
    peaks = np.max([np.abs(getattr(run, letter)[:, chosen]).max(axis=0) for run in runs], axis=0)
    seen = np.isfinite(peaks) & (peaks > _NOISE * peaks.max())
    if named and all(run.outcome != "blew up" for run in runs):
        small = seen & (peaks < peaks.max() / _UNEQUAL)
        units[small] = 10 ** np.ceil(np.log10(peaks[small] / peaks.max()))
    for run in runs:
        for j, unit in zip(chosen, units, strict=True):
            label = name_of(names, j, letter)
            label += "" if unit == 1 else rf" $\times\ 10^{{{-np.log10(unit):.0f}}}$"
            ax.plot(
                run.t,
                getattr(run, letter)[:, j] / unit,
                color=f"C{j}",
                linewidth=1.1,
                label=label if named and run is runs[0] else None,
            )
    ax.set(xlabel="$t$", ylabel=f"${letter}(t)$")
    ax.grid(alpha=0.3)
    return units
