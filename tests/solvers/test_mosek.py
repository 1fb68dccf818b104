"""The licensed route, from the probe to the extraction of the answer, on a stand-in."""

import time

import pytest

import qbtoolbox as qb
from qbtoolbox._util.deadline import Deadline
from qbtoolbox.lmi.formulation import Formulation, Request
from qbtoolbox.solvers import general, mosek_route, registry
from qbtoolbox.solvers.problem import Settings
from tests.helpers import assert_sound, euler

mosek = pytest.importorskip("mosek")
pytest.importorskip("clarabel")

TWO, THREE = qb.models.two_state(), qb.models.three_state()


@pytest.fixture
def stand_in(monkeypatch):
    from tests.solvers.mosek_stand_in import StandIn

    registry.why_unavailable.cache_clear()
    yield StandIn(monkeypatch)
    registry.why_unavailable.cache_clear()


def refuse(*_):
    raise mosek.Error(mosek.rescode.err_license_expired, "the licence has expired")


@pytest.mark.parametrize("objective", ["trace", "volume", "radius"])
@pytest.mark.parametrize(("system", "eps"), [(THREE, 1.0), (euler(THREE, 0.05), 20.0)])
def test_the_answer_and_its_sensitivity_are_those_of_cvxopt(system, eps, objective, stand_in):
    posed = Formulation(Request.checked(system, True, objective, 0.0, 0.5)).posed(eps)
    ours, theirs = (general.solve(name, *posed, Settings(1e-7)) for name in ("mosek", "cvxopt"))
    assert ours.status == "optimal" and ours.sensitivity == pytest.approx(
        theirs.sensitivity, abs=1e-3
    )
    region = qb.stabilize(system, eps, objective=objective, input_limit=0.5)
    assert region.solver == "mosek" and region.gap <= 1e-6
    assert_sound(region)


def test_the_search_the_custom_lmi_and_the_baselines(stand_in):
    regions = qb.estimate_roa(TWO), qb.LMI(TWO, 0.3).solve()
    assert [region.trace for region in regions] == pytest.approx([8.33465] * 2, rel=1e-5)
    regions += (
        qb.baselines.quadratic_constraints(TWO, size=2.0),
        qb.baselines.polytopic(TWO, 0.5, gamma=0.5),
    )
    assert {region.solver for region in regions} == {"mosek"}


@pytest.mark.parametrize("tol", [1e-6, 1e-8, 1e-10])
def test_every_tolerance_reaches_the_conic_parameters(tol, stand_in):
    region = qb.estimate_roa(TWO, 0.3, solver="mosek", tol=tol)
    assert region.trace == pytest.approx(8.33465, rel=1e-5)
    assert stand_in.seen[0]["intpnt_co_tol_pfeas"] == pytest.approx(tol / 100, abs=0)
    assert stand_in.seen[0]["intpnt_co_tol_rel_gap"] == pytest.approx(tol / 10, abs=0)


def test_the_users_parameters_go_over_ours(stand_in):
    options = {"mosek_params": {"MSK_IPAR_NUM_THREADS": 37}}
    qb.estimate_roa(TWO, 0.3, solver="mosek", solver_options=options)
    assert stand_in.seen[0]["threads"] == 37 and stand_in.seen[0]["intpnt_co_tol_near_rel"] == 1


def test_a_solve_that_stops_short_is_not_optimal(stand_in):
    stand_in.iterations = 4
    region = qb.estimate_roa(TWO, 0.3, solver="mosek")
    assert region.status == "stalled" and region.gap == pytest.approx(
        1 - region.trace / 8.33465, abs=1e-5
    )
    assert qb.estimate_roa(TWO, 0.3).status == "optimal"


def test_building_the_task_counts_toward_the_time_limit(stand_in, monkeypatch):
    posed = Formulation(Request.checked(TWO, False, "trace", 0.0)).posed(0.3)
    clock, append = [0.0], mosek.Task.appendbarvars

    def slowly(*arguments):
        clock[0] += 30
        append(*arguments)

    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    monkeypatch.setattr(mosek.Task, "appendbarvars", slowly)
    general.solve("mosek", *posed, Settings(1e-6, Deadline(100.0)))
    assert stand_in.seen[0]["optimizer_max_time"] == 70


def test_auto_falls_back_to_cvxopt_and_a_named_mosek_says_why(stand_in, monkeypatch):
    monkeypatch.setattr(mosek.Task, "optimize", refuse)
    for solve in (
        lambda **solver: qb.estimate_roa(euler(TWO, 0.01), 30, **solver),
        lambda **solver: qb.LMI(TWO, 0.3).solve(**solver),
        lambda **solver: qb.baselines.quadratic_constraints(TWO, size=2.0, **solver),
        lambda **solver: qb.baselines.polytopic(TWO, 0.5, gamma=0.5, **solver),
    ):
        assert solve().solver == "cvxopt"
        with pytest.raises(qb.SolverError, match="licence has expired"):
            solve(solver="mosek")


def test_the_probe_asks_for_cones_and_forgets_a_failure(stand_in, monkeypatch):
    monkeypatch.setattr(registry, "_QUICK_PROBE", float("inf"))
    with monkeypatch.context() as patch:
        patch.setattr(mosek.Env, "checkoutlicense", refuse)
        assert registry.general_solver() == "cvxopt"
    assert registry.general_solver() == "mosek" and mosek.feature.pton in stand_in.features


def test_a_task_that_cannot_fit_in_memory_is_refused_unbuilt(stand_in, monkeypatch):
    monkeypatch.setattr(mosek_route, "_physical_memory", lambda: 16e9)
    with pytest.raises(qb.InputError, match=r'at least 26 GB for 200 states.*"structured"'):
        qb.estimate_roa(qb.models.chain(200), solver="mosek")
