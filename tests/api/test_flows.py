"""Flows with a mass matrix and a pressure. The truth comes from the saddle-point equations."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import scipy.io
import scipy.linalg as la
import scipy.sparse as sp

import qbtoolbox as qb
from qbtoolbox.cli import main
from qbtoolbox.proof.statement import Certificate
from qbtoolbox.search import large, sparse
from tests.helpers import dense, worst_change

pytestmark = [
    pytest.mark.usefixtures("brief"),
    pytest.mark.filterwarnings("ignore::qbtoolbox.QBWarning"),
]
CAVITY = qb.models.cavity(4)
STABLE, SQUARE = -np.eye(3), sp.csr_array(([1.0], ([0], [0])), shape=(3, 9))


def random_flow(seed, n=6, growth=0.0):
    """With an E that is not symmetric, unknowns in very different units, and one row twice."""
    rng = np.random.default_rng(seed)
    units, J = 10.0 ** rng.uniform(-4, 4, n), rng.standard_normal((2, n))[[0, 1, 0]]
    A, E, D = (size * rng.standard_normal((n, n)) for size in (0.3, 0.15, 0.2))
    A += np.diag([growth - 2] * 3 + [-2] * (n - 3))
    A, E, D = (part * np.outer(units, units) for part in (A, E + np.eye(n), D))
    H = 0.2 * rng.standard_normal((n, n * n)) * np.outer(units, np.kron(units, units))
    B, constant = rng.standard_normal((2, n)) * units
    return qb.from_matrices(A, H, B, D, E, J * units, [0.1, 0.2, 0.1], 0.2 * constant, None, [0.1])


def reduced(region):
    """The region in coordinates on the plane, as one of a plain system."""
    flow, n = region.system, region.system.n
    sizes = flow.E.diagonal() ** -0.5
    Z, x = sizes[:, None] * la.null_space(dense(flow.J) * sizes), flow.center
    left, T = np.linalg.solve(Z.T @ flow.E @ Z, Z.T), dense(flow.H).reshape(n, n, n)
    D = np.reshape([dense(one) for one in flow.D], (-1, n, n))
    A, B = flow.A + np.tensordot(flow.input_center, D, 1), flow.B + (D @ x).T
    force = flow.constant + A @ x + T @ x @ x + flow.B @ flow.input_center
    assert np.abs(left @ force).max() < 1e-12 and flow.J @ x == pytest.approx(flow.J_value)
    H = np.einsum("ka,abc,bi,cj->kij", left, T, Z, Z, optimize=True).reshape(len(left), -1)
    plant = qb.QBSystem(left @ (A + T @ x + x @ T) @ Z, H, left @ B, left @ D @ Z)
    P = np.linalg.inv(Z.T @ la.cho_solve(la.cho_factor(region.P), Z))
    return qb.Region(plant, P, None if region.K is None else region.K @ Z, decay=region.decay), Z


@pytest.fixture(scope="module")
def energy_region():
    return qb.best_region(CAVITY, shape=CAVITY.E, effort=0.05)


@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize("seed", [0, 1])
def test_regions_and_designs_are_true_and_not_small(seed, streamed, monkeypatch):
    if streamed:
        monkeypatch.setattr(large, "_MOST_DENSE_ON_A_PLANE", 0)
        monkeypatch.setattr(sparse, "_MOST", 40)
    region = qb.best_region(random_flow(seed), decay=0.2)
    design = qb.best_feedback(random_flow(seed, growth=3), input_limit=2)
    for result in region, design:
        assert result.assumptions == () and worst_change(reduced(result)[0]) < 0
    assert worst_change(reduced(region)[0], widen=2.5) > 0 and design.input_peak[0] <= 2


def test_the_region_is_in_the_users_unknowns(energy_region):
    region, flow = energy_region, CAVITY
    radius, push = region.inscribed(flow.E) ** 0.5, np.sin(np.arange(flow.n))
    along = flow.project(flow.center + push) - flow.center
    x = flow.center + 0.999 * radius * along / np.sqrt(along @ flow.E @ along)
    assert radius > 1 and region.contains(x) and not region.contains(flow.center + 1e-6 * push)
    orbit = qb.simulate(region, x)
    assert orbit.outcome == "converged" and np.abs(flow.J @ orbit.x.T).max() < 1e-9
    plain, Z = reduced(region)
    assert flow.rhs(Z[:, 0]) == pytest.approx(Z @ plain.system.rhs(np.eye(9)[0]), abs=1e-9)
    assert region.slowest_pole.real == pytest.approx(np.linalg.eigvals(plain.system.A).real.max())
    with pytest.raises(qb.InputError, match="project"):
        qb.simulate(flow, flow.center + push)


def test_bounds_and_states_to_include():
    flow = random_flow(0)
    free = qb.best_region(flow)
    wall = flow.center[0] + 0.1 * (free.extent[0, 1] - flow.center[0])
    walled = qb.best_region(flow, bounds={"x1": (None, wall)})
    plain, Z = reduced(walled)
    assert 0.9 < np.sqrt(Z[0] @ plain.P @ Z[0]) / (wall - flow.center[0]) < 1
    assert "bounds" in qb.verify(replace(free, bounds=walled.bounds)).message
    plain, Z = reduced(free)
    x = flow.center + 1.02 * Z @ np.linalg.cholesky(plain.P)[:, 0]
    assert not free.contains(x) and qb.best_region(flow, include=[x]).contains(x)


def test_the_energy_is_certified_only_where_it_falls_and_a_region_is_found_all_the_same():
    P = np.linalg.inv(dense(CAVITY.E))
    region = qb.certify(CAVITY, P)
    np.testing.assert_allclose(region.P / region.P[0, 0], P / P[0, 0])
    assert worst_change(reduced(region)[0]) < 0
    fast = qb.models.cavity(6, 1500)
    with pytest.raises(qb.InfeasibleError, match="does not decrease"):
        qb.certify(fast, np.linalg.inv(dense(fast.E)))
    assert worst_change(reduced(qb.best_region(fast, effort=0.1))[0]) < 0


def test_each_condition_can_fail(energy_region):
    region, data = energy_region, dict(energy_region.certificate.data)

    def fails(words, **changes):
        return words in qb.verify(replace(region, **changes)).message

    def certificate(factor):
        return Certificate("descriptor", data | {"frame": factor * data["frame"]})

    moved = CAVITY.project(CAVITY.center + 1e-3 * np.sin(np.arange(CAVITY.n)))
    assert fails("outweighs", P=1.1**2 * region.P, certificate=certificate(1 / 1.1))
    assert fails("unit ball", certificate=certificate(0.99)) and fails("outweighs", decay=1.0)
    assert fails("steady state", system=replace(CAVITY, center=moved))
    assert fails("can be met", system=replace(CAVITY, J_value=np.eye(16)[CAVITY.plane.dropped[0]]))
    assert fails("limits", K=1e-9 * np.ones((2, 24)) * np.arange(24), input_limit=1e-12)
    assert fails("descriptor", system=qb.QBSystem(-np.eye(24)))
    for kind in "level", "separable", "global":
        assert fails("is known for such", certificate=Certificate(kind, data))


def test_rows_that_depend_only_up_to_rounding_are_a_stated_assumption(tmp_path):
    row = np.array([0.1, 0.7, 0.3])
    region = qb.best_region(qb.from_matrices(STABLE, SQUARE, J=[row, np.pi * row]))
    qb.save(tmp_path / "region.h5", region)
    (assumed,) = qb.load(tmp_path / "region.h5").assumptions
    assert "of J x = J_value follows" in assumed and assumed in qb.verify(region).message
    for exact in [row, 2 * row, 0 * row], [[1, 0, 1], [0, 1, 1], [3, 3, 6]]:
        assert not qb.from_matrices(STABLE, SQUARE, J=exact).plane.assumptions
    assert len(qb.from_matrices(STABLE, SQUARE, J=[row, [0.1, 0.7, 0.30001]]).plane.kept) == 2


@pytest.mark.parametrize(
    ("terms", "error", "words"),
    [
        ({"E": np.diag([1, 1, 0]), "J": [[1, 0, 0]]}, qb.InputError, "singular on the null space"),
        ({"E": np.ones((3, 3))}, qb.InputError, "E is singular"),
        ({"J": [[1, 1, 0], [2, 2, 0]], "J_value": [1, 2.001]}, qb.InputError, "cannot be met"),
        ({"J": np.eye(3)}, qb.InputError, "fixes every unknown"),
        ({"J": np.ones((3, 1))}, qb.InputError, "Transpose"),
        ({"J_value": [1]}, qb.InputError, "J_value"),
        ({"E": 2 * np.eye(3), "constant": [1, 0, 0]}, qb.SolverError, "No isolated steady"),
        ({"E": 2 * np.eye(3), "constant": [0.25, 0, 0]}, qb.SolverError, "No isolated steady"),
    ],
)
def test_refusals(terms, error, words):
    with pytest.raises(error, match=words):
        qb.from_matrices(STABLE, SQUARE, **terms)


def test_what_it_returns_for_each_kind_of_term():
    plain = qb.from_matrices(STABLE, SQUARE, constant=[0.16, 1, 0])
    assert isinstance(plain, qb.QBSystem) and plain.center == pytest.approx([0.2, 1, 0])
    far = qb.from_matrices(STABLE, SQUARE, E=np.eye(3), constant=[0.16, 1, 0], guess=[1, 0, 0])
    assert far.center == pytest.approx([0.8, 1, 0])
    with pytest.raises(qb.InfeasibleError):
        qb.best_region(far)
    fixed = qb.from_matrices(STABLE, SQUARE, E=np.diag([1, 1, 0]), J=[[0, 0, 1]], J_value=[5])
    rows = np.array([[1e9], [1], [1e-9]]) * [[1, 0.3, 0], [0, 1, 0], [0.2, 0, 1]]
    for flow in fixed, qb.from_matrices(rows @ STABLE, rows @ SQUARE, E=rows):
        assert 0.98 < qb.best_region(flow, objective="radius").radius < 1


@pytest.mark.parametrize("name", ["design.mat", "design.h5"])
def test_saved_models_and_designs(name, tmp_path):
    design = qb.best_feedback(flow := random_flow(2), input_limit=1, effort=0.2)
    for item in flow, qb.from_matrices(STABLE, None, E=2 * np.eye(3)), design:
        qb.save(tmp_path / name, item)
        assert repr(qb.load(tmp_path / name)) == repr(item)
    for back in qb.load(tmp_path / name), pickle.loads(pickle.dumps(design)):
        np.testing.assert_array_equal(back.system.rhs(flow.center, [1]), flow.rhs(flow.center, [1]))
        np.testing.assert_array_equal(back.P, design.P)


def test_files_and_the_command_line(tmp_path, capsys):
    path, flow = str(tmp_path / "flow.mat"), CAVITY
    terms = {
        "M": flow.E,
        "K": -100 * flow.A,
        "H": flow.H,
        "J": flow.J,
        "fv": flow.constant[:, None],
    }
    scipy.io.savemat(path, terms | {"fp": np.zeros((16, 1))})
    options = {"E": "M", "A": "-K/100", "constant": "fv", "J": "J"}
    with pytest.raises(qb.InputError, match="J_value"):
        qb.load(path, **options)
    assert qb.load(path, **options, J_value="fp").center == pytest.approx(flow.center)
    flags = [f"--{name}={value}" for name, value in options.items()] + ["--J-value=fp"]
    saved, picture = str(tmp_path / "region.h5"), str(tmp_path / "region.png")
    assert main(["info", path, *flags]) == 0
    asked = ["--shape=M", "--effort=0.1", "--out", saved, "--plot", picture]
    assert main(["roa", path, *flags, *asked]) == 0 and main(["verify", saved]) == 0
    assert "leaves 9 free" in capsys.readouterr().out
