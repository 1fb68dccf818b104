"""Lifted models, constraints and degree 4, attacked through the equations as they were written."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import qbtoolbox as qb
from benchmarks import fields
from qbtoolbox.linalg import squares
from qbtoolbox.proof.statement import Certificate
from qbtoolbox.systems.constraints import Constraints
from qbtoolbox.systems.system import altered
from tests.helpers import ROOT, euler

TWO = qb.models.two_state()


def edge(region, count):
    points = region.set.edge
    return region.center + points[:: len(points) // count]


def grown(region, factor):
    data = region.certificate.data
    larger = Certificate("level", {**data, "ellipsoid": factor * data["ellipsoid"]})
    return replace(region, certificate=larger)


def assert_returns(region, f, horizon, count=16):
    highest = 0
    for x0 in edge(region, count):
        path = solve_ivp(lambda t, x: f(*x), (0, horizon), x0, rtol=1e-8, atol=1e-10).y.T
        levels = region.level(path)
        assert levels.max() < levels[0] + 1e-6 < 1.001
        assert levels[-1] < 1e-3
        highest = max(highest, levels[0])
    assert highest > 0.999


def counted_area(region):
    (left, right), (low, high) = region.center[:, None] + 1.1 * region.set.extent
    grid = np.stack(np.meshgrid(np.linspace(left, right, 500), np.linspace(low, high, 500)), -1)
    return region.contains(grid).mean() * (right - left) * (high - low)


@pytest.mark.parametrize(
    ("name", "f", "area"),
    [
        ("van_der_pol", lambda x, y: [-y, x + (x * x - 1) * y], 12.58),
        ("swing", lambda a, w: [w, 0.5 - np.sin(a) - 0.2 * w], 10.14),
    ],
)
def test_a_lifted_model(name, f, area):
    region = qb.best_region(
        qb.from_equations((ROOT / "data" / f"{name}.txt").read_text()), degree=2
    )
    assert region.P is None and region.measured
    assert np.pi * region.mean_radius**2 == pytest.approx(counted_area(region), rel=0.01)
    assert counted_area(region) > area
    assert_returns(region, f, 150)
    assert qb.verify(region, exact=True) and not qb.verify(grown(region, 1.02))
    assert pickle.loads(pickle.dumps(region)).level([0.1, 0.2]) == region.level([0.1, 0.2])
    if name == "swing":
        assert any("modulo 2 pi" in note for note in region.notes)
        assert region.contains(region.center + np.array([2 * np.pi, 0]))


@pytest.mark.usefixtures("brief")
def test_a_cubic_is_proved_up_to_its_other_equilibria():
    region = qb.best_region(qb.from_equations("x' = -x + x^3"), objective="radius", degree=2)
    assert 0.99 < region.radius < 1


def test_degree_four_nearly_reaches_the_true_radius():
    region = qb.best_region(TWO, objective="radius", degree=4)
    assert region.degree == 4 and 4.8 < region.radius < 4.9933
    angles = np.linspace(0, 2 * np.pi, 20_000)
    circle = region.radius * np.column_stack([np.cos(angles), np.sin(angles)])
    assert region.contains(0.9999 * circle).all() and not region.contains(1.001 * circle).all()
    assert_returns(region, lambda *x: TWO.rhs(x), 3)
    assert qb.verify(region, exact=True)
    assert not qb.verify(grown(region, 1.02)) and not qb.verify(grown(region, 1.02), exact=True)
    assert not qb.verify(replace(region, system=qb.QBSystem(TWO.A, 1.05 * TWO.H)))
    with pytest.raises(qb.InputError, match="not one ellipsoid"):
        qb.enlarge(region)


@pytest.mark.usefixtures("brief")
def test_degree_four_for_a_map():
    system = euler(TWO, 0.01)
    region = qb.best_region(system, degree=4)
    assert region.degree == 4 and region.mean_radius > 5 and qb.verify(region, exact=True)
    assert region.level(system.rhs(edge(region, 2000))).max() < 1


@pytest.mark.usefixtures("brief")
def test_degree_four_on_a_lifted_model():
    region = qb.best_region(qb.from_equations("x' = -x + 3*x^2 - x^3"), degree=4)
    assert region.extent[0, 1] < (3 - 5**0.5) / 2 and region.extent[0, 0] < -2
    assert region.degree == 4 and qb.verify(region, exact=True)


@pytest.mark.parametrize("n", [1, 2, 4])
def test_the_relations_among_products_vanish_and_are_all_there(n):
    linear, curved = squares.relations(n)
    Y = squares.with_squares(np.random.default_rng(0).standard_normal((300, n)))
    pairs = squares.with_squares(Y)
    np.testing.assert_allclose(Constraints(linear, curved, [""] * len(linear))(Y), 0, atol=1e-12)
    assert len(linear) == pairs.shape[1] - np.linalg.matrix_rank(pairs)


def test_a_conservation_law_is_found_and_the_region_keeps_to_it():
    system = fields.measles()
    with pytest.warns(qb.QBWarning, match=r"surface x1 \+ x2 \+ x3 \+ x4 = "):
        region = qb.best_region(system)
    assert region.mean_radius > 260 and not region.measured and qb.verify(region, exact=True)
    assert region.contains(system.center + np.array([10, 0, 0, -10]))
    assert not region.contains(system.center + np.array([10, 0, 0, 0]))
    x = 0.999 * region.set.edge
    rates = np.einsum("ki,ki->k", x, np.linalg.solve(region.P, system.rhs(x).T).T)
    assert region.contains(system.center + x).all() and rates.max() < 0

    # A law that the model does not keep proves nothing, however well its LMI closes.
    law = region.system.constraints
    wrong = Constraints(law.linear * [1, 1, 1, 1 + 1e-6], law.quadratic, law.texts)
    assert not qb.verify(replace(region, system=altered(system, constraints=wrong)))
    assert not qb.verify(replace(region, system=system))


@pytest.mark.usefixtures("brief")
def test_a_model_that_its_author_lifted():
    def f(x):
        return [x[1] * x[2], -x[0] * x[2], 0.5 - x[0] - 0.2 * x[2]]

    system = qb.QBSystem.from_function(f, 3, guess=[0.5, 0.75**0.5, 0])
    region = qb.best_region(system)
    assert region.measured and len(region.system.constraints) == 1
    assert region.contains([np.sin(1), np.cos(1), 0]) and not region.contains([0.5, 0.8, 0])
    assert_returns(region, lambda *x: f(x), 150, count=6)
    with pytest.raises(qb.InputError, match="invariant"):
        qb.best_region(system, constraints="x1 = 0.5")
