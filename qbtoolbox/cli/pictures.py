"""The pictures of --plot."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .. import plots
from .._util.errors import InputError
from .._util.files import as_path, replacing
from ..dynamics.escape import Escape
from ..dynamics.simulation import Trajectory
from ..results.region import Region
from ..results.sweep import Sweep
from ..results.trap import Trap
from . import matrices

_SUFFIXES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")


def require_format(path: str | None) -> None:
    """Refuse a picture that could not be written."""
    if path and as_path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(
            f"Cannot tell the picture's format from {path}. End it with {', '.join(_SUFFIXES)}."
        )


def chosen_states(arguments: Any, model: Any) -> tuple[int, int]:
    """The two states to draw, from 0, once the picture is known to be possible."""
    require_format(arguments.plot)
    if arguments.states is None:
        return 0, 1
    places = matrices.listed_states(arguments.states, model) or []
    if len(places) != 2 or places[0] == places[1]:
        raise InputError(f"--states must be two different states, by name or from 1 to {model.n}.")
    return places[0], places[1]


def save_regions(path: str, regions: list[Region], states: Any, escape: Escape | None) -> None:
    """A phase portrait for up to two states; a slice beside a projection for more."""
    n = regions[0].system.n
    with _panels(path, 1 if n <= 2 else 2) as panels:
        if n <= 2:
            plots.phase_portrait(regions, panels[0], escape=escape)
        else:
            plots.cross_section(regions, states, panels[0])
            plots.projection(regions, states, panels[1])


def save_trap(path: str, trap: Trap, states: Any) -> None:
    """Both ellipsoids over the attractor."""
    with _panels(path, 1) as panels:
        plots.trap(trap, states, panels[0])


def save_trajectory(path: str, trajectory: Trajectory, result: Any) -> None:
    """The states against time, beside the inputs if there is a feedback."""
    with _panels(path, 2 if result and result.controller else 1) as panels:
        plots.states(trajectory, panels[0])
        if len(panels) > 1:
            plots.inputs(trajectory, panels[1], region=result)


def save_sweep(path: str, sweep: Sweep, states: Any) -> None:
    """The sizes, beside the union if there is one to draw."""
    n = sweep.best.system.n if sweep.best and sweep.parameter == "eps" else 1
    with _panels(path, 1 if n == 1 else 2) as panels:
        plots.sizes(sweep, ax=panels[0])
        if n == 2:
            plots.phase_portrait(sweep, panels[1])
        elif n > 2:
            plots.cross_section(sweep, states, panels[1])


@contextmanager
def _panels(path: str, count: int) -> Iterator[Any]:
    from matplotlib.figure import Figure  # late, since importing it takes a while

    figure = Figure(figsize=(5.4 * count, 4.6), layout="constrained")
    yield figure.subplots(1, count, squeeze=False)[0]
    with replacing(path) as temporary:
        figure.savefig(temporary, dpi=150, format=as_path(path).suffix[1:].lower())
