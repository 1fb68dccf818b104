"""Regions and traps in the plane of two states."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._util.arrays import Array
from .._util.errors import InputError
from ..proof.statement import PETERSEN, POLYTOPIC, QUADRATIC_CONSTRAINTS
from ..results.result import Result, require_result
from ..results.sweep import Sweep
from ..results.union import Union
from ..systems.lifted import period_text
from .basins import draw_basin
from .outlines import Shape, shape_of
from .style import BLUE, GREEN, ORANGE, PURPLE, RED, axes, indices, legend, literal, name_of, once

_OWN_COLOURS = {PETERSEN: RED, QUADRATIC_CONSTRAINTS: PURPLE, POLYTOPIC: GREEN}
_COLOURS = (BLUE, GREEN, PURPLE, ORANGE, "0.2")
_WIDEST = 12.0  # an outer ellipsoid wider than this would shrink the inner one to a dot
_NARROWEST = 1.005  # and one narrower than this lies under the inner one's line
_MOST_LISTED = 3


def cross_section(
    regions: Any,
    states: Any = (0, 1),
    ax: Any = None,
    *,
    label: str | None = None,
    color: Any = None,
) -> Any:
    """The slice in which all other states are at equilibrium. Every point of it is proved.

    Under constraints the slice lies on their surface, and the title says which other states move to
    keep it there. Where that surface bends over the plane, the shadow is drawn. A trap is sliced
    through its own centre.

    Parameters
    ----------
    regions : Region, Trap, a list of them, Union or Sweep
    states : pair of int or str
        The two to draw, by name or counting from 0.
    ax : matplotlib Axes, optional
        By default those of a new figure.
    label : str, optional
    color : optional
        The legend's text, and a Matplotlib colour. By default each kind of result has its own.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> region = qb.estimate_roa(qb.models.liao_three_state(), 0.05)
    >>> ax = qb.plots.cross_section(region, ("x1", "x3"))
    """
    return draw(regions, states, False, axes(ax), label, color)


def projection(
    regions: Any,
    states: Any = (0, 1),
    ax: Any = None,
    *,
    label: str | None = None,
    color: Any = None,
) -> Any:
    """The shadow on the plane of two states. Each point is proved for some values of the rest.

    Parameters
    ----------
    regions, states, ax, label, color
        As in `cross_section`.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> ax = qb.plots.projection(qb.estimate_roa(qb.models.liao_three_state(), 0.05), (0, 2))
    """
    return draw(regions, states, True, axes(ax), label, color)


def members_of(regions: Any) -> tuple[list[Result], Any]:
    """The results, and the one to highlight."""
    best = regions.best if isinstance(regions, Sweep) else None
    listed = regions.regions if isinstance(regions, Sweep | Union) else regions
    listed = listed if isinstance(listed, Iterable) else [listed]
    members = [require_result(item) for item in listed if item is not None]
    if not members:
        raise InputError("There is no region to draw.")
    return members, best


def pair_of(states: Any, members: list[Result]) -> list[int]:
    """The two states to draw, from 0."""
    pair = indices(states, members[0].system.names, min(item.system.n for item in members))
    if len(pair) != 2 or pair[0] == pair[1]:
        raise InputError(f"states must be two different states, not {states!r}.")
    return pair


def axis_label(model: Any, state: int) -> str:
    """A state's name, with its period if it is an angle."""
    period = model.periods[state]
    modulo = f", modulo {period_text(period)}".replace(" pi", "π") if np.isfinite(period) else ""
    return name_of(model.names, state) + modulo.replace("moduloπ", "modulo π")


def draw(regions: Any, states: Any, shadow: bool, ax: Any, label: str | None, color: Any) -> Any:
    """A slice or a shadow; for one state, intervals."""
    members, best = members_of(regions)
    model, label = members[0].system, label and literal(label)
    if model.n == 1:
        intervals(members, ax, label, color)
        ax.set_yticks([])
        return ax
    pair = pair_of(states, members)
    shapes = [shape_of(item, pair, shadow) for item in members]
    if len({shape.moving for shape in shapes}) > 1:  # slices of different surfaces do not compare
        shapes = [shape_of(item, pair, True) for item in members]
    joined = isinstance(regions, Union) or (
        isinstance(regions, Sweep) and regions.parameter == "eps"
    )
    if joined and all(map(_is_ellipsoid, members)):
        outlines = [members[0].center[pair] + shape.points for shape in shapes]
        for outline, grey in zip(outlines, np.linspace(0.7, 0.3, len(members)), strict=True):
            ax.plot(*outline.T, color=str(grey), linewidth=0.5)
        edge = members[0].center[pair] + _envelope([shape.points for shape in shapes])
        ax.fill(*edge.T, color=color or BLUE, alpha=0.08, linewidth=0)
        ax.plot(*edge.T, color=color or BLUE, linewidth=2, label=label or "union")
        if best is not None:
            name = f"largest {best.objective}"
            ax.plot(*outlines[members.index(best)].T, color=RED, linewidth=1.6, label=name)
    else:
        for item, shape, (name, colour) in zip(members, shapes, _looks(members), strict=True):
            _draw_one(item, item.center[pair], shape, ax, label or name, color or colour)

    if model.n == 2 or not shadow:
        draw_basin(members, pair, ax)
    ax.plot(*model.center[pair], "k.", markersize=5)
    ax.set(xlabel=axis_label(model, pair[0]), ylabel=axis_label(model, pair[1]))
    if model.n > 2:
        ax.set_title(_title(model.names, pair, shapes[0].moving), fontsize="medium")
    ax.locator_params(nbins=6)
    ax.margins(0.15)
    legend(ax)
    return ax


def intervals(members: list[Result], ax: Any, label: str | None = None, color: Any = None) -> None:
    """Results of one state as bars on the axis, the shortest thickest."""
    ends = np.array([item.center + item.set.drawn.extent[0] for item in members])
    ranks = np.argsort(np.argsort(ends[:, 0] - ends[:, 1]))
    for end, rank, (name, colour) in zip(ends, ranks, _looks(members), strict=True):
        ax.plot(
            end,
            [0, 0],
            color=color or colour,
            linewidth=3 + 4 * min(rank, 3),
            solid_capstyle="butt",
            zorder=3 - rank / len(ends),
            label=once(ax, label or name),
        )
    for item, (_, colour) in zip(members, _looks(members), strict=True):
        inner = np.column_stack([item.set.drawn.extent[0], [0, 0]])
        _draw_outer(item.set.width, np.append(item.center, 0), inner, ax, color or colour)
    ax.set(xlabel=axis_label(members[0].system, 0))
    legend(ax)


def _is_ellipsoid(item: Any) -> bool:
    """Only whole ellipsoids have the common edge of `_envelope`. Others are drawn one by one."""
    return not (item.set.measured or len(item.set.coordinates.surface))


def _look(item: Any) -> tuple[str, str]:
    name, colour = item.title, _OWN_COLOURS.get(item.certificate.kind, BLUE)
    if item.claim.degree != 2:
        name, colour = f"{name}, degree {item.claim.degree}", GREEN
    if item.controller.dynamic:
        name, colour = f"{name}, from outputs", PURPLE
    if item.others:
        name, colour = f"{name}, for the whole range", ORANGE
    return name, colour


def _looks(members: list[Result]) -> list[tuple[str, str]]:
    """A name and a colour for each. Different names get different colours, while there are any."""
    looks, colours = [_look(item) for item in members], dict[str, str]()
    for name, colour in looks:
        unused = [one for one in (colour, *_COLOURS) if one not in colours.values()]
        colours.setdefault(name, unused[0] if unused else colour)
    return [(name, colours[name]) for name, _ in looks]


def _draw_one(item: Result, center: Array, shape: Shape, ax: Any, name: str, colour: Any) -> None:
    if shape.cloud:
        dots = {"markersize": 2, "markeredgewidth": 0, "alpha": 0.4, "rasterized": True}
        ax.plot(*(center + shape.points).T, "o", color=colour, **dots)
        ax.plot([], [], "o", color=colour, markersize=4, label=once(ax, name))
        return
    style = "--" if item.claim.everywhere else "-"
    _fill(ax, [center + curve for curve in shape.curves], colour)
    for curve in shape.curves:
        ax.plot(*(center + curve).T, style, color=colour, label=once(ax, name))
    _draw_outer(item.set.width, center, shape.points, ax, colour)


def _draw_outer(width: float, center: Array, inner: Array, ax: Any, colour: Any) -> None:
    """A trap's outer edge, if it fits beside the inner one and can be told from it."""
    if _NARROWEST < width <= _WIDEST:
        name = "outer: states proved to get there"
        ax.plot(*(center + width * inner).T, "--", color=colour, label=once(ax, name))
    elif width > _WIDEST:
        name = f"{width:.3g} times as wide" if width < np.inf else "every state gets there"
        ax.plot([], [], " ", label=once(ax, f"outer: {name}"))


def _fill(ax: Any, curves: list[Array], colour: Any) -> None:
    """As one path, so that a hole stays empty."""
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    path = Path.make_compound_path(*map(Path, curves))
    ax.add_artist(PathPatch(path, color=colour, alpha=0.08, linewidth=0))


def _title(names: tuple[str, ...], pair: list[int], moving: tuple[int, ...] | None) -> str:
    plane = f"the {name_of(names, pair[0])}-{name_of(names, pair[1])} plane"
    if moving is None:
        return f"Projection onto {plane}"
    listed = ", ".join(name_of(names, state) for state in moving[:_MOST_LISTED])
    listed += f" and {len(moving) - _MOST_LISTED} more" * (len(moving) > _MOST_LISTED)
    return f"Slice in {plane}" + f",\nwith {listed} set by the constraints" * bool(moving)


def _envelope(outlines: list[Array]) -> Array:
    """The edge of a union of ellipses with one centre: the farthest of them along each ray."""
    points = np.vstack(outlines)
    points = points[np.argsort(np.arctan2(points[:, 1], points[:, 0]))]
    levels = np.full(len(points), np.inf)
    for outline in outlines:
        axes_ends = outline[[0, len(outline) // 4]]  # the images of (1, 0) and (0, 1)
        levels = np.minimum(levels, (np.linalg.solve(axes_ends.T, points.T) ** 2).sum(axis=0))
    edge = points / np.sqrt(levels)[:, None]
    return np.vstack([edge, edge[:1]])
