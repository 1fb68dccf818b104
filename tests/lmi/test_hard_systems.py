"""No wrong verdict, no unproven gap, and a second try, on systems that are hard on numerics."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg as la

import qbtoolbox as qb
from benchmarks import hard_systems
from qbtoolbox.lmi.formulation import Formulation, Request, log_size
from qbtoolbox.results.region import size_of
from qbtoolbox.solvers import barrier, general, registry, structured
from qbtoolbox.solvers.problem import Point, Settings
from qbtoolbox.systems.units import Units
from tests.helpers import assert_sound, euler

TWO, THREE = qb.models.two_state(), qb.models.three_state()


def fail(*_):
    raise qb.SolverError("It broke down.")


@pytest.mark.parametrize("seed", [*range(7, 64, 8), 1, 2, 3])
def test_a_solvable_case_is_solved(seed):
    hard = hard_systems.case(seed)
    region = hard_systems.solve(hard, hard.eps)
    assert qb.verify(region, exact=True) and region.gap < 0.2


@pytest.mark.parametrize("objective", ["trace", "volume", "radius"])
@pytest.mark.parametrize(("system", "eps"), [(THREE, 2.0), (euler(THREE, 0.05), 20.0)])
def test_the_barrier_method_agrees_with_cvxopt_and_its_bound_holds(system, eps, objective):
    posed = Formulation(Request.checked(system, True, objective, 0.0, 0.5)).posed(eps)
    reference = general.solve("cvxopt", *posed, Settings(1e-7))
    optimum = log_size(reference.point.X, objective)
    for tol in (0.3, 1e-6):
        found = barrier.solve(*posed, Settings(tol))
        short = -np.expm1(log_size(found.point.X, objective) - optimum)
        assert -1e-7 < short <= found.gap <= tol
    assert found.sensitivity == pytest.approx(reference.sensitivity, abs=1e-3)


def test_a_solvers_word_is_no_gap(monkeypatch):
    honest = general.solve

    def boastful(*arguments):
        found = honest(*arguments)
        return replace(found, point=Point(0.75 * found.point.X, found.point.Y))

    monkeypatch.setattr(general, "solve", boastful)
    named = qb.estimate_roa(TWO, 0.3, solver="cvxopt")
    assert named.status == "stalled" and named.gap == pytest.approx(0.25, abs=1e-4)
    assert qb.estimate_roa(euler(TWO, 0.01)).trace == pytest.approx(8.33465, rel=1e-5)
    monkeypatch.setattr(barrier, "MAX_STATES", 1)
    assert qb.estimate_roa(TWO, 0.3, solver="cvxopt").gap is None


def test_when_every_solver_fails_auto_returns_lyapunovs_ellipsoid(monkeypatch):
    monkeypatch.setattr(registry, "solve", fail)
    for solve in (lambda: qb.estimate_roa(TWO, 0.3), lambda: qb.stabilize(THREE)):
        with pytest.warns(qb.QBWarning) as told:
            region = solve()
        assert "not optimal" in str(told[0].message)
        assert (region.solver, region.status, region.gap) == ("lyapunov", "stalled", None)
        assert_sound(region)


def test_no_general_solver_is_asked_for_a_second_opinion(monkeypatch):
    honest = structured.solve
    monkeypatch.setattr(structured, "solve", lambda *a: replace(honest(*a), gap=0.5))
    monkeypatch.setattr(barrier, "solve", fail)
    monkeypatch.setattr(general, "solve", lambda *_: pytest.fail("a general solver ran"))
    assert qb.estimate_roa(qb.models.chain(12), 0.05).status == "stalled"
    monkeypatch.setattr(structured, "solve", fail)
    assert qb.estimate_roa(qb.models.chain(12), 0.05).solver == "lyapunov"


def test_the_search_in_mixed_units_is_beaten_by_no_other_eps():
    system = Units(np.array([1e3, 1, 1e-3]), np.ones(2), 1.0).scaled(THREE)
    best = qb.stabilize(system, input_limit=1.0)
    rivals = qb.sweep(system, best.eps * np.array([0.3, 0.8, 1.2, 3]), True, input_limit=1.0)
    assert best.status == "optimal" and size_of(rivals.best, "volume") < best.mean_radius


@pytest.mark.parametrize("solver", ["auto", "qics"])
def test_a_search_that_stops_while_the_region_grows_is_not_optimal(solver):
    if registry.why_unavailable(solver) and solver != "auto":
        pytest.skip("QICS is not installed")
    region = qb.estimate_roa(qb.QBSystem(-np.eye(2), [[0, 0, 0, 0], [1, 0, 0, 0]]), solver=solver)
    assert region.status != "optimal" and qb.verify(region, exact=True)


def test_a_controllable_pair_in_mixed_units_gets_a_gain():
    A = [[0, 1, 0], [0, 0, 1e-12], [1e12, 1e12, 1]]
    system = qb.QBSystem(A, np.eye(1, 27).reshape(3, 9), [0, 0, 1e6])
    assert qb.verify(qb.stabilize(system, 1e-4), exact=True)


def test_a_weak_input_does_not_make_an_eps_infeasible():
    system = qb.QBSystem(np.diag([1.0, -1]), [[1, 0, 0, 0], [0, 0, 0, 1]], np.diag([1, 1e-8]))
    assert qb.verify(qb.stabilize(system, 4.0), exact=True)


def test_the_end_of_a_maps_range_has_a_witness():
    """With x+ = 2 x + x^2 + u, a deadbeat gain leaves P - eps P > 0."""
    system = qb.QBSystem(2, 1, 1, discrete=True)
    assert_sound(qb.stabilize(system, 0.99))
    with pytest.raises(qb.InfeasibleError, match="although"):
        qb.stabilize(system, 1.01)


def test_a_cascade_in_other_coordinates_is_never_called_infeasible():
    n = 9
    H = np.zeros((n, n * n))
    H[np.arange(1, n), (n + 1) * np.arange(n - 1)] = 1
    Q = la.qr(np.random.default_rng(0).standard_normal((n, n)))[0]
    system = qb.QBSystem(-np.eye(n), Q @ H @ np.kron(Q, Q).T)
    with pytest.raises(qb.SolverError, match="cannot be decided"):
        qb.estimate_roa(system, 1.001 * qb.max_eps(system))


@pytest.mark.parametrize(
    ("A", "message"),
    [([[-1, 1], [1, -1]], "marginal.*paper's LMI.*best_region"), (np.eye(2), "trapping_region")],
)
def test_a_refusal_points_to_what_can_serve(A, message):
    with pytest.raises(qb.InfeasibleError, match=message):
        qb.estimate_roa(qb.QBSystem(A, TWO.H))


def test_an_extreme_gain_gets_a_note_and_a_large_number_does_not():
    """A boost converter: 12 V to 24 V, with 0.1 mH, 0.2 mF and 10 ohm."""
    A, B, D = [[0, -5e3], [2.5e3, -500]], [2.4e5, -2.4e4], [[0, 1e4], [-5e3, 0]]
    with pytest.warns(qb.QBWarning, match="gain is extreme.*input_limit"):
        qb.stabilize(qb.QBSystem(A, None, B, D))
    region = qb.stabilize(qb.QBSystem(1, 1, 1e-7))
    assert la.norm(region.K) > 1e6 and not any("extreme" in note for note in region.notes)
