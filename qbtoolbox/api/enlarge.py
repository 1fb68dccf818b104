"""Regions larger than the paper's LMI can prove."""

from __future__ import annotations

from .._util import arrays
from .._util.deadline import Deadline
from .._util.errors import InputError
from .._util.messages import Message
from ..proof.verify import verify
from ..results.notes import announced
from ..results.region import Region, require_region
from ..search import schedule
from ..search.enlarging import enlarged
from ..search.natural import MAX_STATES
from ..systems.system import QBSystem


def enlarge(
    region: Region, objective: str | None = None, *, time_limit: float | None = None
) -> Region:
    """A checked region that is never smaller, with the same feedback, decay and input limits.

    The work is counted, not timed, so without a time limit the result is repeatable.

    Parameters
    ----------
    region : Region
        An ellipsoid of a flow of up to 1000 states, or of a map of up to 250.
    objective : None, "volume" or "radius"
        None keeps the shape. The others optimise it too, for up to 500 states; the result is then
        larger in that measure, but need not contain the original.
    time_limit : float, optional
        Seconds after which optimisation stops. The first bound and the checks always run.

    Returns
    -------
    Region
        With a certificate of its own, and `eps` None. If V is proved to decrease everywhere, it is
        `globally_stable`.

    Raises
    ------
    InputError
        The region fails its check, is too large, or is not one ellipsoid of one system.

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> paper = qb.estimate_roa(qb.models.two_state(), 0.3)
    >>> qb.enlarge(paper).radius > 1.5 * paper.radius
    True
    """
    system = require_region(region).system
    if not region.plain:
        raise InputError(
            Message(
                "This region is not one ellipsoid of one unconstrained system, so it cannot be "
                "enlarged. {best_region()} and {best_feedback()} prove more with {effort}."
            )
        )
    if objective is not None:
        arrays.choice("objective, if given,", objective, ("volume", "radius"))
    require_enlargeable(system, objective)
    deadline = Deadline.after(time_limit)
    if not (report := verify(region)):
        raise InputError(
            Message("The region is {}. For a P of your own, use {certify()}.", report.message)
        )
    return announced(enlarged(region, objective, deadline), known=region.notes)


def require_enlargeable(system: QBSystem, objective: str | None = None) -> None:
    """Refuse a size past the limits."""
    n, reshaped = system.n, schedule.most_states(system.discrete)
    if n > (most := reshaped if system.discrete else MAX_STATES):
        raise InputError(
            f"Enlarging is limited to {most} states, and the system has {n}. Reduce the model."
        )
    if objective is not None and n > reshaped:
        raise InputError(
            f"Reshaping is limited to {reshaped} states, and the system has {n}. "
            "Enlarge with no objective, which keeps the shape."
        )
