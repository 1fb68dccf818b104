"""Feedback, and an observer, tuned together with their region."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import filterfalse
from typing import Any

import numpy as np

from .._util import arrays
from .._util.arrays import Array
from .._util.deadline import Deadline, interruptible
from .._util.errors import InputError, SolverError
from .._util.messages import Message
from .._util.threads import one_blas_thread
from ..models.foreign import accepted
from ..proof.refusals import refusing
from ..results.notes import announced
from ..results.region import Region
from ..search import clearing, designs, driver, large, sectors
from ..search.advice import advised, described
from ..search.problem import Problem
from ..search.surfaces import constrained
from ..systems.coordinates import Coordinates
from ..systems.lifted import LiftedSystem
from ..systems.limits import limits_about
from ..systems.mixtures import vertices_of
from ..systems.model import Model
from ..systems.shapes import places
from ..systems.stability import require_detectable, require_stabilisable
from .options import checked_problem

MAX_STATES = 250  # of the loop, so half as many with an observer
# In the order in which they run, so one that is quick to a first design comes early.
METHODS = [
    large.SPARSE,
    *sectors.beside(large.unless_large(designs.LEVEL_BOUND), sectors.DESIGNS),
    clearing.method(designs.designs),
]


def best_feedback(
    model: Any,
    *,
    input_limit: Any = None,
    decay: float = 0.0,
    outputs: Any = None,
    objective: str = "volume",
    shape: Any = None,
    bounds: Any = None,
    include: Any = None,
    effort: float = 1,
    time_limit: float | None = None,
) -> Region:
    """A feedback, tuned with the largest region on which it is proved to work. Checked.

    ``design.control(x)`` is the input to apply. ``design.slowest_pole`` and ``design.input_peak``
    show whether the controller is usable.

    Parameters
    ----------
    model : a model, or a list of them
        For a list, one gain and one region serve every mixture.
    input_limit : optional
        A bound on |u - operating input|, one number or one for each input. Or bounds on u itself:
        ``[(lower, upper), ...]`` with a pair for each input. With none, the gain is kept bounded.
    decay : float
        Also prove dV/dt <= -decay V; for a map, that a step leaves at most exp(-decay) V.
        With 0 the largest region may come with a very slow loop.
    outputs : (q, n) array, or the names of states, optional
        Only y = outputs @ x is measured. The design then has an observer, ``design.observer``,
        and its region holds the plant's states from which the loop converges when the estimate
        starts at the equilibrium.
    objective, shape, bounds, include, effort, time_limit
        As in `best_region`.

    Returns
    -------
    Region
        With its gain `K`.

    Raises
    ------
    InfeasibleError
        The plant is not stabilisable or not detectable, or the decay is out of reach.
    SolverError
        No design passed the check, or none in time.

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> plant = qb.from_equations("input u; x' = x + u")
    >>> design = qb.best_feedback(plant, input_limit=2, decay=2, effort=0.1)
    >>> print(f"{design.radius:.1f}", design.contains([0.9]))
    1.0 True
    """
    deadline, question = Deadline.after(time_limit), (shape, bounds, include, effort)
    models = vertices_of(accepted(model))
    if not (first := models[0]).m:
        raise InputError(
            Message("The system has no inputs. Give it B or D, or use {best_region()}.")
        )
    limits, notes = limits_about(input_limit, first.input_center, first.input_names)
    C = None if outputs is None else _output_matrix(outputs, first)
    large.require_size(first)
    with one_blas_thread(), interruptible():
        models = constrained(models, None, control=True)
        # An observer's copy of a lifted plant would leave the lifting's surface.
        if C is not None or sectors.is_vast(first):
            models = tuple(map(sectors.as_written, models))
        problem = checked_problem(
            models,
            objective,
            decay,
            deadline,
            *question,
            control=True,
            input_limit=limits,
            outputs=C,
        )
        _require_possible(problem)
        if (design := driver.best(problem, METHODS)) is None:
            raise SolverError(sectors.failure(problem) or (_NO_COMMON if models[1:] else _NONE))
        design = advised(design, deadline)
        design = described(replace(design, notes=(*notes, *design.notes)), problem)
    return announced(design)


def _require_possible(problem: Problem) -> None:
    model, C, coordinates = problem.models[0], problem.outputs, Coordinates(problem.models[0])
    most = large.MAX_STATES if large.serves(problem) else MAX_STATES // (1 if C is None else 2)
    if (n := coordinates.system.n) > most:
        raise InputError(
            Message(
                "This design is limited to {} states, and the model has {}. Reduce the model, "
                "or use {stabilize()} for a state feedback.",
                most,
                n,
            )
        )
    tied = len(coordinates.system.constraints) or (large.serves(problem) and not problem.bilinear)
    if C is not None and (tied or problem.models[1:]):
        what = "a list of systems" if problem.models[1:] else "a model with conservation laws"
        what = "a lifted model" if isinstance(model, LiftedSystem) else what
        what = what if problem.bilinear else "a model with a mass matrix or a pressure"
        raise InputError(
            Message(
                "An observer is not supported for {}, as its copy of the plant would not "
                "follow the same equations. Leave {outputs} out, for a state feedback.",
                what,
            )
        )

    def judge(plants: Sequence[Model]) -> None:
        for plant in plants:
            A, B = coordinates.along(plant)
            require_stabilisable(A, B, model.discrete, 0.0 if model.discrete else problem.decay)
            if C is not None:
                require_detectable(A, C, model.discrete, 0.0 if model.discrete else problem.decay)

    refusing([*filterfalse(sectors.has_kink, problem.models)], judge)


def _output_matrix(outputs: Any, model: Model) -> Array:
    """C, from a matrix, one row of it, or the names of the states that are measured."""
    listed = [outputs] if isinstance(outputs, str) else outputs
    if (
        isinstance(listed, list | tuple)
        and listed
        and all(isinstance(name, str) for name in listed)
    ):
        return np.eye(model.n)[places("outputs", listed, model)]
    C = np.atleast_2d(arrays.real_array("outputs", outputs))
    if C.ndim != 2 or C.shape[1] != model.n or not len(C):
        raise InputError(
            f"outputs must be the matrix C of y = C x, with {model.n} columns, or a list of the "
            f"measured states' names, such as [{model.names[0]!r}]. It is "
            f"{arrays.shape_text(np.shape(outputs))}."
        )
    return C


_NONE = (
    "No design passed the check: the plant is too weakly controlled or observed for its closed "
    "loop to be told apart from rounding error. Lower the decay, or add an input."
)
_NO_COMMON = (
    "No gain was found with a quadratic V that decreases for all these systems at once. One may "
    "exist. Narrow the range, or lower the decay."
)
