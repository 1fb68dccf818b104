"""Flows with quotients, proved after their denominators have been cleared."""

from dataclasses import replace

import numpy as np
import pytest

import qbtoolbox as qb
from qbtoolbox.linalg.intervals import Interval
from qbtoolbox.proof.cleared import cleared, keeps_sign
from qbtoolbox.search import clearing, driver, regions, schedule
from qbtoolbox.search.problem import Problem


def only_cleared(model, monkeypatch):
    monkeypatch.setattr(schedule, "evaluations", lambda loop: 160)
    return driver.best(Problem((model,)), [clearing.method(regions.regions)])


def test_the_cleared_flow_is_a_positive_multiple():
    model = qb.from_equations("x' = -x/(y - 3) - 2*x; y' = -y/(1 + 1/(2 + x))^2 + x/(y - 3)")
    (rates, denominators), points = cleared(model), np.random.default_rng(0).uniform(-1, 1, (9, 2))
    p = rates(points) / model.formulas(points)
    np.testing.assert_allclose(p[:, 0], p[:, 1])
    assert len(denominators) == 3 and (p > 0).all()
    assert all(step[0] != "1/" for step in rates.steps)


def test_a_double_root_is_not_missed():
    box = Interval([-5.0], [5.0])
    for offset, kept in (0, False), (0.01, True):
        (denominator,) = cleared(qb.from_equations(f"x' = -x/((x - 0.3)^2 + {offset})"))[1]
        assert keeps_sign(denominator, box) == kept


def test_the_region_is_one_of_the_users_own_model(monkeypatch, tmp_path):
    model = qb.from_equations("x' = -x/(1 + x)")
    qb.save(tmp_path / "region.h5", only_cleared(model, monkeypatch))
    region = qb.load(tmp_path / "region.h5")
    assert region.certificate.kind == "cleared" and qb.verify(region, exact=True)
    assert region.system.rhs([1.0]) == pytest.approx([-0.5]) and region.contains([1.0])
    assert not region.contains(np.linspace(-9, -1, 801)[:, None]).any()
    unstable = replace(region.system, equations=qb.from_equations("x' = x/(1 + x)").equations)
    nearer = replace(region.system, equations=qb.from_equations("x' = -x/(1 + 2*x)").equations)
    for forged in {"bounds": None}, {"decay": 0.01}, {"system": unstable}, {"system": nearer}:
        assert not qb.verify(replace(region, **forged))


def test_v_falls_on_the_edge_under_the_equations_as_typed(monkeypatch):
    model = qb.from_equations("x' = y - 2*x/(1 + x + y); y' = x^2 - y/(1 + x + y)")
    region = only_cleared(model, monkeypatch)
    edge = region.set.edge[::20]
    assert region.mean_radius > 0.2 and (edge.sum(axis=1) > -1).all()
    inner = 0.99 * edge
    assert (region.level(inner + 1e-5 * model.formulas(inner)) < region.level(inner)).all()
