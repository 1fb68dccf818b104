"""A shape, bounds, states to include and effort; time limits, Ctrl-C and progress."""

import io
import signal
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import qbtoolbox as qb
from qbtoolbox._util import deadline, progress
from qbtoolbox.search import driver, schedule
from qbtoolbox.search.objective import Objective
from qbtoolbox.search.problem import Problem
from tests.helpers import euler

TWO, THREE = qb.models.two_state(), qb.models.three_state()
SWING = "a' = w; w' = 0.5 - sin(a) - 0.2*w"


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(schedule, "evaluations", lambda loop: 120)


def test_a_shape_is_the_radius_in_other_units():
    sizes = np.array([3.0, 0.5])
    scaled = qb.QBSystem(
        TWO.A * sizes / sizes[:, None], TWO.H * np.kron(sizes, sizes) / sizes[:, None]
    )
    radius, N = qb.best_region(scaled, objective="radius").radius, np.diag(sizes**-2)
    for shape in sp.csr_array(N), {"x2": 0.5, "x1": 3}:
        assert qb.best_region(TWO, shape=shape).inscribed(N) == pytest.approx(radius**2, rel=0.01)
    assert qb.best_region(TWO).inscribed(N) < 0.8 * radius**2


@pytest.mark.parametrize("system", [TWO, euler(TWO, 0.01), [TWO, qb.QBSystem(2 * TWO.A, TWO.H)]])
def test_an_ellipsoid_reaches_its_nearer_bound_and_the_check_proves_it(system):
    region = qb.best_region(system, bounds={"x1": (-1, 2), "x2": (None, 0.5)})
    np.testing.assert_allclose(region.extent[:, 1], [1, 0.5], rtol=0.01)
    assert qb.verify(region, exact=True)
    for tighter in [(-0.98, 2), (-1, 1)], [(-1, 2), (-1, 0.49)], [(3, 4), (-1, 1)]:
        assert not qb.verify(replace(region, bounds=np.array(tighter)))


@pytest.mark.parametrize(
    ("text", "degree", "low", "high"),
    [(SWING, 2, -0.5, 1.0), ("a' = -a + a^2/9", 4, -1, 2), ("a' = -a + a^3", 2, -0.2, 0.6)],
)
def test_a_curved_region_fills_uneven_bounds(text, degree, low, high):
    model = qb.from_equations(text)
    region = qb.best_region(model, degree=degree, bounds={"a": (low, high)})
    states = model.center + np.linspace(-8, 8, 16001)[:, None] * np.eye(model.n)[0]
    inside = states[region.contains(states), 0]
    assert low <= inside.min() and 0.85 * high < inside.max() <= high
    assert qb.verify(region, exact=True)
    tighter = region.bounds.copy()
    tighter[0, 1] = inside.max() - 0.005
    assert not qb.verify(replace(region, bounds=tighter))


@pytest.mark.parametrize("system", [qb.models.burgers(6), qb.QBSystem([[-1, 3], [0, -1]])])
def test_bounds_rule_out_a_global_result(system):
    bounds = np.tile([-5e4, 5e4], (system.n, 1))
    region = qb.best_region(system, bounds=bounds)
    assert not region.globally_stable and 3e4 < region.radius <= 5e4
    assert np.abs(qb.enlarge(region, "volume").extent).max() <= 5e4 * (1 + 1e-9)
    assert not qb.verify(replace(qb.best_region(system), bounds=bounds))


def test_a_state_outside_the_usual_region_is_included():
    x = [4.4, 0.0]
    assert not qb.best_region(TWO).contains(x)
    region = qb.best_region(TWO, include={"x1": 4.4})
    assert region.contains(x) and region.mean_radius > 4


@pytest.mark.parametrize(("x", "fate"), [(-3.0, "it returns"), (2.0, "does not return")])
def test_a_state_that_cannot_be_proved_gets_a_note(x, fate):
    share = {-3.0: r"33\.3%", 2.0: r"49\.9%"}[x]
    with pytest.warns(qb.QBWarning, match=f"reaches {share} of the way.*{fate}"):
        assert not qb.best_region(qb.from_equations("x' = -x + x^2"), include=[x]).contains([x])


@pytest.mark.parametrize("outputs", [None, np.eye(3)[:2]])
def test_a_design_answers_the_same_questions(outputs):
    bounds, x = [(-2, 2), (-9, 9), (None, None)], [1.5, 0, 0]
    design = qb.best_feedback(
        THREE, input_limit=3, outputs=outputs, bounds=bounds, include=x, shape=np.eye(3)
    )
    assert design.contains(x) and 1.5 < design.radius <= 2 and qb.verify(design)


def test_more_effort_gives_more_and_a_growing_result_says_so(monkeypatch):
    monkeypatch.setattr(schedule, "evaluations", lambda loop: 40)
    system = qb.models.moehlis(400)
    with pytest.warns(qb.QBWarning, match="still growing.*effort=3"):
        usual = qb.best_region(system)
    less, more = (qb.best_region(system, effort=effort).mean_radius for effort in (0.3, 3))
    assert less < usual.mean_radius < more / 1.05


def test_effort_never_trades_a_result_for_a_worse_one(two_state_region):
    worse = replace(two_state_region, P=two_state_region.P / 2)
    first = driver.Candidate(two_state_region, lambda: [worse])
    methods = [driver.Method(lambda problem: True, lambda problem, best: [first])]
    assert driver.best(Problem((TWO,), effort=5), methods) is two_state_region


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"shape": np.diag([1, -1])}, "shape must be positive definite"),
        ({"shape": [[1, 0.5], [0, 1]]}, "symmetric"),
        ({"shape": [1, 2]}, "diag"),
        ({"shape": {"x1": 1}}, "none for x2"),
        ({"shape": {"x1": 1, "x2": 0}}, "x2 must be positive"),
        ({"shape": {"x1": 1, "y": 1}}, "'y', which is no state"),
        ({"bounds": {"y": (-1, 1)}}, "'y', which is no state"),
        ({"bounds": {"x1": (0, 1)}}, "must hold the equilibrium"),
        ({"bounds": {"x1": (np.nan, 1)}}, "must hold the equilibrium"),
        ({"bounds": (-1, 1)}, "a pair"),
        ({"bounds": {"x1": 1}}, "a pair"),
        ({"include": [1, 2, 3]}, "2 entries"),
        ({"include": [2, 0], "bounds": {"x1": (-1, 1)}}, "x1 = 2, which is not"),
        ({"effort": 0}, "effort must be"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(qb.InputError, match=words):
        qb.best_region(TWO, **options)


@pytest.mark.parametrize("call", [qb.best_region, qb.best_feedback])
def test_ctrl_c_returns_the_best_so_far(call, monkeypatch):
    evaluate, calls = Objective.__call__, []

    def pressing(self, vector):
        calls.append(vector)
        if len(calls) == 20:
            signal.raise_signal(signal.SIGINT)
        return evaluate(self, vector)

    monkeypatch.setattr(Objective, "__call__", pressing)
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.warns(qb.QBWarning, match="interrupted"):
        region = call(qb.QBSystem(TWO.A, TWO.H, [1, 0]))
    assert signal.signal(signal.SIGINT, usual) is signal.default_int_handler
    assert region.status == "interrupted" and len(calls) == 20 and qb.verify(region)


@pytest.mark.parametrize("call", [qb.best_region, qb.trapping_region])
def test_a_start_that_overruns_the_limit_is_given_up(call, monkeypatch):
    monkeypatch.setattr(deadline, "_GRACE", 0.0)
    monkeypatch.setattr("qbtoolbox.search.tensors._LONG", 1)
    with pytest.raises(qb.SolverError, match="time_limit"):
        call(TWO, time_limit=1e-9)


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_only_in_a_terminal(terminal, monkeypatch):
    stream = type("Stream", (io.StringIO,), {"isatty": lambda self: terminal})()
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr(progress, "_DELAY", 0)
    qb.best_region(TWO)
    assert ("searching" in stream.getvalue()) == terminal
