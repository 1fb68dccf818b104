"""The paper's region and its enlargement, as roa and stabilize report them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from .._util.arrays import Array
from .._util.errors import InputError, QBError
from .._util.messages import Message
from ..api.enlarge import MAX_STATES, enlarge, require_enlargeable
from ..io.reading import Reading
from ..lmi.formulation import Request
from ..lmi.optimiser import Optimiser
from ..results.region import Region
from ..search.schedule import most_states
from ..systems.system import QBSystem
from . import output

LARGEST_BY_DEFAULT = 500  # states; past it, enlarging takes minutes
CONSERVING = "a model that conserves a quantity"


@dataclass
class Paper:
    """The regions, or why there is none."""

    region: Region | None = None
    enlarged: Region | None = None
    reason: str | None = None
    skipped: str | None = None  # why it was not enlarged, where that is news


def obstacle(reading: Reading, arguments: Any) -> str | None:
    """What the paper's LMI cannot take, if this request has any such thing."""
    system = reading.loaded
    if not isinstance(system, QBSystem):
        return "a lifted model"
    if len(system.constraints) or getattr(arguments, "constraint", None):
        return "a model with constraints"
    if reading.others:
        return "a range of systems"
    if getattr(arguments, "outputs", None):
        return "feedback from outputs"
    return "a map with a decay" if system.discrete and arguments.decay else None


def insisted(arguments: Any) -> str | None:
    """The first option that asks for the paper's LMI itself, so that its failure is the answer."""
    given = {
        "--eps": arguments.eps is not None,
        "--solver": arguments.solver != "auto",
        "--solver-option": arguments.solver_option,
        "--no-enlarge": getattr(arguments, "no_enlarge", False),
    }
    return next((flag for flag, value in given.items() if value), None)


def solved(reading: Reading, arguments: Any, limits: Array | None) -> Paper:
    """The paper's region, not yet enlarged."""
    flag, system = insisted(arguments), reading.loaded
    if what := obstacle(reading, arguments):
        if flag:
            raise InputError(
                f"{flag} is for the paper's LMI, which cannot serve {what}. Leave {flag} out, "
                "for the best region."
            )
        return Paper(reason=f"It cannot serve {what}.")
    if arguments.reshape or arguments.out_enlarged:
        require_enlargeable(system, arguments.reshape)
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
    yield output.size_line(region)
    if region.eps is not None:
        decay = f"   decay {region.decay:g}" if region.decay else ""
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
    yield output.size_line(enlarged)
    if not enlarged.globally_stable:
        measure = "mean_radius" if reshape == "volume" else "radius"
        ratio = getattr(enlarged, measure) / getattr(region, measure)
        yield f"  {ratio:.3g} times the paper's {measure.replace('_', ' ')}"
    yield from output.note_lines([n for n in enlarged.notes if n not in region.notes], arguments)
