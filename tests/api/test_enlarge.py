import math
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg as la

import qbtoolbox as qb
from tests.helpers import assert_sound, euler, largest_inputs, random_system, worst_change

TWO, THREE = qb.models.two_state(), qb.models.three_state()


@pytest.mark.parametrize(
    ("system", "eps", "same_shape", "reshaped"),
    [
        (TWO, None, 4.0, 4.2),
        (qb.models.liao_three_state(), 0.3326, 1.78, 2.05),
        (qb.models.moehlis(120), 0.004298, 2.4e-3, 6.0e-3),
        (qb.models.moehlis(400), 0.000394, 2.02e-4, 5.33e-4),
    ],
)
def test_radii(system, eps, same_shape, reshaped):
    paper = qb.estimate_roa(system, eps, objective="radius")
    for objective, radius in (None, same_shape), ("radius", reshaped):
        region = qb.enlarge(paper, objective)
        assert region.radius >= radius and region.eps is None
        assert_sound(region)


@pytest.mark.parametrize("seed", range(12))
def test_no_boundary_has_a_point_where_v_grows_and_the_search_would_find_one(seed):
    n, m = 2 + seed % 4, seed % 3
    system, decay = random_system(seed, n, m, abscissa=0.3 if m else -0.4), 0.2 * (seed % 2)
    if m:
        paper = qb.stabilize(system, 0.05, decay=decay)
    else:
        paper = qb.estimate_roa(system, 0.3 * qb.max_eps(system, decay), decay=decay)
    region = qb.enlarge(paper, "volume" if seed > 7 else None)
    assert region.mean_radius > paper.mean_radius and region.decay == decay
    assert_sound(region)
    assert worst_change(region, widen=1.6) > 0


def test_the_shape_and_the_gain_are_kept(three_state_region):
    region = qb.enlarge(three_state_region)
    multiple = region.trace / three_state_region.trace
    np.testing.assert_allclose(region.P, multiple * three_state_region.P)
    np.testing.assert_array_equal(region.K, three_state_region.K)
    assert qb.enlarge(region).trace >= region.trace > 2 * three_state_region.trace


@pytest.mark.parametrize("objective", [None, "volume", "radius"])
def test_input_limits_cap_the_growth(three_state_region, objective):
    paper = replace(three_state_region, input_limit=1.2 * largest_inputs(three_state_region))
    region = qb.enlarge(paper, objective)
    assert max(largest_inputs(region) / paper.input_limit) == pytest.approx(1, abs=1e-3)
    assert_sound(region)


def test_a_region_at_its_input_limit_says_why_it_cannot_grow():
    paper = qb.stabilize(qb.models.three_state(), 1.0, input_limit=[3, 2])
    paper = replace(paper, input_limit=(1 + 1e-9) * largest_inputs(paper))
    with pytest.warns(qb.QBWarning, match="reaches its limit"):
        np.testing.assert_array_equal(qb.enlarge(paper).P, paper.P)


def test_reshaping_is_repeatable_and_copes_with_repeated_eigenvalues():
    paper = qb.estimate_roa(qb.models.stacked(TWO, 2), 0.3)
    region = qb.enlarge(paper, "radius")
    assert region.radius > 4.1
    np.testing.assert_array_equal(qb.enlarge(paper, "radius").P, region.P)


def test_a_time_limit_returns_the_best_checked_region():
    paper = qb.estimate_roa(qb.models.chain(50), 0.2)
    with pytest.warns(qb.QBWarning, match="time limit"):
        region = qb.enlarge(paper, "volume", time_limit=1e-3)
    assert region.status == "time limit" and region.mean_radius > 1.5 * paper.mean_radius
    assert qb.verify(region)


def test_a_volume_with_no_maximum_stops_at_a_stated_bound():
    paper = qb.estimate_roa(qb.QBSystem(-np.eye(2), [[1, 0, 0, 0], [0, 0, 0, 0]]), 0.5)
    with pytest.warns(qb.QBWarning, match="no maximum"):
        assert_sound(qb.enlarge(paper, "volume"))


def test_burgers_is_globally_stable():
    system = qb.models.burgers(40)
    with pytest.warns(qb.QBWarning, match="globally stable"):
        region = qb.enlarge(qb.estimate_roa(system, 0.3 * qb.max_eps(system)))
    assert region.radius == math.inf and region.contains(np.full(40, 1e9)) and qb.verify(region)


def test_conservation_up_to_rounding_gives_a_huge_finite_region():
    base, Q = qb.models.burgers(5), la.qr(np.random.default_rng(0).standard_normal((5, 5)))[0]
    system = qb.QBSystem(Q @ base.A @ Q.T, Q @ base.H @ np.kron(Q.T, Q.T))
    region = qb.enlarge(qb.estimate_roa(system, 0.3 * qb.max_eps(system)))
    assert 1e8 < region.radius < math.inf and qb.verify(region, exact=True)


@pytest.mark.parametrize(("objective", "mean_radius"), [(None, 3.0), ("volume", 3.8)])
def test_a_map_is_enlarged(objective, mean_radius):
    region = qb.enlarge(qb.estimate_roa(euler(TWO, 0.01), 30), objective)
    assert region.mean_radius > mean_radius
    assert_sound(region)


def test_what_cannot_be_enlarged_is_refused(two_state_region):
    with pytest.raises(qb.InputError, match="'volume', 'radius'"):
        qb.enlarge(two_state_region, "trace")
    with pytest.raises(qb.InputError, match="use certify"):
        qb.enlarge(replace(two_state_region, P=100 * two_state_region.P))
