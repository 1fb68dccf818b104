import math
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg as la

import qbtoolbox as qb
from benchmarks import fields
from qbtoolbox._util.deadline import Deadline
from qbtoolbox.proof.statement import Certificate
from qbtoolbox.search import schedule
from qbtoolbox.search.lmi_comparison import _ceiling, larger_by_the_lmi
from qbtoolbox.systems.units import Units
from tests.helpers import assert_sound, boundary_points, euler, random_system, worst_change

TWO, LIAO = qb.models.two_state(), qb.models.liao_three_state()


@pytest.fixture(scope="module")
def liao():
    return qb.best_region(LIAO)


@pytest.mark.parametrize(
    ("system", "mean_radius"),
    [
        (TWO, 4.65),
        (qb.models.moehlis(400), 1.37e-2),
        (fields.lorenz(20), 2.35),
        (euler(TWO, 0.01), 3.8),
        (euler(LIAO, 0.05), 2.05),
    ],
)
def test_sizes_with_no_options(system, mean_radius):
    region = qb.best_region(system)
    assert region.mean_radius >= mean_radius and not region.measured
    assert_sound(region)
    assert not qb.verify(replace(region, P=1.02 * region.P))
    assert not qb.verify(replace(region, P=1.02 * region.P), exact=True)


def test_the_result_repeats_and_does_not_depend_on_units(liao):
    assert liao.mean_radius >= 2.58
    np.testing.assert_array_equal(qb.best_region(LIAO).P, liao.P)
    units = Units(np.array([3e5, 1e-6, 7.0]), np.ones(0), 2e-6)
    other = qb.best_region(units.scaled(LIAO))
    np.testing.assert_allclose(other.extent * units.states[:, None], liao.extent, rtol=0.01)
    assert qb.verify(other, exact=True)


@pytest.mark.usefixtures("brief")
def test_the_radius_is_measured_in_the_users_units():
    system = Units(np.array([1.0, 30.0]), np.ones(0), 1.0).scaled(TWO)
    rounder, larger = qb.best_region(system, objective="radius"), qb.best_region(system)
    assert rounder.radius > 1.05 * larger.radius and larger.mean_radius > rounder.mean_radius


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.usefixtures("brief")
def test_a_decay_rate_holds_on_the_edge(discrete):
    system = euler(TWO, 0.01) if discrete else TWO
    decay = 0.1 if discrete else 10.0
    region = qb.best_region(system, decay=decay)
    if discrete:
        edge = boundary_points(region, 2000)
        after = region.level(system.rhs(edge))
        assert after.max() < math.exp(-decay) < region.level(system.rhs(1.3 * edge)).max() / 1.3**2
    else:
        assert worst_change(region) < 0 < worst_change(region, widen=1.2)
    assert qb.verify(region, exact=True) and not qb.verify(replace(region, decay=1.1 * decay))
    with pytest.raises(qb.InfeasibleError, match="decay must be below"):
        qb.best_region(system, decay=10 * decay)


@pytest.mark.usefixtures("brief")
def test_a_map_needs_its_allowance():
    region = qb.best_region(euler(random_system(3, 2), 0.4))
    assert_sound(region)
    data = region.certificate.data
    for factor in 0.5, 2:
        forged = Certificate("level", {**data, "allowance": factor * data["allowance"]})
        assert not qb.verify(replace(region, certificate=forged))


@pytest.mark.usefixtures("brief")
def test_a_stiff_system_in_single_precision():
    system = qb.QBSystem(qb.models.burgers(26).A, qb.models.random(26).H)
    region = qb.best_region(system)
    assert worst_change(region) < 0 < worst_change(region, widen=1.5)


def test_the_paper_is_preferred_only_where_it_proves_more(liao):
    assert larger_by_the_lmi(liao, "volume", Deadline()) is None
    paper = qb.estimate_roa(LIAO, objective="volume")
    small = replace(paper, P=0.9 * paper.P)
    found = larger_by_the_lmi(small, "volume", Deadline())
    assert found.mean_radius == pytest.approx(paper.mean_radius)


@pytest.mark.parametrize("seed", range(4))
def test_the_ceiling_on_the_papers_lmi(seed):
    system = random_system(seed, 1 + 2 * seed)
    ceiling = _ceiling(system, la.solve_continuous_lyapunov(system.A.T, -np.eye(system.n)))
    paper = qb.estimate_roa(system, objective="volume").mean_radius
    assert paper < ceiling < (math.inf if seed else 1.001 * paper)  # with one state it is exact


def test_one_state_reaches_the_other_equilibrium():
    system = qb.QBSystem([[-2.0]], [[1.0]])
    region = qb.best_region(system)
    assert qb.estimate_roa(system).radius <= region.radius < 2


@pytest.mark.parametrize("scales", [[1, 1, 1], [3e4, 0.7, 1e-5]])
def test_an_energy_that_no_float_holds_proves_global_stability(scales):
    system = Units(np.array(scales, float), np.ones(3), 1.0).scaled(fields.rigid_body(1.0))
    with pytest.warns(qb.QBWarning, match="globally stable"):
        region = qb.best_region(system)
    assert region.globally_stable and region.contains([1e9] * 3) and qb.verify(region, exact=True)
    # With all three coefficients of one sign, nothing positive is conserved.
    assert not qb.verify(replace(region, system=qb.QBSystem(system.A, abs(system.H))))


def test_an_energy_that_is_not_diagonal():
    T, base = np.array([[1.0, 2], [0, 1]]), qb.from_equations("x' = -x + y^2\ny' = -y - x*y")
    H = T @ base.H @ np.kron(la.inv(T), la.inv(T))
    assert qb.best_region(qb.QBSystem(T @ base.A @ la.inv(T), H)).globally_stable


def test_conservation_up_to_rounding_is_not_called_global():
    base, T = qb.models.burgers(5), np.random.default_rng(0).standard_normal((5, 5))
    system = qb.QBSystem(T @ base.A @ la.inv(T), T @ base.H @ np.kron(la.inv(T), la.inv(T)))
    with pytest.warns(qb.QBWarning, match="up to the rounding"):
        region = qb.best_region(system)
    assert 1e6 < region.radius < math.inf and qb.verify(region, exact=True)


def test_a_linear_system_is_globally_stable():
    assert qb.best_region(qb.QBSystem([[0.5, 3], [0, 0.9]], discrete=True)).globally_stable


@pytest.mark.usefixtures("brief")
def test_a_volume_with_no_maximum_is_stopped_and_says_so():
    with pytest.warns(qb.QBWarning, match="no maximum"):
        assert_sound(qb.best_region(qb.QBSystem(-np.eye(2), [[1, 0, 0, 0], [0, 0, 0, 0]])))


def test_a_time_limit_returns_a_checked_region():
    with pytest.warns(qb.QBWarning, match="time limit"):
        region = qb.best_region(qb.models.chain(40), time_limit=1e-3)
    assert region.status == "time limit" and region.mean_radius > 2 and qb.verify(region)


@pytest.mark.parametrize("system", [TWO, euler(TWO, 0.01)])
def test_past_the_size_that_reshaping_takes_it_says_so(system, monkeypatch):
    monkeypatch.setattr(schedule, "most_states", lambda discrete: 1)
    with pytest.warns(qb.QBWarning, match="not optimised"):
        region = qb.best_region(system)
    assert region.mean_radius > 2 and qb.verify(region)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: qb.best_region(fields.lorenz(28)), qb.InfeasibleError, "trapping_region"),
        (lambda: qb.best_region(fields.wake()), qb.InfeasibleError, "best_feedback"),
        (lambda: qb.best_region(TWO, objective="trace"), qb.InputError, "'volume', 'radius'"),
        (lambda: qb.best_region(TWO, degree=3), qb.InputError, "even number"),
        (lambda: qb.best_region(qb.models.chain(20), degree=4), qb.InputError, "14 states"),
        (lambda: qb.best_region([TWO, LIAO]), qb.InputError, "number of states"),
        (lambda: qb.best_region([euler(TWO, 0.01)] * 2, degree=4), qb.InputError, "convex"),
        (lambda: qb.best_region(euler(TWO, 0.01), decay=2000), qb.InputError, "per step"),
        (lambda: qb.best_region([]), qb.InputError, "from 1 to"),
        (lambda: qb.best_region("two_state.mat"), qb.InputError, "load"),
    ],
)
def test_refusals(call, error, words):
    with pytest.raises(error, match=words):
        call()
