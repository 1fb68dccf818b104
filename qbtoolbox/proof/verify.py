"""The one gate through which every result leaves the library."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._util.errors import InputError
from .._util.threads import one_blas_thread
from .arithmetic import MAX_EXACT_STATES, Exact, Rounded
from .claims import claim_of
from .report import BOUNDED, EXACT, Condition, Report
from .statement import MalformedCertificate, Statement, TrapStatement


@one_blas_thread()
def verify(region: Statement | TrapStatement, exact: bool = False) -> Report:
    """Check a result's certificate against its model, with no solver and no optimiser.

    Parameters
    ----------
    region : Region or Trap
    exact : bool
        By default the check is in floating point, and every margin must exceed a bound on the
        rounding error. If true it is in rational arithmetic wherever the data are rational, for up
        to 30 states, counting those that lifting, degree 4 or an observer add.

    Returns
    -------
    Report
        It is true if the result is proved. Each of its `conditions` has a `name`, a `margin` and
        a `method`, which is "exact", "bounded" or "assumed".

    Raises
    ------
    InputError
        The argument is no result, or has too many states for the exact check.

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> region = qb.estimate_roa(qb.models.two_state(), 0.3)
    >>> qb.verify(region, exact=True).message
    'proved in exact arithmetic'
    """
    if not isinstance(region, Statement | TrapStatement):
        raise InputError(
            f"Expected a region, not {type(region).__name__}. "
            "Get one from best_region, estimate_roa, stabilize or certify."
        )
    claim, method = claim_of(region), EXACT if exact else BOUNDED
    if exact and claim.states > MAX_EXACT_STATES:
        raise InputError(
            f"The exact check is limited to {MAX_EXACT_STATES} states, and this region's proof "
            f"has {claim.states}. Use the default check, which bounds its rounding errors."
        )
    conditions: list[Condition] = []
    with np.errstate(all="ignore"):  # an overflow fails the condition that it occurs in
        try:
            for condition in claim.conditions(Exact if exact else Rounded):
                conditions.append(replace(condition, method=condition.method or method))
        except MalformedCertificate as missing:
            conditions.append(Condition(str(missing), -1.0, EXACT))
    return Report(tuple(conditions), bool(exact))
