"""What a checked region tells its user is what was checked, for every kind of region."""

from dataclasses import replace

import numpy as np
import pytest

import qbtoolbox as qb
from qbtoolbox.proof.statement import Certificate
from qbtoolbox.systems.system import altered
from tests.helpers import ROOT

SAVED = ROOT / "tests" / "io" / "released" / "2"


def test_a_stray_ellipsoid_does_not_change_the_input_peak():
    design = qb.stabilize(qb.models.three_state(), 1.0)
    stray = replace(design, certificate=Certificate("petersen", {"ellipsoid": 1e-6 * design.P}))
    assert qb.verify(stray)
    assert np.array_equal(stray.input_peak, design.input_peak)


def test_a_quartic_region_is_not_one_of_mixed_maps():
    region = qb.load(SAVED / "quartic.mat")
    step = altered(region.system, discrete=True)
    mixed = replace(region, system=step, others=(step,))
    assert "if maps are mixed" in qb.verify(mixed).message


def test_a_state_that_a_law_fixes_has_a_finite_extent():
    region = qb.best_region(qb.QBSystem(np.diag([-1.0, 0.0]), center=[0, 3]))
    assert region.globally_stable
    assert region.extent.tolist() == [[-np.inf, np.inf], [3, 3]]


def test_a_union_of_lifted_regions_has_states_but_no_area():
    one, same = (qb.load(SAVED / "lifted.mat") for _ in range(2))
    union = qb.Union([one, same])
    assert union.contains(one.center)
    for size in union.area, union.volume:
        with pytest.raises(qb.InputError, match="whole ellipsoids"):
            size()
    with pytest.raises(qb.InputError, match="one system"):
        qb.Union([one, qb.estimate_roa(qb.models.two_state(), 0.3)])


def test_a_union_on_a_surface_has_no_volume():
    with pytest.raises(qb.InputError, match="whole ellipsoids"):
        qb.Union([qb.load(SAVED / "constrained.h5")]).volume()


def test_an_observers_gain_is_not_given_as_a_state_feedback():
    design = qb.load(SAVED / "observer.v73.mat")
    with pytest.raises(qb.InputError, match="on an estimate"):
        qb.Union([design]).gain(design.center)


def test_a_state_that_a_law_ties_ever_so_weakly_has_no_finite_extent():
    model = qb.from_equations("x' = -x; y' = -y; constraint y = 1e-15*x")
    assert np.isinf(qb.Region(model, np.eye(2), certificate=Certificate("global")).extent).all()


def test_an_angles_extent_follows_its_bounds_past_half_a_turn():
    model = qb.from_equations("a' = -sin(a)")
    certificate = Certificate("level", {"ellipsoid": 9 * np.eye(2)})
    region = qb.Region(model, None, certificate=certificate, bounds=[[-1, 4]])
    assert region.contains([3.9]) and region.extent.tolist() == [[-1, 4]]


def test_the_input_peak_counts_from_the_true_equilibrium():
    """That is 4e-9 above the centre, so the region reaches 1.004e-6 below it."""
    model = qb.from_equations("input u; guess 1e8; x' = u - (x - 1e8 - 4e-9)")
    design = qb.Region(model, [[1e-12]], [[-1]], eps=1.0)
    assert qb.verify(design) and 1.004e-6 <= design.input_peak[0] < 1.02e-6


@pytest.mark.parametrize(
    "make",
    [
        lambda rate: qb.from_equations(f"x' = -{rate}*tanh(x); y' = -y"),
        lambda rate: qb.from_matrices(-np.eye(2), [[1, 0, 0, 0], [0] * 4], E=np.diag([rate, 1])),
    ],
)
def test_a_union_takes_the_ellipsoids_of_any_model(make):
    one, same, other = (qb.certify(make(rate), np.eye(2)) for rate in (2, 2, 3))
    assert qb.Union([one, same]).area() == pytest.approx(np.pi * one.P[0, 0])
    with pytest.raises(qb.InputError, match="one system"):
        qb.Union([one, other])
