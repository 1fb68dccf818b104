"""Intervals and affine forms, against exact fractions and against Arb."""

import operator
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

from qbtoolbox.linalg import reals
from qbtoolbox.linalg.affine import Affine
from qbtoolbox.linalg.elementary import FUNCTIONS, call
from qbtoolbox.linalg.intervals import PI, Interval

NAMES = [name for name in FUNCTIONS if "'" not in name]
EDGES = [0.0, 1.0, 0.1, 3.0, 5e-324, 1e-310, 1e-160, 1e160, 1.7e308, 1 - 2**-53, 1 + 2**-52]
exact = np.vectorize(Fraction, otypes=[object])


@pytest.fixture
def arb():
    flint = pytest.importorskip("flint")
    before, flint.ctx.prec = flint.ctx.prec, 1300
    yield flint.arb
    flint.ctx.prec = before


def truth(name, x):
    special = {"1/": lambda: 1 / x, "abs": lambda: abs(x), "sign": x.sgn}
    return special[name]() if name in special else getattr(x, name)()


def holds(interval, value):
    low, high = float(interval.low), float(interval.high)
    return (low == -np.inf or low <= value) and (high == np.inf or value <= high)


def numbers(rng, count):
    sizes = np.r_[EDGES, 10 ** rng.uniform(-20, 20, count), rng.uniform(0, 2, count)]
    sizes = np.r_[sizes, rng.uniform(0, 30, count), np.pi / 2 * rng.integers(1, 10**6, 8), 710]
    return rng.permutation(np.r_[sizes, -sizes])


@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.truediv])
def test_arithmetic_holds_the_exact_result_through_overflow_and_underflow(operation):
    values = np.r_[EDGES, np.negative(EDGES)]
    ends = np.sort(np.random.default_rng(0).choice(values, (600, 2, 2)))
    a, b = (Interval(ends[:, k, 0], ends[:, k, 1]) for k in (0, 1))
    result = operation(a, b)
    for k, (left, right) in enumerate(exact(ends)):
        if operation is operator.truediv and right[0] <= 0 <= right[1]:
            assert np.isnan(result.low[k]) and np.isnan(result.high[k])
        else:
            assert all(holds(result[k], operation(x, y)) for x in left for y in right)


def test_exact_results_stay_exact():
    x, line = Interval(0.1, 0.3), Interval(-np.inf, np.inf)
    zero = Interval.of(0)
    for result, ends in [
        (x + 0, (0.1, 0.3)),
        (0 * x, (0, 0)),
        (line * 0, (0, 0)),
        (Interval.of(3) - 3, (0, 0)),
        (zero.exp() - 1 + zero.sin() + zero**2 + zero**1.5 + zero.tanh(), (0, 0)),
        (line.tanh(), (-1, 1)),
        (line.sin(), (-1, 1)),
        (line**2, (0, np.inf)),
        (Interval(0, 1) * Interval(1, np.inf), (0, np.inf)),
        ((np.eye(2) @ Interval([0, 1], [0, 2]))[0], (0, 0)),
    ]:
        assert (result.low, result.high) == ends


@pytest.mark.parametrize("kind", [Interval.of, Affine.of_box])
def test_what_may_be_undefined_stays_undefined(kind):
    x = kind(Interval([0.0], [2.0]))
    bad = [1 / x, x.log(), (x - 1).sqrt(), x.asin(), x.tan(), (x - 1) ** 0.5, x**-0.5, x.acosh()]
    bad += [kind(Interval([0.0], [1.0])).atanh(), x.apply("sign'")]
    hidden = [bad[0].apply(name) for name in FUNCTIONS]
    hidden += [0 * bad[0], bad[0] ** 0, bad[0].sat(), x.maximum(bad[0]), x ** bad[0], bad[0].sum()]
    for result in bad + hidden:
        assert np.isnan(result.low).all() and np.isnan(result.high).all()
    assert x.sqrt().low == 0 and (x**2.5).low == 0


@pytest.mark.parametrize("name", NAMES)
def test_each_function_holds_what_arb_finds(name, arb):
    rng = np.random.default_rng(1)
    x = numbers(rng, 40)
    if name in ("exp", "sinh", "cosh", "tanh"):
        x = x.clip(-800, 800) if name != "tanh" else x.clip(-300, 300)
    width = np.minimum(np.abs(x), 10) * rng.choice([0, 0, 1e-9, 0.1, 1], len(x))
    box = Interval(x, x + width)
    result = box.apply(name)
    defined = np.flatnonzero(~np.isnan(result.low))
    assert len(defined) > 40
    for k in defined:
        for point in (x[k], x[k] + rng.random() * width[k], box.high[k]):
            value = truth(name, arb(point))
            if abs(point) > 1e-100 or name not in ("cos", "cosh", "sinc", "exp"):
                assert holds(result[k], value), point
    plain = (width == 0) & (np.abs(x) < 30) & (np.abs(result.mid) < 10)
    assert (result.radius[plain] < 2e-12).all()


def test_powers_constants_and_the_derivatives_of_sinc_hold_what_arb_finds(arb):
    assert holds(PI, arb.pi()) and holds(Interval.of(Fraction(1, 10)), Fraction(1, 10))
    assert holds(Interval.of(2**60 + 1), 2**60 + 1) and holds(Interval.of(-(10**400)), -(10**400))
    for x in numbers(np.random.default_rng(2), 15):
        if x:
            for p in (2, 3, 7, -2, -3):
                assert holds(Interval.of(x) ** p, Fraction(x) ** p)
            assert holds(Interval.of(abs(x)) ** Fraction(1, 3), arb(abs(x)) ** (arb(1) / 3))
        if 1e-30 < abs(x) < 1e30:
            first = (arb(x).cos() - arb(x).sinc()) / x
            assert holds(Interval.of(x).apply("sinc'"), first)
            assert holds(Interval.of(x).apply("sinc''"), -arb(x).sinc() - 2 * first / x)


@pytest.mark.parametrize("name", [name for name in NAMES if FUNCTIONS[name].bend])
def test_the_table_has_the_right_derivatives(name):
    f, x = FUNCTIONS[name], np.array([0.3, 0.8]) + (name == "acosh")
    y, right, left = f.value(x), f.value(x + 1e-4), f.value(x - 1e-4)
    assert f.slope(x, y) == pytest.approx((right - left) / 2e-4, rel=1e-6)
    assert f.bend(x, y) == pytest.approx((right - 2 * y + left) / 1e-8, rel=1e-5)
    assert f.value(np.float64(f.exact[0])) == f.exact[1]


@pytest.mark.parametrize("scale", [1.0, 1e-162, 1e150])
def test_matrix_products_and_sums_hold_the_exact_result(scale):
    rng = np.random.default_rng(3)
    A, B = (rng.normal(size=(6, 6)) * 10.0 ** rng.integers(-3, 3, (6, 6)) * scale for _ in "AB")
    A[rng.random((6, 6)) < 0.3] = 0
    wide_A, wide_B = Interval(A, A + abs(A) / 8), Interval(B - abs(B) / 8, B)
    for result, true in [
        (Interval.of(A) @ B, exact(A) @ exact(B)),
        (sp.csr_array(A) @ wide_B, exact(A) @ exact(wide_B.low)),
        (wide_B @ sp.csr_array(A), exact(wide_B.low) @ exact(A)),
        (wide_A @ wide_B, exact(wide_A.high) @ exact(wide_B.low)),
        (A @ wide_B[0], exact(A) @ exact(B[0])),
        (Interval.of(A).sum(0), exact(A).sum(0)),
    ]:
        assert all(holds(result[k], true[k]) for k in np.ndindex(true.shape))
    assert ((Interval.of(A) @ B).radius <= 1e-14 * abs(A) @ abs(B) + 1e-300).all()


EXPRESSIONS = [lambda x, y, f, name=name: f(name, x * y / 4 + x / 2) * y for name in NAMES] + [
    lambda x, y, f: x**3 - x * y + y**2 - 1 / (1 + x**4),
    lambda x, y, f: (x * x + 1) ** 1.25 - f("abs", x - y),
]


@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_affine_forms_follow_their_function_at_each_point_of_the_box(expression, arb):
    rng = np.random.default_rng(4)
    mid = rng.uniform(-2.5, 2.5, (80, 2))
    box = Interval.around(mid, 10.0 ** rng.choice([-17, -8, -2, -0.5, 0], (80, 1)))
    x = Affine.of_box(box)
    form = expression(x[:, 0], x[:, 1], call)
    defined = np.flatnonzero(np.isfinite(form.error))
    assert len(defined) >= 8
    for k in defined:
        for point in (box.low[k], box.high[k], box.mid[k], [box.low[k, 0], box.high[k, 1]]):
            at = [arb(value) for value in point]
            value = expression(*at, truth)
            line = arb(form.center[k])
            for i, slope in enumerate(np.broadcast_to(form.slopes[k], 2)):
                line += arb(slope) * (at[i] - box.mid[k, i]) / box.radius[k, i]
            assert abs(value - line) <= form.error[k] and holds(form.range[k], value)


def test_affine_forms_are_tight_also_across_kinks():
    def form(low, high):
        return Affine.of_box(Interval([low], [high]))

    assert form(0.99, 1.01).exp().error == pytest.approx(np.e * 1e-4 / 4, rel=0.01)
    assert form(-1, 1).exp().error == pytest.approx((np.e - 2) / 2)
    assert abs(form(-1, 3)).error == pytest.approx(0.75)
    assert form(0, 2).sat().error == pytest.approx(0.25)
    assert form(-0.5, 0.9).sat().error < 1e-13 and form(2, 3).sat().slopes == 0
    assert (1 / (1 + form(-30, 30) ** 2)).high == pytest.approx(1)


def test_affine_forms_take_extremes_and_matrices():
    rng = np.random.default_rng(5)
    box, M = Interval.around(rng.normal(size=(300, 2)), 0.5), rng.normal(size=(2, 3))
    x = Affine.of_box(box)

    def function(x):
        return np.maximum((x @ M)[:, 0], x[:, 1] ** 2) + np.minimum(np.tanh(x @ M[:, 1]), 0.3)

    form, e = function(x), rng.uniform(-1, 1, (300, 2))
    line = form.center + (form.slopes * e).sum(axis=1)
    assert (abs(function(box.mid + box.radius * e) - line) <= form.error).all()
    assert (M.T @ x[0]).center == pytest.approx(box.mid[0] @ M)


def test_a_product_whose_partial_sum_overflows_is_not_called_positive():
    assert not (Interval.of([1e308, -1e308, -1e308]) @ np.array([2, 1.5, 1.5])).low > 0


def test_the_sine_of_a_huge_angle_is_not_taken_for_zero():
    constants = reals.Constants(4)
    third = constants.apply("pi") / reals.exact(3)
    assert constants.apply("sin", third) * constants.apply("sin", third) == reals.exact(0.75)
    assert constants.apply("sin", third * reals.exact(10**90))
