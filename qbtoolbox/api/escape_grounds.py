"""For each kind of model, the flow in which to seek an escape, and a proved region to aim for."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from .._util.arrays import Array
from .._util.deadline import Deadline
from .._util.errors import InfeasibleError, InputError, SolverError
from ..dynamics.flow import Flow, ModelFlow, natural_sizes
from ..dynamics.outcomes import Safe
from ..dynamics.section import Section
from ..dynamics.subjects import closed_form, wrapped
from ..dynamics.target import target
from ..linalg.lyapunov import Lyapunov
from ..linalg.spectra import least_stable
from ..proof.refusals import refusing
from ..results.region import Region
from ..systems.composed import loop_formulas
from ..systems.coordinates import Coordinates
from ..systems.descriptor import DescriptorSystem
from ..systems.model import Model
from ..systems.nonlinear import NonlinearSystem
from ..systems.scales import state_scales
from ..systems.stability import require_stable
from ..systems.system import QBSystem
from ..systems.units import Units
from .certify import certified
from .region import found_region

_COMPARABLE = 256  # sizes within this factor of the natural ones do no harm
_MARGINAL = 1e-9  # a decay this slow beside A's entries may be a conservation law


@dataclass(frozen=True)
class Ground:
    """Where to search. `scales` times a state of the flow is v, and `state(v)` is the user's."""

    flow: Flow
    safe: Safe
    scales: Array
    state: Callable[[Array], Array]


def ground_of(model: Model, K: Array | None, N: Array | None = None) -> Ground | None:
    """None if every state is proved to return."""
    from ..models.invariants import with_declared, with_first_integrals

    if isinstance(model, DescriptorSystem):
        return _reduced(model, K, N)
    if model.restrictions:
        model = with_declared(model, None, control=K is not None)
    name = "A" if K is None else "A + B K"
    if isinstance(model, QBSystem):
        model, K = closed_form(model, K), None
    A = Coordinates(model).along(model, K)[0]
    if least_stable(A, model.discrete)[1] > -_MARGINAL * np.abs(A).max():
        model = with_first_integrals(model, K is not None)
    coordinates = Coordinates(model)

    def judge(moved: Sequence[Model]) -> None:
        require_stable(coordinates.along(moved[0], K)[0], model.discrete, 0.0, _CURE, name=name)

    refusing([model], judge)
    if isinstance(model, QBSystem) and not model.restrictions:
        return _plain(model, N)
    return _followed(model, K, coordinates, N)


def _sizes(natural: Array, N: Array | None) -> Array:
    """Those of the user's measure, unless the states' natural sizes are far from them."""
    given = np.ones(len(natural)) if N is None else np.diag(N) ** -0.5
    logs = np.log(natural / given)
    return given * np.exp(logs.mean()) if np.ptp(logs) < np.log(_COMPARABLE) else natural


def _plain(loop: QBSystem, N: Array | None) -> Ground | None:
    center, scales = loop.center, state_scales(loop)
    scales = scales if N is None else _sizes(natural_sizes(loop), N)
    if np.ptp(scales):
        with suppress(SolverError):  # an energy that is conserved is so in the user's units
            if _dissipative(loop) and _safe_region(loop).globally_stable:
                return None
        loop = Units(scales, np.ones(loop.m), 1.0).scaled(loop)
    if (region := _safe_region(loop)).globally_stable:
        return None
    inverse = np.linalg.inv(region.P)
    safe = Safe(lambda x: x @ inverse @ x, region.radius)
    return Ground(Flow(loop), safe, scales, lambda v: v + center)


def _reduced(model: Model, K: Array | None, N: Array | None) -> Ground | None:
    """A flow with a pressure is a quadratic system on its plane. Its Jacobian is affine."""
    T, flow = Coordinates(model).slope, ModelFlow(model, K, np.ones(model.n))
    H = np.hstack([T.T @ (flow.jacobian(0.0, axis) - flow.A) @ T / 2 for axis in T.T])
    ground = ground_of(QBSystem(T.T @ flow.A @ T, H), None, None if N is None else T.T @ N @ T)
    return ground and replace(ground, state=lambda v: model.center + T @ ground.state(v))


def observed_ground(both: Model, gain: Array, plant: Model, N: Array | None) -> Ground | None:
    """The plant's states, in the loop of plant and estimate."""
    A = both.local.A + both.local.B @ gain
    require_stable(A, both.discrete, 0.0, _CURE, name="The loop with its observer")
    if (whole := ground_of(both, gain, None if N is None else np.kron(np.eye(2), N))) is None:
        return None
    first = np.eye(plant.n, both.n)
    section = Section(whole.flow, lambda v: v @ first, first, invariant=False)
    return Ground(section, whole.safe, whole.scales[: plant.n], lambda v: v + plant.center)


def _followed(
    model: Model, K: Array | None, coordinates: Coordinates, N: Array | None
) -> Ground | None:
    """Any other model. Its own equations are followed, in all of its states."""
    sizes = _sizes(natural_sizes(model), N)
    if isinstance(model, QBSystem):
        flow = Flow(Units(sizes, np.ones(model.m), 1.0).scaled(model))
    else:
        flow = ModelFlow(model, K, sizes)
    scales, back = sizes[coordinates.free], np.eye(model.n)[coordinates.free]
    if model.restrictions and not model.curved:
        back = coordinates.tangent.T
        scales = 1 / np.linalg.norm(back / sizes, axis=1)
    project = back * sizes / scales[:, None]
    if model.restrictions:
        flow = Section(flow, lambda v: coordinates.deviations(v * scales) / sizes, project, True)
    if model.curved or isinstance(model, QBSystem):
        safe = _safe_on_surface(model, K, sizes, scales)
    else:
        loop, basis = loop_formulas(model, K), back.T * scales
        if (R := target(loop, model.center, basis, project / sizes, model.discrete)) is None:
            raise SolverError(_NO_TARGET)
        whitening = R @ project / sizes
        safe = Safe(
            lambda x: ((whitening @ wrapped(model, sizes * x)) ** 2).sum(),
            1 / float(np.linalg.norm(R, 2)),
        )
    if safe is None:
        return None
    return Ground(flow, safe, scales, lambda v: coordinates.deviations(v[None])[0] + model.center)


def _safe_on_surface(model: Model, K: Array | None, sizes: Array, scales: Array) -> Safe | None:
    """Any proved region will do to aim for, so no time goes into shaping it."""
    loop: Model
    if isinstance(model, NonlinearSystem):
        loop = replace(model, equations=loop_formulas(model, K), input_center=(), input_names=None)
    else:
        loop = closed_form(model, K)
    try:
        region = found_region(loop, deadline=Deadline(0.0))
    except (InfeasibleError, SolverError) as error:
        raise SolverError(_NO_TARGET) from error
    if region.globally_stable:
        return None
    # Half of the tangent ellipsoid's radius, since the true edge is curved.
    if model.bilinear:
        whitening = np.linalg.inv(np.linalg.cholesky(region.P))
        triangle = whitening @ Coordinates(model).tangent
        level = lambda x: ((whitening @ model.lift(sizes * x)) ** 2).sum()  # noqa: E731
    else:
        triangle = region.set.triangle
        level = lambda x: region.set.level(sizes * x[None])[0]  # noqa: E731
    return Safe(level, 0.5 / float(np.linalg.norm(triangle * scales, 2)))


def _dissipative(loop: QBSystem) -> bool:
    """Whether |x| decreases near the equilibrium."""
    A = loop.A
    change = A @ A.T - np.eye(loop.n) if loop.discrete else A + A.T
    return bool(np.linalg.eigvalsh(change)[-1] < -1e-9 * np.abs(change).max())


def _safe_region(loop: QBSystem) -> Region:
    """A certified region to aim for: from energy if it decreases, else Lyapunov's equation."""
    P = np.eye(loop.n)
    try:
        return certified(
            loop, P if _dissipative(loop) else Lyapunov(loop.A, loop.discrete).solve(P)
        )
    except (InfeasibleError, InputError) as error:  # both speak of a P that is not the user's
        raise SolverError(_NO_TARGET) from error


_CURE = "The escape search needs a stable equilibrium, or a K that makes it so with u = +K x."
_NO_TARGET = (
    "The escape search needs a proved region to aim for, and rounding error hides the decay of "
    "the slowest mode. Use simulate on states of your choice."
)
