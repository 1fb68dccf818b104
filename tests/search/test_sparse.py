"""The search for large sparse systems, made to serve small ones."""

from dataclasses import replace

import numpy as np
import pytest

import qbtoolbox as qb
from qbtoolbox._util import threads
from qbtoolbox.proof.statement import Certificate
from qbtoolbox.search import large, sparse, steps
from qbtoolbox.search.loop import feedback
from qbtoolbox.search.on_plane import SparseOnPlane
from qbtoolbox.search.problem import Problem
from qbtoolbox.search.tensors import Slabs
from qbtoolbox.systems.descriptor import DescriptorSystem
from tests.helpers import worst_change

CHAIN = qb.models.chain(20)
B, D = np.eye(20, 2), [0.3 * np.eye(20, k=1), np.zeros((20, 20))]
DRIVEN = qb.QBSystem(CHAIN.A, CHAIN.H, B, D)


@pytest.fixture
def separable(monkeypatch):
    monkeypatch.setattr(large, "_MOST_DENSE", 10)
    monkeypatch.setattr(sparse, "_MOST", 30)
    monkeypatch.setattr(sparse.SparseSearch, "affordable", lambda self, loop: [1, 2])


def objective_of(model, bands, dtype=float):
    kind = SparseOnPlane if isinstance(model, DescriptorSystem) else sparse.SparseSearch
    search = kind(Problem((model,), control=True))
    search.bands, search.dtype = bands, dtype
    loop = search.loop([feedback(search.plants, None)])
    gain = 0.01 * np.random.default_rng(0).standard_normal((2, loop.n))
    objective = search.objective(loop, search.size(loop.n), Slabs(loop.n))
    objective.rebase(next(large._frames(search, loop, [(gain,)], 1)), 4)
    return objective, 0.002 * np.random.default_rng(1).standard_normal((5, objective.steps.size))


@pytest.mark.parametrize("bands", [1, 3, None])
@pytest.mark.parametrize("on_plane", [False, True])
def test_the_gradient_against_differences(bands, on_plane):
    E, J = np.eye(20) + 0.2 * np.eye(20, k=1), np.ones((1, 20))
    model = qb.from_matrices(CHAIN.A, CHAIN.H, B, D, E, J) if on_plane else DRIVEN
    objective, (x, *directions) = objective_of(model, bands)
    slopes = [(objective(x + 1e-4 * d)[0] - objective(x - 1e-4 * d)[0]) / 2e-4 for d in directions]
    assert np.abs(slopes).max() > 1e-4
    np.testing.assert_allclose(np.array(directions) @ objective(x)[1], slopes, atol=1e-8)


@pytest.mark.parametrize("bands", [2, None])
def test_single_precision_is_near_double(bands):
    (double, (x, *_)), (single, _) = (objective_of(DRIVEN, bands, t) for t in (float, np.float32))
    x[:400] = x[-40:] = 0  # how other steps are scaled depends on the order of eigenvectors
    assert single(x)[0] == pytest.approx(double(x)[0], abs=1e-5)
    np.testing.assert_allclose(single(x)[1][400:-40], double(x)[1][400:-40], atol=1e-5)


def test_threads_keep_the_order(monkeypatch):
    monkeypatch.setattr(threads, "available_threads", lambda: 3)
    assert list(threads.in_threads(lambda k: k * k, range(20))) == [k * k for k in range(20)]


def test_the_real_scaling_of_steps_is_the_complex_one():
    """On a normal matrix, where the order of the Schur form does not matter."""
    rng = np.random.default_rng(0)
    turn, X = np.linalg.qr(rng.standard_normal((5, 5)))[0], rng.standard_normal((5, 5))
    F = turn @ (
        np.diag([-1, -1, -2, -2, -3]) + np.diag([4, 0, 5, 0], 1) - np.diag([4, 0, 5, 0], -1)
    )
    F = F @ turn.T
    real, usual = (kind(F, -F - F.T)(X) for kind in (steps._RealScaling, steps.ModalScaling))
    np.testing.assert_allclose(real, usual, atol=1e-12)


@pytest.mark.usefixtures("separable")
def test_a_separable_region_is_true_and_large_and_no_forgery_passes(tmp_path):
    region = qb.best_region(CHAIN, decay=0.5)
    assert region.certificate.kind == "separable" and region.mean_radius > 4
    assert worst_change(region) < 0
    qb.save(tmp_path / "region.mat", region)
    assert qb.verify(qb.load(tmp_path / "region.mat"), exact=True)
    data = dict(region.certificate.data)
    larger = Certificate("separable", data | {"frame": data["frame"] / 1.02})
    assert not qb.verify(replace(region, P=1.02**2 * region.P, certificate=larger))
    for bands in [1], [0, 0], [0, 2.5], [0, 20], [0, 9, 3]:
        forged = Certificate("separable", data | {"bands": bands})
        assert "bands" in qb.verify(replace(region, certificate=forged)).message


@pytest.mark.usefixtures("separable")
def test_feedback_on_an_unstable_chain_and_a_given_ellipsoid():
    plant = qb.QBSystem(CHAIN.A + np.diag([0, 15] + [0] * 18), CHAIN.H, B, D)
    design = qb.best_feedback(plant, input_limit=20)
    assert design.certificate.kind == "separable" and design.mean_radius > 2
    assert worst_change(design) < 0 and design.input_peak.max() <= 20
    again = qb.certify(plant, 7 * design.P, design.K, input_limit=20)
    np.testing.assert_allclose(again.P / again.trace, design.P / design.trace, atol=1e-12)
    assert again.mean_radius > 0.6 * design.mean_radius


@pytest.mark.usefixtures("separable")
def test_a_list_and_a_conserved_energy():
    other = qb.QBSystem(1.3 * CHAIN.A, -CHAIN.H)
    both = qb.best_region([CHAIN, other])
    assert worst_change(both) < 0 and worst_change(replace(both, system=other)) < 0
    assert qb.best_region(qb.models.burgers(20)).globally_stable


@pytest.mark.filterwarnings("ignore::qbtoolbox.QBWarning")
def test_a_short_limit_gives_the_first_region():
    region = qb.best_region(qb.models.chain(202), time_limit=1e-3)
    assert region.status == "time limit" and region.mean_radius > 1.5


def test_a_size_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(large, "MAX_STATES", 10)
    for call in qb.best_region, qb.best_feedback, lambda model: qb.certify(model, np.eye(20)):
        with pytest.raises(qb.InputError, match="limited to 10 states"):
            call(DRIVEN)
