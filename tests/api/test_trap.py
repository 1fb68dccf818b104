"""Traps and forcing: the sizes reached, and attacks that use nothing of the toolbox's checks."""

import math
import pickle
import re
import runpy
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import qbtoolbox as qb
from qbtoolbox.proof.statement import Certificate
from qbtoolbox.search import schedule
from qbtoolbox.systems.units import Units
from tests.helpers import ROOT, dense, euler, random_system


@pytest.fixture(scope="module", autouse=True)
def less_work():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(schedule, "evaluations", lambda loop: 1000)
        yield


def lorenz(rho=28.0):
    H = np.zeros((3, 9))
    H[1, 2], H[2, 1] = -1, 1
    return qb.QBSystem([[-10, 10, 0], [rho, -1, 0], [0, 0, -8 / 3]], H)


def noisy(system, size):
    H = dense(system.H)
    return qb.QBSystem(system.A, H + size * np.random.default_rng(1).standard_normal(H.shape))


def in_units(system, states, time):
    return Units(np.array(states), np.ones(system.m), time).scaled(system)


def attacked(trap, z):
    """dz/dt for each row, where V = |z|^2, under the disturbance that raises V fastest."""
    G, system = np.linalg.cholesky(trap.P), trap.system
    x = trap.center - system.center + z @ G.T
    rate = system.rhs(x, None if trap.K is None else x @ trap.K.T)
    e = np.linalg.solve(G, trap.disturbance)
    w = z @ e / (np.linalg.norm(z @ e, axis=-1, keepdims=True) + 1e-300)
    return np.linalg.solve(G, rate.T).T + w @ e.T


def worst_rise(trap, radius):
    """The largest d log V / dt on a sphere that a random search finds, and where."""
    rng, n = np.random.default_rng(0), trap.system.n
    best = np.zeros((1, n))
    for spread in np.geomspace(1, 1e-3, 25):
        z = np.repeat(best, 400 // len(best), axis=0) + spread * rng.standard_normal((400, n))
        z /= np.linalg.norm(z, axis=1, keepdims=True)
        rises = 2 * (z * attacked(trap, radius * z)).sum(axis=1) / radius
        best = z[np.argsort(-rises)[:20]]
    return rises.max(), radius * best[0]


def assert_sound(trap):
    assert qb.verify(trap, exact=trap.system.n <= 9).ok
    for radius in np.geomspace(1, min(trap.width, 1e5), 4):
        assert worst_rise(trap, radius)[0] < 0


def rejected(trap, **changes):
    claim = replace(trap, **changes)
    return not qb.verify(claim).ok and not qb.verify(claim, exact=True).ok


@pytest.fixture(scope="module")
def unbounded():
    return qb.trapping_region(lorenz())


@pytest.fixture(scope="module")
def fitted():
    return qb.trapping_region(noisy(lorenz(), 0.005))


@pytest.fixture(scope="module")
def loaded():
    return qb.max_forcing(qb.models.two_state())


@pytest.fixture(scope="module")
def forced():
    return qb.trapping_region(qb.models.two_state(), forcing=15 * np.eye(2))


def test_lorenz_attracts_every_state(unbounded):
    assert unbounded.width == math.inf and unbounded.mean_radius < 37.6
    assert unbounded.attracts([1e30, 0, 0]) and not unbounded.contains([100, 0, 0])
    assert_sound(unbounded)


def test_a_fitted_model_needs_no_conserved_energy(fitted):
    assert 2 <= fitted.width < 100 and fitted.mean_radius < 35
    assert_sound(fitted)


@pytest.mark.parametrize("name", ["unbounded", "fitted", "loaded", "forced"])
def test_the_worst_trajectory_enters_and_stays(name, request):
    trap = request.getfixturevalue(name)
    start = worst_rise(trap, min(trap.width, 5))[1]
    z = solve_ivp(lambda t, z: attacked(trap, z), (0, 6), start, rtol=1e-6, atol=1e-8).y.T
    states = trap.center + z @ np.linalg.cholesky(trap.P).T
    inside = trap.contains(states[1:])
    assert trap.attracts(states[1:]).all() and inside.any() and inside[inside.argmax() :].all()


@pytest.mark.parametrize("name", ["unbounded", "fitted", "loaded", "forced"])
def test_a_slightly_better_claim_is_rejected(name, request):
    trap = request.getfixturevalue(name)
    assert rejected(trap, P=0.99 * trap.P)
    # The same claim with a frame to match, so that only the fall of V is at fault.
    data = trap.certificate.data
    matched = Certificate("shell", {**data, "frame": data["frame"] / 0.99})
    assert rejected(trap, P=0.99**2 * trap.P, certificate=matched)
    for axis in np.linalg.cholesky(trap.P).T:
        assert rejected(trap, center=trap.center + 0.03 * axis)
    if trap.width < math.inf:
        assert rejected(trap, width=1.02 * trap.width) and rejected(trap, width=math.inf)
    if trap.amplitude:
        assert rejected(trap, amplitude=1.005 * trap.amplitude)
        assert rejected(trap, amplitude=math.inf)
    else:
        assert rejected(trap, forcing=np.eye(3), amplitude=1.0)


def test_an_energy_that_is_not_quite_conserved_proves_no_infinite_width(unbounded):
    H = unbounded.system.H.copy()
    H[0, 0] = 1e-14  # x' = 1e-14 x^2 blows up from far enough
    claim = replace(unbounded, system=qb.QBSystem(unbounded.system.A, H))
    assert rejected(claim) and qb.verify(replace(claim, width=2.0))
    vast = qb.trapping_region(claim.system)
    assert 1e6 < vast.width < math.inf and "rounding" in vast.notes[0]


def test_malformed_certificates_fail(fitted, unbounded):
    for trap in fitted, unbounded:
        data = trap.certificate.data
        for name in data:
            rest = {key: part for key, part in data.items() if key != name}
            assert rejected(trap, certificate=Certificate("shell", rest))
            if name != "frame":
                assert rejected(trap, certificate=Certificate("shell", rest | {name: -data[name]}))
    assert rejected(fitted, certificate=Certificate("level", fitted.certificate.data))
    assert rejected(fitted, system=qb.QBSystem(fitted.system.A, fitted.system.H, discrete=True))
    assert rejected(fitted, P=-fitted.P)


def test_units_do_not_matter(unbounded, fitted):
    states = [3e-4, 7.3, 1.1e5]
    for trap in unbounded, fitted:
        other = qb.trapping_region(in_units(trap.system, states, 3e-3))
        size = other.mean_radius * np.prod(states) ** (1 / 3)
        assert size == pytest.approx(trap.mean_radius, rel=0.01)
        assert math.isinf(other.width) == math.isinf(trap.width) and qb.verify(other, exact=True)


def test_a_constant_term_is_answered_in_the_users_coordinates(unbounded):
    def moved(x):
        return lorenz().rhs(np.array(x) - [100, 0, -50])

    trap = qb.trapping_region(qb.QBSystem.from_function(moved, 3, guess=[108, 8, -23]))
    np.testing.assert_allclose(trap.center - [100, 0, -50], unbounded.center, atol=0.2)
    assert trap.width > 1e6
    assert_sound(trap)


def test_lorenz96_at_64_states():
    trap = qb.trapping_region(qb.models.lorenz96(64, 8.0))
    assert trap.width == math.inf and trap.mean_radius < 61  # the ball about 0 has 64
    assert_sound(trap)


def test_a_cylinder_wake(external):
    trap = qb.trapping_region(qb.load(external / "pysindy" / "galerkin3.mat"))
    assert trap.mean_radius < 3.8 and trap.width >= 2
    assert_sound(trap)


def test_the_width_is_kept(fitted):
    wide = qb.trapping_region(fitted.system, width=8)
    assert wide.width >= 8 > fitted.width and wide.mean_radius > fitted.mean_radius
    assert_sound(wide)


def test_the_largest_forcing(loaded, forced):
    assert loaded.amplitude > 23.5 and not loaded.center.any() and forced.width >= 2
    assert forced.amplitude == 1 and forced.mean_radius < loaded.mean_radius
    assert_sound(loaded)
    assert_sound(forced)
    # x' = -x + x^2 + w loses its equilibrium at w = 1/4.
    trap = qb.max_forcing(qb.QBSystem([[-1.0]], [[1.0]]), forcing=[2.0])
    assert 0.1249 < trap.amplitude < 0.125 and trap.radius == pytest.approx(0.5, rel=0.01)


def test_the_largest_forcing_about_an_unstable_equilibrium(fitted):
    trap = qb.max_forcing(fitted.system, forcing=[0, 1, 0])
    assert 100 < trap.amplitude < math.inf and trap.forcing.shape == (3, 1)
    assert_sound(trap)


@pytest.mark.parametrize(
    "system", [qb.QBSystem([[-1, 5], [0, -2]]), qb.models.burgers(5), lorenz()]
)
def test_every_amplitude(system):
    with pytest.warns(qb.QBWarning, match="every amplitude"):
        trap = qb.max_forcing(system)
    assert trap.amplitude == trap.width == math.inf
    assert_sound(trap)
    assert_sound(pickle.loads(pickle.dumps(trap)))


def test_a_closed_loop():
    design = qb.stabilize(qb.models.three_state(), 1.0, input_limit=[3, 2])
    with pytest.warns(qb.QBWarning, match="no saturation"):
        trap = qb.max_forcing(design)
    assert_sound(trap)
    assert qb.verify(replace(trap, system=design.system.closed_loop(design.K), K=None))
    assert rejected(trap, K=0.9 * trap.K) and rejected(trap, K=None)


def test_the_check_expands_a_bilinear_feedback_about_the_centre(fitted):
    rng, system = np.random.default_rng(0), fitted.system
    B, D, K = (rng.standard_normal(shape) for shape in ((3, 2), (2, 3, 3), (2, 3)))
    less = qb.QBSystem(system.A, system.H, B, D).closed_loop(-K)
    claim = replace(fitted, system=qb.QBSystem(less.A, less.H, B, D), K=K)
    assert_sound(claim)
    assert rejected(claim, K=1.001 * K)


def test_a_stable_equilibrium_with_no_forcing():
    with pytest.warns(qb.QBWarning, match="as small as you like"):
        trap = qb.trapping_region(qb.models.two_state())
    assert trap.width > 900 and trap.mean_radius * trap.width > 4.6
    assert_sound(trap)
    assert qb.trapping_region(qb.models.burgers(5)).width == math.inf
    # The laminar flow is stable, but the trap bounds the turbulent motion too.
    trap = qb.trapping_region(qb.models.moehlis(400))
    assert trap.width > 1e6 and trap.contains(trap.system.center) and trap.mean_radius < 1


def test_a_trap_about_another_equilibrium():
    with pytest.warns(qb.QBWarning, match="stable equilibrium at"):
        trap = qb.trapping_region(qb.QBSystem([[1.0]], [[-1.0]]))
    assert trap.center == pytest.approx(1) and trap.attracts(0.01) and not trap.attracts(0.0)


def test_finding_none_is_no_proof():
    with pytest.raises(qb.SolverError, match=r"no proof that none exists.* 6 blew up"):
        qb.trapping_region(qb.QBSystem([[1, 5], [0, -2]]))
    with pytest.raises(qb.SolverError, match="max_forcing"):
        qb.trapping_region(qb.models.two_state(), forcing=60 * np.eye(2))


def test_a_time_limit_returns_the_best_so_far(fitted):
    trap = qb.trapping_region(fitted.system, time_limit=1e-6)
    assert trap.status == "time limit" and trap.width >= 2
    assert_sound(trap)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (euler(lorenz(), 0.01), {}, "maps"),
        ([lorenz(), lorenz(29)], {}, "one system"),
        ("lorenz", {}, "Expected a QBSystem"),
        (qb.models.chain(252), {}, "limited to 250"),
        (lorenz(), {"forcing": 0.1}, "numpy.eye"),
        (lorenz(), {"forcing": np.eye(2)}, "3 rows"),
        (lorenz(), {"forcing": [1, np.nan, 0]}, "NaN"),
        (lorenz(), {"time_limit": -1}, "time_limit"),
        (
            qb.Region(random_system(0, 2, 1), np.eye(2), [1, 1], L=[1, 1], outputs=[1, 0]),
            {},
            "observer",
        ),
    ],
)
def test_refusals(model, options, message):
    for function in qb.trapping_region, qb.max_forcing:
        with pytest.raises(qb.InputError, match=message):
            function(model, **options)


def test_refusals_of_one_function():
    for width in 0.5, math.nan, "2", True:
        with pytest.raises(qb.InputError, match="width"):
            qb.trapping_region(lorenz(), width=width)
    with pytest.raises(qb.InputError, match="zero"):
        qb.max_forcing(lorenz(), forcing=np.zeros(3))


def test_the_example_of_scaling(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(schedule, "evaluations", lambda loop: 250)
    runpy.run_path(str(ROOT / "examples" / "shear_flow_scaling.py"))["main"]((120, 400))
    plt.close("all")
    radius, forcing = map(float, re.findall(r"Re\^(\S+)", capsys.readouterr().out))
    assert -2.4 < radius < -1.7 and -3.5 < forcing < -2.6
    assert (tmp_path / "shear_flow_scaling.png").stat().st_size > 10_000


def test_the_manuals_code_runs():
    (code,) = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/bounded.md").read_text("utf-8"), re.S
    )
    exec(code, names := {})
    assert names["trap"].width == math.inf and names["stays"].width >= 2 and names["region"].others
