"""The largest region of attraction that the toolbox can prove, in one call."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import combinations
from typing import Any

from .._util.deadline import Deadline, interruptible
from .._util.errors import InputError, SolverError
from .._util.messages import Message
from .._util.threads import one_blas_thread
from ..models.foreign import accepted
from ..proof import equilibrium
from ..proof.boxes import MAX_DEGREE
from ..proof.refusals import refusing
from ..results.notes import announced, noted
from ..results.region import Region
from ..search import clearing, driver, large, quartic, regions, sectors
from ..search.advice import described
from ..search.boxes import method as boxes
from ..search.level import Search
from ..search.problem import Problem
from ..search.surfaces import constrained
from ..systems.mixtures import vertices_of
from ..systems.model import bilinear_form
from ..systems.stability import require_stable
from ..systems.system import QBSystem
from .options import checked_problem

# In the order in which they run, so one that is quick to a first region comes early. For a few
# states they are the floor of `boxes`.
METHODS = [
    large.SPARSE,
    *sectors.beside(large.unless_large(regions.LEVEL_BOUND), sectors.REGIONS),
    clearing.method(regions.regions),
]


def best_region(
    model: Any,
    *,
    objective: str = "volume",
    degree: int | str | None = None,
    decay: float = 0.0,
    constraints: Any = None,
    shape: Any = None,
    bounds: Any = None,
    include: Any = None,
    effort: float = 1,
    time_limit: float | None = None,
) -> Region:
    """The largest region of attraction that can be proved, checked. It needs no eps or scaling.

    Parameters
    ----------
    model : a model, or a list of them
        Inputs are held at their operating values. For a list, which must share an equilibrium,
        the region holds for every mixture, even one that varies in time.
    objective : "volume" or "radius"
        The volume does not depend on units. The radius is measured in the user's.
    degree : 2, 4, ..., 14 or "auto", optional
        That of V; none gives less than degree 2. Degree 4 takes up to 14 states, and the higher
        ones up to 4 free states. "auto" gives the best of all methods, and is the default for a
        model that is not quadratic.
    decay : float
        Also prove dV/dt <= -decay V; for a map, that a step leaves at most exp(-decay) V.
    constraints : optional
        Invariants of the model: text such as ``"s^2 + c^2 = 1"``, a function g(x), a matrix of
        linear laws, or a list of these. The region then lies on their surface. Conservation laws
        and quadratic first integrals are found without being declared.
    shape : (n, n) array, or {name: typical size}, optional
        N, dense or sparse; for sizes, diag(size)^-2. The objective is then ``inscribed(N)``.
    bounds : {name: (low, high)}, or (n, 2) array, optional
        Every orbit from the region keeps within them. None leaves a side open. They default to
        the model's own.
    include : (n,) or (k, n) array, or {name: value}, optional
        States that should be inside. If one cannot be proved, the nearest result has a note.
    effort : float
        Multiplies the counted work. More never gives a smaller region.
    time_limit : float, optional
        Seconds within which the best region so far is checked and returned, as it is on Ctrl-C.
        Without one the work is counted, so the result repeats.

    Returns
    -------
    Region

    Raises
    ------
    InputError
        An option is wrong, as are bounds that leave out the equilibrium.
    InfeasibleError
        The equilibrium is not stable, or the decay is too fast.
    SolverError
        No region passed the check, or none in time.

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> region = qb.best_region(qb.from_equations("x' = -x + x^2"), bounds={"x": (-2, 0.5)})
    >>> print(f"{region.radius:.2f}", region.contains([0.4]))
    0.50 True
    """
    deadline, question = Deadline.after(time_limit), (shape, bounds, include, effort)
    with interruptible():
        region = found_region(model, objective, degree, decay, constraints, deadline, *question)
    return announced(region)


@one_blas_thread()
def found_region(
    model: Any,
    objective: str = "volume",
    degree: int | str | None = None,
    decay: float = 0.0,
    constraints: Any = None,
    deadline: Deadline = Deadline(),  # noqa: B008
    *question: Any,
) -> Region:
    """`best_region`, without raising the region's notes as warnings."""
    large.require_size((models := vertices_of(accepted(model)))[0])
    models = constrained(models, constraints, control=False)
    problem = checked_problem(
        models, objective, decay, deadline, *question, degree=_degree(degree, models)
    )
    if not any(map(sectors.has_kink, models)):
        refusing(models, partial(_require_stable, problem))
    if not hasattr(models[0], "plane"):
        _require_equilibrium(models)
    if (region := driver.best(problem, boxes.among(METHODS, problem))) is None:
        raise SolverError(sectors.failure(problem) or (_NO_COMMON if models[1:] else _NONE))
    if (
        problem.degree != "auto"
        and region.degree < int(problem.degree)
        and not region.globally_stable
    ):
        region = noted(
            region, _NO_GAIN.format("quartic V" if degree == 4 else f"V of degree {degree}")
        )
    return described(region, problem)


def _degree(degree: Any, models: tuple[Any, ...]) -> int | str:
    """The degree that was asked for, or the default, if some method serves it."""
    first = models[0]
    if degree is None:
        return 2 if isinstance(first, QBSystem) else "auto"
    if isinstance(degree, bool) or degree not in (*range(2, MAX_DEGREE + 1, 2), "auto"):
        raise InputError(Message(_DEGREES, MAX_DEGREE, degree))
    if degree != "auto" and boxes.is_asked(models, int(degree)):
        if reason := boxes.obstacle(models, int(degree)):
            raise InputError(Message(_NO_BOXES, degree, reason))
        return int(degree)
    if degree == 4 and (n := bilinear_form(first).n) > quartic.MAX_STATES:
        raise InputError(
            f"Degree 4 is limited to {quartic.MAX_STATES} states, counting lifted ones, and the "
            f"model has {n}. Use degree 2."
        )
    if degree == 4 and models[1:] and first.discrete:
        raise InputError(
            "Degree 4 is not supported for a list of maps: a quartic V need not be convex, so it "
            "proves nothing of their mixtures. Use degree 2."
        )
    return degree if degree == "auto" else int(degree)


def _require_equilibrium(models: Sequence[Any]) -> None:
    """No search can make up for what every claim needs of the models."""
    for failed in (one for one in equilibrium.conditions(models, False) if not one.ok):
        if failed.about == "equilibrium":
            raise SolverError(equilibrium.UNPROVED)
        raise InputError(f"A region needs that {failed.name}, which does not hold exactly.")


def _require_stable(problem: Problem, models: Sequence[Any]) -> None:
    """Each system must be stable, and so must each even mixture of two."""
    first, search = problem.models[0], Search(problem)
    cure = Message("Design a feedback with {best_feedback()}") if first.m else _NO_INPUT
    marginal = _MARGINAL + (" " + cure if first.m else "")
    place = " on the model's surface" if len(search.coordinates.surface) else ""
    linear = [search.coordinates.along(model)[0] for model in models]
    cases = [
        (f"A of system {index}" if models[1:] else "A", A) for index, A in enumerate(linear, 1)
    ]
    for (i, one), (j, other) in combinations(enumerate(linear[:12], 1), 2):
        cases.append((f"The mean A of systems {i} and {j}", (one + other) / 2))
    for name, A in cases:
        try:
            require_stable(
                A, first.discrete, problem.decay, cure, marginal_cure=marginal, name=name + place
            )
        except SolverError:
            # What rounding leaves undecided, a checked region may still settle.
            if not (problem.bilinear and regions.first_frames(search, search.loop(), 1)):
                raise


_NO_INPUT = Message(
    "Shift to a stable equilibrium, or prove with {trapping_region()} that the states stay bounded"
)
_MARGINAL = Message(
    "No conservation law was found that explains it; declare one with {constraints}, if the model "
    "has it. The equilibrium may still attract, as that of x' = -x^3 does, but the proofs here "
    "need it to attract at an exponential rate."
)
_NONE = (
    "No region passed the check: V decreases too little to be told apart from rounding error. "
    "The equilibrium may still be stable. Use better conditioned states."
)
_NO_COMMON = (
    "No quadratic V was found that decreases for all these systems at once. Each may still be "
    "stable on its own. Narrow the range."
)
_NO_GAIN = "No {} proved more than the quadratic one, so that is returned."
_DEGREES = "{degree} must be an even number from 2 to {}, or 'auto', not {!r}."
_NO_BOXES = "A V of degree {} is proved box by box, and {}. Use {degree='auto'}."
