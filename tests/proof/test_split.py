"""The split equals the equations, and its ranges hold, for seeded models of every kind of term."""

import numpy as np
import pytest

from qbtoolbox.linalg.intervals import Interval
from qbtoolbox.proof.ranges import ranges
from qbtoolbox.proof.split import NONE, split
from tests.nonlinear_models import TERMS, random_model, written


def split_of(text, center=None):
    model = written(text, center)
    return split(model.formulas, Interval.of(model.point))


def psi_at(parts, t):
    """Each term's psi, with slopes by Gauss's rule on many pieces."""
    nodes = np.polynomial.legendre.leggauss(2)[0]
    steps = ((np.arange(500)[:, None] + (nodes + 1) / 2) / 500).ravel()
    psi = np.ones(len(parts.owner))
    for owner, (formulas, forms, fixed) in enumerate(parts.functions):
        center = parts.center.mid[forms + fixed]
        move = np.append(t[forms], np.zeros(len(fixed)))
        slopes = formulas.jacobian(center + steps[:, None] * move).mean(axis=0)[0]
        values = np.append(slopes, formulas(center + move))
        psi[parts.owner == owner] = values[parts.along[parts.owner == owner]]
    return psi


@pytest.mark.parametrize("kind", TERMS)
def test_the_split_is_the_equations_and_its_ranges_hold(kind):
    model, generator = random_model(kind, seed=1, inputs=1), np.random.default_rng(0)
    point = model.point + 0.05 * generator.standard_normal(4)  # any point will do
    parts = split(model.formulas, Interval.of(point))
    moves = 0.15 * generator.uniform(-1, 1, (4, 4))
    forms = moves @ parts.forms.mid.T
    own = np.array([function.forms[0] for function in parts.functions] + [0])[parts.owner]
    single = np.array([len(function.forms) == 1 for function in parts.functions] + [False])
    bends = generator.standard_normal(len(own)) * single[parts.owner]
    enclosed = ranges(parts, np.abs(forms).max(axis=0), bends)
    for move, t in zip(moves, forms, strict=True):
        psi = psi_at(parts, t)
        terms = psi * t[parts.q] * np.where(parts.r == NONE, 1, t[parts.r])
        change = model.formulas(point + move) - model.formulas(point)
        assert parts.linear.mid @ move + parts.columns.mid @ terms == pytest.approx(
            change, abs=2e-4
        )
        assert enclosed.contains(psi - bends * t[own]).all()


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        ("x' = -x - sin(x - y); y' = -y - sin(y - x)", 1),
        ("x' = -x - exp(2*(x - y)); y' = -y + exp(2*x - 2*y)", 1),
        ("x' = -3*x + tanh(x) + x*exp(x); y' = -y + 2*tanh(x) + 2*x*exp(x)", 1),
        ("x' = -3*x + tanh(x) + sinh(x) + atan(x); y' = -y + tanh(x) - 2*atan(x)", 2),
        ("x' = -3*x + y*cosh(x) + 2*z*cosh(x); y' = -y; z' = -z", 2),
    ],
)
def test_equal_terms_share_their_bound(text, terms):
    assert len(split_of(text).owner) == terms


def test_a_range_is_tight():
    psi = ranges(split_of("x' = -2*x + exp(x) - 1"), np.array([2.0]), np.zeros(1))
    assert psi.low <= -np.expm1(-2) / 2 <= psi.low + 1e-3
    assert psi.high - 3e-3 <= np.expm1(2) / 2 <= psi.high


def test_a_power_about_a_far_point_is_not_multiplied_out():
    parts = split_of("T' = 300 - T + (T - 300)^4 + abs(T - 300)/9", [300])
    assert ranges(parts, np.ones(1), np.zeros(1)).magnitude == pytest.approx(10 / 9, rel=2e-3)


def test_the_whole_line():
    psi = ranges(split_of("x' = -2*x + sin(x)"), np.ones(1), np.zeros(1), everywhere=True)
    assert psi.contains([-0.21723, 1.0]).all()
    assert (psi.low, psi.high) == pytest.approx((-0.2172, 1), abs=5e-3)


@pytest.mark.parametrize(
    "term",
    ["log(1 + x)", "sqrt(1 + x) - 1", "sign(x - 1) + 1", "1e-9*exp(x)/(x - 1) + 1e-9", "asin(x)"],
)
def test_a_range_is_undefined_where_the_function_is_not_lipschitz(term):
    parts = split_of(f"x' = -3*x + {term}")
    near, far = (ranges(parts, np.array([reach]), np.zeros(1)) for reach in (0.99, 1.0))
    assert np.isfinite(near.magnitude).all()
    assert not np.isfinite(far.magnitude).any()
