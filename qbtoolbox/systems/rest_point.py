"""A proof that a source has an equilibrium beside a point, on its surface if it has one.

Either the equations vanish exactly at a number that the point stands for, or Krawczyk's test
encloses a root. On a surface the laws replace as many of the equations. Those then vanish too,
provided that orbits keep to the surface, which is shown elsewhere.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import scipy.linalg as la

from .._util.arrays import Array
from .._util.errors import InputError
from .._util.messages import Message
from ..linalg import krawczyk, reals
from ..linalg.intervals import Interval
from ..linalg.reals import Ball
from ..linalg.rounding import EPS, quiet
from .algebra import Algebra, constants
from .builder import Builder
from .equilibria import point_text
from .formulas import Formulas
from .source import Source, on_balls

INDEPENDENT = 1e-8  # the sine of the angle between a law's normal and those before it
_ROUNDED = 1e-12  # relative; no centre is further than this from the equilibrium that it names
_MEANT = 1e-6  # relative; nor is a point that the user gives
_BLURRED = 1e-4  # relative; Newton's method may stop this far from a multiple root
_SINGULAR = 1e-12
_NEWTON_STEPS = 6


@dataclass(frozen=True, eq=False)
class RestPoint:
    """A true equilibrium (x*, u*), which is `point` + `offset`.

    `exact` is the same as constants, if it is known so. u* is the source's own if `held`.
    """

    point: Array
    offset: Interval
    exact: Formulas | None = None
    held: bool = True

    @property
    def box(self) -> Interval:
        return self.offset + self.point

    @property
    @reals.precise
    def balls(self) -> list[Ball]:
        """The same, to far more digits."""
        if self.exact is not None:
            return on_balls(self.exact)
        ends = zip(self.offset.low.tolist(), self.offset.high.tolist(), self.point, strict=True)
        return [reals.ball(low).union(high) + float(at) for low, high, at in ends]

    def rounds_to_point(self, rounded: bool = False) -> bool:
        """Whether the point may be called the equilibrium. `rounded` as for a source."""
        size, offset = np.abs(self.point), self.offset
        noise = _ROUNDED * (max(size.max(), 1) if rounded else EPS * size.max())
        within = offset.magnitude <= _ROUNDED * (1e3 if rounded else 1) * size + noise
        return bool(np.all(within | ((size == 0) & (offset.magnitude <= 4 * offset.radius))))


@quiet
def rest_point(source: Source, point: Array, control: bool = False) -> RestPoint | None:
    """The equilibrium beside a state and input, or None if none is proved.

    Under `control`, as for a plant with an integrator, it may be one of a family, and its input
    may differ from the source's by as much as its state does from the point.
    """
    key = "rest point", point.tobytes(), control
    if key not in source.known:
        found = rest_point(source, point) if control else _exactly(source, point, 4 * EPS)
        source.known[key] = found or _enclosed(source, point, control)
    return source.known[key]


@quiet
def polished(source: Source, point: Array) -> Array | None:
    """The floats of the equilibrium to which Newton's method leads, or None if none is proved.

    Where the Jacobian is singular, a law that is found later may settle it, and each claim asks
    again. Until then the residual must be no more than rounding.
    """
    found = None
    for _ in range(_NEWTON_STEPS):
        found = rest_point(source, point, control=len(point) > source.n)
        if found is None:
            step, singular = _newton(source, point)
            if singular and np.all(
                source.residual(point).magnitude <= 4 * EPS * source.terms(point)
            ):
                return point
            if (found := _exactly(source, point, _BLURRED)) is None:
                if not np.isfinite(point := point + step).all():
                    return None
                continue
        point = np.array([0.0 if b.contains(0) else float(b.mid()) for b in found.balls])
        if not found.held:
            moved = np.abs(point - found.point) > _ROUNDED * np.abs(point).max()
            if moved[source.n :].any():
                return None
            point[source.n :] = found.point[source.n :]
        if found.exact is not None or np.array_equal(point, found.point):
            break
    return None if found is None else point


def settled(source: Source, point: Array, guess: Array) -> Array:
    """As `polished`, for what a search has found. In a stiff model that may have strayed from a
    guess that was right."""
    given = np.concatenate([guess, point[source.n :]])
    if guess.any() and (known := rest_point(source, given)) and known.rounds_to_point():
        point = given
    if (true := polished(source, point)) is None:
        raise InputError(
            Message(
                "No equilibrium was proved near {}, where the equations are nearly at rest. There "
                "may be none, as under a slow drift, or a multiple root, which attracts at no "
                "exponential rate. To look elsewhere, give {guess}.",
                point_text(point[: source.n]),
            )
        )
    return true


def meant(source: Source, point: Array) -> Array:
    """As `polished`, for an equilibrium that the user names. Its last digits may be kept."""
    true, size = polished(source, point), np.abs(point)
    if true is not None and np.all(np.abs(true - point) <= _MEANT * (size + 1e-3 * size.max())):
        return point if np.all(np.abs(true - point) <= 4 * EPS * size) else true
    residual = source.residual(point).magnitude
    worst = int(np.argmax(residual / np.maximum(source.terms(point), 1e-300)))
    nearest = (
        "none is proved beside it" if true is None else f"one is {point_text(true[: source.n])}"
    )
    raise InputError(
        f"x_e is not an equilibrium: equation {worst + 1} is off by {residual[worst]:.3g}, and "
        f"{nearest}. Solve for it to full precision first, for instance with scipy.optimize.fsolve."
    )


def independent(laws: Formulas, state: Array) -> tuple[list[int], Array]:
    """The first laws whose normals are independent, and as many states that they settle."""
    normals = np.nan_to_num(laws.jacobian(state))
    if not len(normals):
        return [], np.arange(0)
    rows, columns = krawczyk.balancing(np.abs(normals))
    normals = normals * rows[:, None] * columns
    chosen, spanned = [], np.zeros((0, len(state)))
    for row, normal in enumerate(normals):
        rest = normal - spanned @ normal @ spanned
        rest -= spanned @ rest @ spanned
        if la.norm(rest) > INDEPENDENT * la.norm(normal):
            chosen.append(row)
            spanned = np.vstack([spanned, rest / la.norm(rest)])
    return chosen, _pivots(spanned) if chosen else np.arange(0)


def vanishes(source: Source, exact: Formulas) -> bool:
    """Whether constants are a state and an input at rest on the surface, in exact algebra."""
    n, point = source.n, on_balls(exact)
    if source.formulas is None:
        return False
    moved = zip(on_balls(source.formulas, point), point, strict=False)
    if not all(v.overlaps(x) if source.discrete else v.contains(0) for v, x in moved):
        return False
    with suppress(InputError):
        builder = Builder()
        at = builder.include(exact)
        sides = builder.include(source.formulas, at) + builder.include(source.laws, at)
        for k in range(n if source.discrete else 0):
            sides[k] = builder.combine("-", sides[k], at[k])
        return not any(map(Algebra(builder, n).polynomial, sides))
    return False


@reals.precise
def _offset(exact: Formulas, point: Array) -> Interval:
    return reals.intervals(b - float(at) for b, at in zip(on_balls(exact), point, strict=True))


def _exactly(source: Source, point: Array, doubt: float) -> RestPoint | None:
    """The point itself; or else a short number, root or multiple of pi near each state."""
    n = source.n
    parts = _offset(source.held, point[n:]), reals.intervals(on_balls(source.laws, point))
    if not any(part.magnitude.any() for part in (*parts, source.residual(point))):
        return RestPoint(point, Interval.of(0 * point), constants(point))
    builder, steps = Builder(), []
    for value in point[:n].tolist():
        if (ratio := _short(value, doubt, 10)) is not None:
            steps.append(builder.constant(ratio))
        elif (ratio := _short(value / math.pi, doubt, 4)) is not None:
            steps.append(builder.product([builder.pi()], ratio))
        elif (ratio := _short(value * value, 2 * doubt, 6)) is not None:
            root = builder.combine("sqrt", builder.constant(ratio))
            steps.append(builder.product([root], math.copysign(1, value)))
        else:
            return None
    exact = builder.formulas(0, steps + builder.include(source.held))
    return RestPoint(point, _offset(exact, point), exact) if vanishes(source, exact) else None


def _short(value: float, doubt: float, digits: int) -> Fraction | None:
    return reals.simplest(value, doubt * abs(value), digits) if math.isfinite(value) else None


def _slopes(source: Source, box: Interval, laws: list[int], rates: Array) -> Interval:
    """Of some of the residuals, and then of some of the laws."""
    n, count = source.n, box.shape[0]
    J = (source.slopes(box) - np.eye(n, count) if source.discrete else source.slopes(box))[rates]
    if not laws:
        return J
    normals = source.laws.enclose_jacobian(box[:n])[laws]
    return Interval.concatenate(
        [J, normals.rearranged(lambda m: np.pad(m, ((0, 0), (0, count - n))))]
    )


def _enclosed(source: Source, point: Array, control: bool) -> RestPoint | None:
    n, (laws, solved) = source.n, independent(source.laws, point[: source.n])
    rates, unknown = np.setdiff1d(np.arange(n), solved), np.arange(n)
    offset = Interval.concatenate([np.zeros(n), _offset(source.held, point[n:])])
    J = _slopes(source, Interval.around(point, offset.magnitude), laws, rates)
    if not np.isfinite(J.magnitude).all():
        return None
    if control:
        rows, columns = krawczyk.balancing(J.magnitude)
        preferred = np.where(np.arange(len(point)) < n, 1.0, 1e-3)
        unknown = _pivots(J.mid * rows[:, None] * columns * preferred)
    rest, surface = source.residual(point), reals.intervals(on_balls(source.laws, point))
    residual = Interval.concatenate([rest[rates], surface[laws]]) + J @ offset

    def jacobian(radius: Array) -> Interval:
        reach = offset.magnitude
        reach[unknown] += 2 * radius
        return _slopes(source, Interval.around(point, 2 * reach), laws, rates)[:, unknown]

    if (step := krawczyk.root(residual, jacobian)) is None:
        return None
    offset[unknown] = offset[unknown] + step
    if laws:
        # The laws must settle the other states, between the root and its image under a map.
        box, image = Interval.around(point, offset.magnitude), Interval.of(np.zeros(n))
        if source.discrete:
            image = rest + _slopes(source, box, [], np.arange(n)) @ offset
        between = Interval.around(point[:n], 2 * (offset.magnitude[:n] + image.magnitude))
        normals = source.laws.enclose_jacobian(between)[laws][:, solved]
        if krawczyk.root(Interval.of(np.zeros(len(laws))), lambda _: normals) is None:
            return None
    return RestPoint(point, offset, held=bool(unknown.max() < n))


def _newton(source: Source, point: Array) -> tuple[Array, bool]:
    """The shortest Newton step in the states, and whether the Jacobian is singular."""
    n, laws = source.n, list(range(len(source.laws.outputs)))
    slopes = _slopes(source, Interval.of(point), laws, np.arange(n))[:, :n]
    residual = np.concatenate([source.residual(point).mid, source.laws(point[:n])])
    if not (np.isfinite(slopes.magnitude).all() and np.isfinite(residual).all()):
        return np.nan * point, False
    J = np.where(slopes.contains(0), 0.0, slopes.mid)
    rows, columns = krawczyk.balancing(np.abs(J))
    step, _, rank, _ = np.linalg.lstsq(J * rows[:, None] * columns, rows * residual, _SINGULAR)
    return np.pad(-columns * step, (0, len(point) - n)), bool(rank < n)


def _pivots(matrix: Array) -> Array:
    """As many columns as there are rows, which are as independent as may be."""
    return np.sort(la.qr(matrix, pivoting=True, mode="r")[1][: len(matrix)])
