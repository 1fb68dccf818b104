"""The paper's region and its enlargement, as roa and stabilize report them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from .._util.errors import InputError, QBError
from .._util.messages import Message
from .._util.rounding import down
from ..api.enlarge import MAX_STATES, enlarge, require_enlargeable
from ..io.reading import Reading
from ..lmi.formulation import Request
from ..lmi.optimiser import Optimiser
from ..results.region import Region
from ..search.schedule import most_states
from ..systems.limits import limits_about
from . import matrices, output

LARGEST_BY_DEFAULT = 500  # states; past it, the LMI and enlarging take minutes
CONSERVING = "a model that conserves a quantity"


@dataclass
class Paper:
    """The regions, or why there is none."""

    region: Region | None = None
    enlarged: Region | None = None
    reason: str | None = None
    obstacle: str | None = None
    skipped: str | None = None  # why it was not enlarged, where that is news


def obstacle(reading: Reading, arguments: Any) -> str | None:
    """What the paper's LMI cannot take, if this request has any such thing."""
    system = reading.loaded
    found = {
        "a model with a mass matrix or a pressure": hasattr(system, "plane"),
        "a model that is not quadratic": system.bilinear is None,
        "a lifted model": system.bilinear is not system,
        "a model with constraints": system.restrictions or arguments.constraint,
        "a range of systems": reading.others,
        "feedback from outputs": arguments.outputs,
        "bounds on the states": arguments.bounds or getattr(system, "bounds", None) is not None,
        "a map with a decay": system.discrete and arguments.decay,
    }
    return next((what for what, present in found.items() if present), None)


def insisted(arguments: Any) -> str | None:
    """The first option that asks for the paper's LMI itself, so that its failure is the answer."""
    if arguments.solver != "auto":
        return "--solver"
    return output.first_given(arguments, "eps", "solver_option", "no_enlarge")


def solved(reading: Reading, arguments: Any) -> Paper:
    """The paper's region, not yet enlarged."""
    flag, system = insisted(arguments), reading.loaded
    if what := obstacle(reading, arguments):
        if flag:
            raise InputError(
                f"{flag} is for the paper's LMI, which cannot serve {what}. Leave {flag} out, "
                "for the best region."
            )
        return Paper(reason=f"It cannot serve {what}.", obstacle=what)
    saved = arguments.out or arguments.out_enlarged or arguments.reshape or arguments.json
    if system.n > LARGEST_BY_DEFAULT and not (flag or saved):
        return Paper(reason=f"Past {LARGEST_BY_DEFAULT} states it is solved only with --out.")
    if arguments.reshape or arguments.out_enlarged:
        require_enlargeable(system, arguments.reshape)
    bounds = matrices.input_limit(arguments, system) if system.m else None
    limits = limits_about(bounds, system.input_center, system.input_names)[0]
    request = Request.checked(
        system, arguments.control, arguments.objective, arguments.decay, limits
    )
    options = arguments.solver, arguments.tol, arguments.time_limit, dict(arguments.solver_option)
    try:
        return Paper(Optimiser.checked(request, *options).region(arguments.eps))
    except QBError as error:
        # Any other bad value is refused again on the way to the best region.
        if flag or (isinstance(error, InputError) and arguments.tol is not None):
            raise
        return Paper(reason=Message("{}", error))


def enlarge_in(paper: Paper, arguments: Any) -> None:
    """Enlarge the region, unless that is unwanted or would take long unasked."""
    if paper.region is None or arguments.no_enlarge:
        return
    system = paper.region.system
    possible = most_states(True) if system.discrete else MAX_STATES
    if system.n > possible:
        paper.skipped = f"Not enlarged: that is limited to {possible} states."
    elif system.n > LARGEST_BY_DEFAULT and not (arguments.reshape or arguments.out_enlarged):
        paper.skipped = f"Not enlarged: past {LARGEST_BY_DEFAULT} states that takes --out-enlarged."
    else:
        paper.enlarged = enlarge(paper.region, arguments.reshape, time_limit=arguments.time_limit)


def lines(paper: Paper, arguments: Any) -> Iterator[str]:
    """The sections of the summary, each after an empty line."""
    yield ""
    if (region := paper.region) is None:
        yield "The paper's LMI gives no region"
        yield from output.note_lines([paper.reason or ""], arguments, "  ")
        return
    yield from _region_lines(region, arguments)
    if paper.enlarged is not None and not region.globally_stable:
        yield from ("", *_enlarged_lines(region, paper.enlarged, arguments))
    elif paper.skipped:
        yield from ("", paper.skipped)


def _region_lines(region: Region, arguments: Any) -> Iterator[str]:
    yield f"Region from the paper's LMI (largest {region.objective}), checked"
    yield from output.size_lines(region)
    if region.eps is not None:
        decay = f"   decay {down(region.decay)}" if region.decay else ""
        gap = "unknown" if region.gap is None else f"{region.gap:.1e}"
        yield f"  eps {region.eps:.6g}{decay}   solver {region.solver}   gap {gap}"
    if region.K is not None:
        shifted = region.center.any() or region.system.input_center.any()
        yield from output.matrix_lines(
            f"u = {'u_e + K (x - x_e)' if shifted else 'K x'}, K", region.K
        )
    yield from output.note_lines(region.notes, arguments)


def _enlarged_lines(region: Region, enlarged: Region, arguments: Any) -> Iterator[str]:
    reshape = arguments.reshape
    yield f"Enlarged region{f' (reshaped for {reshape})' if reshape else ''}, checked"
    yield from output.size_lines(enlarged)
    if not enlarged.globally_stable:
        measure = "mean_radius" if reshape == "volume" else "radius"
        ratio = getattr(enlarged, measure) / getattr(region, measure)
        yield f"  {ratio:.3g} times the paper's {measure.replace('_', ' ')}"
    yield from output.note_lines([n for n in enlarged.notes if n not in region.notes], arguments)
