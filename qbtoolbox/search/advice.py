"""What a user should be told of a result: where it holds, what it misses, how its loop behaves."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.linalg as la

from .._util.arrays import Array
from .._util.deadline import Deadline
from .._util.errors import InputError
from .._util.messages import Message, Option
from .._util.rounding import down, up
from .._util.silence import silenced
from ..dynamics.simulation import simulate
from ..linalg.spectra import eigenvalue_text, growth_rates
from ..lmi.gains import extreme_gain_note
from ..results.region import Region
from ..systems.equilibria import point_text
from ..systems.lifted import LiftedSystem, period_text
from .loop import Loop
from .natural import natural_frame
from .problem import Problem, reached

_MOST_LISTED = 4
_OUTCOMES = {"converged": "returns", "unsettled": "has not returned by the end"}
_SLOW = 50  # states; past it two more bounds would take a share of a time limit
_BARELY = 0.03  # of the size of the plant's own slowest eigenvalue
_NO_RATE = 1e-6  # of its fastest; a smaller eigenvalue is an integrator's
_TOO_SLOW = 200  # states, past which two bounds are too dear for a note
_NO_USE = 0.02  # a gain that adds less than this to the mean radius might as well be none
_REPELS = (
    " That surface repels: a state that is off it by any amount, even by rounding, moves away."
)


def described(region: Region, problem: Problem) -> Region:
    """The region with notes on where it holds, and on states that it should include."""
    model, notes = region.system, []
    if texts := model.restrictions:
        more = len(texts) - _MOST_LISTED
        listed = "; ".join(texts[:_MOST_LISTED]) + (f"; and {more} more" if more > 0 else "")
        notes.append(
            f"The result holds on the surface {listed}, which passes through the equilibrium and "
            "which the model keeps to. Nothing is proved of states off it."
        )
        notes[-1] += _REPELS * _repels(region)
        coordinates = region.set.coordinates
        if coordinates.curved and not region.globally_stable:
            free = ", ".join(model.names[index] for index in coordinates.free[:12])
            notes[-1] += f" Sizes are measured in {free}{', ...' * (coordinates.dimension > 12)}."
    if (
        isinstance(model, LiftedSystem)
        and (angles := np.flatnonzero(np.isfinite(model.periods))).size
    ):
        listed = ", ".join(
            f"{model.names[i]} modulo {period_text(model.periods[i])}" for i in angles
        )
        notes.append(
            f"Angles count modulo their period, so a state may return whole turns away: {listed}."
        )
    notes = [*notes, *region.notes, *_left_out(region, problem.include)]
    return replace(region, notes=tuple(notes)) if len(notes) > len(region.notes) else region


def _left_out(region: Region, states: Array | None) -> Iterator[str]:
    """How near the region comes to each of the farthest, and what becomes of it in simulation."""
    if states is None or not len(missed := states[~region.contains(states)]):
        return
    shares = reached(region, missed)
    for k in np.argsort(shares)[:_MOST_LISTED]:
        x = missed[k]
        if shares[k] == 1:
            yield f"The state {point_text(x)} is off the model's surface, so it is not included."
            continue
        outcome = "is outside the equations' domain"
        with silenced(), suppress(InputError):
            outcome = _OUTCOMES.get(simulate(region, x).outcome, "does not return")
        free = ", with no limit on the inputs," * (region.input_limit is not None)
        yield (
            f"The state {point_text(x)} is not proved to return. The nearest region that was found "
            f"reaches {down(100 * shares[k], 3)}% of the way to it, and has V = "
            f"{region.level(x):.4g} there. In simulation{free} it {outcome}."
        )
    if len(missed) > _MOST_LISTED:
        yield f"{len(missed) - _MOST_LISTED} more of the states to include are outside."


def advised(design: Region, deadline: Deadline) -> Region:
    """The design, with notes on a gain that is unlimited, extreme or idle, and on a slow loop."""
    notes = [_unlimited(design), _idle(design, deadline) or _barely_stable(design)]
    notes += [extreme_gain_note(design)] if design.plain else []
    return replace(design, notes=(*design.notes, *filter(None, notes)))


def _unlimited(design: Region) -> str | None:
    limits, peaks = design.input_limit, design.input_peak
    free = np.arange(design.system.m) if limits is None else np.flatnonzero(np.isinf(limits))
    if not len(free) or peaks is None:
        return None
    names = design.system.input_names
    listed = ", ".join(f"|{names[j]}| up to {up(peaks[j], 3)}" for j in free[:4])
    use = (
        "" if design.globally_stable else f" The region needs {listed}{', ...' * (len(free) > 4)}."
    )
    return Message(
        "With no input limit a larger gain may always prove more, so the gain was kept bounded."
        "{} Give {input_limit} for the best design that an actuator can follow.",
        use,
    )


def _rates(eigenvalues: np.ndarray, discrete: bool) -> np.ndarray:
    """Eigenvalues, as a flow's."""
    return np.log(eigenvalues.astype(complex) + 1e-300) if discrete else eigenvalues


def _barely_stable(design: Region) -> str | None:
    model, pole = design.system, design.slowest_pole
    own, closed = map(np.abs, _open_and_closed(design))
    own = own[own > _NO_RATE * max(own.max(), closed.max())]
    rate = -float(_rates(np.array([pole]), model.discrete)[0].real)
    # A decay that was asked for, and nearly met, is the user's own choice.
    if design.decay > rate / 10:
        return None
    # Integrators have no rate of their own, and under a limit an ever slower loop proves ever more.
    usual = own.min() if len(own) else closed.max() if design.input_limit is None else math.inf
    if rate >= _BARELY * usual:
        return None
    unit = "steps" if model.discrete else "units of time"
    example = Message(", such as {}", Option("decay", float(f"{0.2 * usual:.2g}")))
    return Message(
        "The closed loop is barely stable: its slowest pole is {}, so errors halve only in {:.3g} "
        "{}. Ask for a decay{}, at some cost in size.",
        eigenvalue_text(pole),
        math.log(2) / max(rate, 1e-300),
        unit,
        example if math.isfinite(usual) else "",
    )


def _idle(design: Region, deadline: Deadline) -> str | None:
    hurried = design.system.n > (_SLOW if math.isfinite(deadline.remaining) else _TOO_SLOW)
    idle = _adds_little if design.plain and not hurried else _moves_no_pole
    if design.globally_stable or not idle(design):
        return None
    return (
        "The best gain is next to none: the plant is stable, and this feedback adds little to its "
        f"region. The slowest pole is {eigenvalue_text(design.slowest_pole)}. Ask for a decay to "
        "make it faster."
    )


def _adds_little(design: Region) -> bool:
    """Whether the same shape is proved about as far with no input at all."""
    extent, sizes = 2 * np.sqrt(design.P.diagonal()), []
    try:
        for system in design.system, design.system.closed_loop(design.K):
            loop = replace(Loop.of([system], decay=design.decay), extent=extent)
            sizes.append(natural_frame(loop, design.P).log_size)
    except np.linalg.LinAlgError:
        return False
    return sizes[1] - sizes[0] < _NO_USE


def _moves_no_pole(design: Region) -> bool:
    own, closed = (np.sort(poles.real) for poles in _open_and_closed(design))
    return bool(np.all(np.abs(closed - own) <= _NO_USE * np.abs(own)))


def _open_and_closed(design: Region) -> list[np.ndarray]:
    """The plant's poles without and with the gain, as a flow's."""
    model, coordinates = design.system, design.set.coordinates
    spectra = (np.linalg.eigvals(coordinates.along(model, K)[0]) for K in (None, design.K))
    return [_rates(poles, model.discrete) for poles in spectra]


def _repels(region: Region) -> bool:
    """Whether small motions across the surface grow. They obey M, where normals A = M normals."""
    for model in (model for model in region.models if not hasattr(model, "plane")):
        normals = model.off_surface(np.zeros(model.n))[1]
        A = model.jacobian(0 * model.point)[:, : model.n]
        A, scaling = la.matrix_balance(A, permute=False)
        basis = la.orth((normals @ scaling).T, 1e-8)
        rates = growth_rates(np.linalg.eigvals(basis.T @ A @ basis), model.discrete)
        if np.max(rates, initial=0) > 1e-12 * np.linalg.norm(A):
            return True
    return False
