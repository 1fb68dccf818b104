"""Sizes err on their safe side, and not by much. Sets made by hand have a known truth."""

from fractions import Fraction

import numpy as np
import pytest

import qbtoolbox as qb
from qbtoolbox.linalg.taylor import Monomials, Taylor
from qbtoolbox.proof.statement import Certificate
from qbtoolbox.results.curved import CurvedSet
from qbtoolbox.results.ellipsoids import Ellipsoid


def ball_points(n, radius, count=20_000):
    generator = np.random.default_rng(0)
    x = generator.standard_normal((count, n)) * (generator.random((count, n)) < 0.7) + 1e-9
    return x * radius / np.linalg.norm(x, axis=1, keepdims=True)


def test_an_ellipsoids_sizes_are_on_the_safe_side_of_the_exact_ones():
    for square in np.random.default_rng(0).uniform(0.1, 10, 50):
        shape = Ellipsoid(qb.QBSystem([[-1.0]]), np.array([[square]]))
        inner, outer = shape.alone[0, 1], shape.extent[0, 1]
        assert Fraction(shape.radius) ** 2 <= Fraction(square) <= Fraction(outer) ** 2
        assert Fraction(inner) ** 2 <= Fraction(square)
        assert (shape.radius, inner) == pytest.approx((outer, outer), rel=1e-13)


def test_inscribed_is_the_least_generalised_eigenvalue_in_any_units():
    units = np.array([1e-6, 1e5])
    P, N = np.array([[5.0, 3], [3, 5]]) * np.outer(units, units), np.diag(units**-2)
    region = qb.Region(qb.QBSystem(-np.eye(2)), P)
    assert 2 * (1 - 1e-12) < region.inscribed(N) <= 2
    assert region.inscribed({"x1": 2e-6, "x2": 2e5}) == pytest.approx(0.5)
    with pytest.raises(qb.InputError, match="positive definite"):
        region.inscribed([[1, 2], [2, 1]])


def test_the_slice_by_a_plane():
    model = qb.from_equations("x' = y - x; y' = x - y; z' = -z; constraint x + y = 0")
    shape = Ellipsoid(model, np.diag([1.0, 1, 9]))
    assert 1 - 1e-12 < shape.radius <= 1
    assert np.all(shape.extent[:, 1] >= [0.5**0.5, 0.5**0.5, 3])
    assert shape.extent[:, 1] == pytest.approx([0.5**0.5, 0.5**0.5, 3])


def test_a_gap_that_rays_step_over_ends_the_radius():
    """V is about (x/9)^2 + (w/9e5)^2 with w = 1/((x - 1)^2 + 1e-6), so above 1 only near x = 1."""
    model = qb.from_equations("x' = -x/((x - 1)^2 + 1e-6)")
    sizes = [
        9 if name == "x" else 9e5 if name.startswith("1/") else 1e30 for name in model.lifted.names
    ]
    shape = CurvedSet(model, np.diag(np.square(sizes, dtype=float)), None, None)
    assert not shape.contains(np.array([[1.0]])) and shape.contains(np.array([[2.0]]))
    assert 0.999 < shape.radius < 1 and 0.999 < shape.alone[0, 1] < 1
    assert shape.extent[0, 1] == pytest.approx(9, rel=1e-3) and shape.extent[0, 1] > 8.9999


def test_the_box_of_a_curved_surface_holds_its_middle():
    model = qb.from_equations("x' = -x; y' = -2*y; constraint y = x^2")
    shape = CurvedSet(model, np.diag([1e6, 16.0]), None, None)
    (left, right), (low, high) = shape.extent
    assert -2.001 < left < -1.99999 and 1.99999 < right < 2.001
    assert -1e-3 < low <= 0 and 3.99999 < high < 4.001


def test_walls_cut_every_size():
    shape = Ellipsoid(qb.QBSystem(-np.eye(2)), np.eye(2), np.array([[-0.5, 3], [-np.inf, np.inf]]))
    assert 0.4999 < shape.radius <= 0.5 and not shape.contains(np.array([[-0.6, 0]]))
    assert shape.extent[0] == pytest.approx([-0.5, 1]) == shape.alone[0]


@pytest.mark.parametrize(
    ("term", "kept"), [("x{0} - x{0}^3", 0.995), ("sin(x{0})", 0.9), ("x{0}/(2 + x{0})", 0.8)]
)
def test_a_ball_in_many_states(term, kept):
    model = qb.from_equations("; ".join(f"x{i}' = -" + term.format(i) for i in range(4)))
    mixing = np.eye(model.lifted.n) + 0.2 * np.random.default_rng(1).normal(
        size=[model.lifted.n] * 2
    )
    shape = CurvedSet(model, 0.5 * mixing @ mixing.T, None, None)
    assert kept < shape.radius / shape.nearest() ** 0.5 <= 1
    assert shape.contains(ball_points(4, shape.radius)).all()
    assert np.all((shape.extent[:, 0] <= shape.edge) & (shape.edge <= shape.extent[:, 1]))


@pytest.mark.parametrize("degree", [1, 2, 4])
def test_taylor_models_enclose_their_functions(degree):
    monomials, mixing = Monomials(3, degree), np.array([[0.5, 0.2, 0], [0, 0, 0.7]])
    x = Taylor.variables(monomials).mapped(mixing) + np.array([1.0, 2.0])
    model = Taylor.joined([x.apply("sin") * x, (x * x + 3).apply("1/"), x.apply("cos")])
    u = ball_points(3, 1, 2000) * np.random.default_rng(2).random((2000, 1))
    at = u @ mixing.T + [1, 2]
    true = np.hstack([np.sin(at) * at, 1 / (at * at + 3), np.cos(at)])
    values = np.column_stack([np.ones(len(u)), u])[:, monomials.factors].prod(axis=2)
    miss = np.abs(true - values @ model.coefficients.T)
    allowed = model.tail * np.sqrt(u**2 @ model.support.T) + model.noise
    assert np.all(miss <= allowed + 1e-15) and np.max(miss / allowed) > 0.2


def test_the_slowest_pole_is_that_of_the_users_own_loop():
    """The lifted loop also has the pole 0, across the circle."""
    model = qb.from_equations("input u; a' = w; w' = 2*sin(a) + u")
    K = [[{"sin(a)": -5, "w": -4, "cos(a)": 7}[name] for name in model.lifted.names]]
    certificate = Certificate("level", {"ellipsoid": np.eye(3)})
    assert qb.Region(model, None, K, certificate=certificate).slowest_pole == pytest.approx(-1)
