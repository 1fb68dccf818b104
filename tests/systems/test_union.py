from dataclasses import replace

import numpy as np
import pytest

import qbtoolbox as qb


def union_of(*shapes):
    system = qb.QBSystem(-np.eye(len(shapes[0])))
    return qb.Union(qb.Region(system, P, eps=100.0) for P in shapes)


def test_the_area_of_two_crossed_ellipses():
    union = union_of(np.diag([9.0, 1]), np.diag([1.0, 9]))
    area = 2 * np.pi * 3 - 4 * 3 * np.arctan(1 / 3)
    assert union.area() == pytest.approx(area, rel=1e-12)
    estimate = union.volume()
    assert abs(estimate.value - area) < 4 * estimate.error < 0.02 * area
    assert union.contains([[2.9, 0], [0, 2.9], [1.5, 1.5]]).tolist() == [True, True, False]


def test_nested_and_repeated_ellipses_count_once():
    assert union_of(np.eye(2), 4 * np.eye(2), 4 * np.eye(2)).area() == pytest.approx(4 * np.pi)


def test_volume_in_many_dimensions():
    estimate = union_of(np.eye(10), 1.21 * np.eye(10)).volume()
    assert abs(estimate.value - np.pi**5 / 120 * 1.1**10) < 4 * estimate.error < 0.1
    with pytest.raises(qb.InputError, match="Use volume"):
        union_of(np.eye(3)).area()


def test_regions_of_different_systems_have_no_union(two_state_region, three_state_region):
    with pytest.raises(qb.InputError, match="one system"):
        qb.Union([two_state_region, three_state_region])


def test_a_union_takes_only_checked_regions(two_state_region):
    with pytest.raises(qb.InputError, match="only checked regions, and region 2"):
        qb.Union([two_state_region, replace(two_state_region, P=100 * two_state_region.P)])


def test_sizes_of_a_region():
    (region,) = union_of(np.diag([4.0, 9.0])).regions
    assert (region.trace, region.radius, region.mean_radius) == pytest.approx((13, 2, 6**0.5))
    assert "trace=13" in repr(region) and "radius=1.99999," in repr(region)
    assert "radius" not in repr(replace(region))
