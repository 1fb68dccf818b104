"""Regions of high degree, tried against SciPy's integrator and against basins that are known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import qbtoolbox as qb
from qbtoolbox.api import region as api
from qbtoolbox.search.boxes import method, survey

VAN_DER_POL = "x' = -y; y' = x + (x^2 - 1)*y"
ORBITS = survey._ORBITS


@pytest.fixture
def alone(monkeypatch):
    """Without the other methods, and with fewer orbits."""
    monkeypatch.setattr(api, "METHODS", [])
    monkeypatch.setattr(survey, "_ORBITS", {1: 400, 2: 1200, 3: 2000})


def best(text, **options):
    model = qb.from_equations(text) if isinstance(text, str) else text
    return qb.best_region(model, **{"degree": 8} | options)


def outermost(region, count):
    """States of the region at which V is nearest 1."""
    low, high = region.certificate.data["box"].T
    x = np.random.default_rng(0).uniform(low, high, (20_000, len(low)))
    x = x[region.contains(x)]
    return x[np.argsort(region.level(x))[-count:]]


def ends(f, starts, time):
    def rate(_, x):
        return np.ravel(f(*x.reshape(starts.T.shape)))

    return solve_ivp(rate, (0, time), starts.T.ravel(), rtol=1e-7).y.reshape(*starts.T.shape, -1).T


def test_nearly_all_of_van_der_pols_basin_in_any_units(alone, tmp_path):
    region = best("x' = -1e3*y; y' = 1e-3*x + (1e-6*x^2 - 1)*y")
    assert region.degree == 8 and region.P is None and not region.notes
    assert 13.4 < np.pi * region.mean_radius**2 / 1e3 < 13.72
    assert 0.975 < qb.basin_share(region) < 1
    starts = outermost(region, 60) / [1e3, 1]
    assert np.abs(ends(lambda x, y: [-y, x + (x * x - 1) * y], starts, 40)[-1]).max() < 1e-3
    qb.save(tmp_path / "region.mat", region)
    loaded = qb.load(tmp_path / "region.mat")
    assert qb.verify(loaded, exact=True) and loaded.level([500, 1]) == region.level([500, 1])
    at = dict(zip("xy", (500, 1), strict=True))
    assert float(region.lyapunov().subs(at)) == pytest.approx(region.level([500, 1]))
    data = region.certificate.data
    for forged in (
        {"level": 1.1 * data["level"]},
        {"coefficients": data["coefficients"] * np.r_[0.8, [1] * 41]},
    ):
        assert not qb.verify(
            replace(region, certificate=replace(region.certificate, data=data | forged))
        )
    labels = qb.plots.phase_portrait(region).get_legend_handles_labels()[1]
    assert {"simulated basin (an estimate)", "box"} < set(labels)


def test_orbits_keep_to_the_bounds_and_the_note_names_them(alone):
    region = best("x' = -x + 2*x^2*y; y' = -y", bounds=[(-2, 2), (-0.3, 2)])
    orbits = ends(lambda x, y: [-x + 2 * x * x * y, -y], outermost(region, 60), 25)
    assert np.abs(orbits[..., 0]).max() <= 2 and np.abs(orbits[-1]).max() < 1e-3
    assert region.contains([-2, 1.0]) and not region.contains([1.01, 1])
    assert (
        "bounds limit the region, and not the basin, at x = -2, x = 2, y = -0.3" in region.notes[0]
    )


@pytest.mark.parametrize(
    ("text", "edge"),
    [("h' = 1 - sqrt(h); guess 1", 0), ("v' = -v - sign(v + 0.5) + 1; guess 0", -0.5)],
)
def test_the_box_ends_where_the_equations_are_not_lipschitz(alone, text, edge):
    region = best(text, bounds=[(-3, 3)])
    assert edge < region.extent[0, 0] < edge + 0.02 and region.contains([2.9])
    assert any("not Lipschitz" in note for note in region.notes)


def test_an_endless_basin_is_cut_and_effort_loses_none_of_it(alone):
    one, more = (best("x' = exp(x) - 1 - 2*x", degree="auto", effort=e) for e in (1, 2))
    assert 1.24 < one.extent[0, 1] < 1.2565 and one.extent[0, 0] < -10
    assert more.mean_radius >= one.mean_radius
    assert "box that was chosen limits" in one.notes[0]


def test_a_map_and_its_decay(alone):
    region = best("x+ = x/2 + x^3", decay=0.2, bounds=[(-1, 1)])
    x = np.linspace(*region.extent[0] * 0.999, 400)[:, None]
    assert np.all(region.level(x / 2 + x**3) <= np.exp(-0.2) * region.level(x))
    assert 0.65 < region.radius < 0.5**0.5


def test_a_range_holds_for_both_ends(alone):
    region = best([qb.from_equations(f"x' = -x + {k}*x^2*exp(-x^2/99)") for k in (1, -2)])
    assert region.extent[0] == pytest.approx([-0.501, 1.01], abs=0.02)
    assert not region.contains([[-0.502], [1.011]]).any()


def test_conservation_laws_leave_few_states_free(alone):
    text = "r = a^2*b/(1 + a^2); a' = 5*r - a; b' = a - 5*r; c' = -c + e; e' = c - e"
    region = best(text + "; guess 1.6, 0.4, 1, 1", degree=6, bounds=[(0, 3)] * 4)
    assert len(region.system.restrictions) == 2 and qb.basin_share(region) > 0.9
    x = region.center + np.array([0.3, -0.3, 0.8, -0.8])
    assert region.contains(x) and not region.contains(x + np.array([0, 1e-3, 0, 0]))
    assert not region.contains(region.center + np.array([0, 0, 1.1, -1.1]))


def test_a_shape_and_a_state_to_include(alone, monkeypatch):
    monkeypatch.setattr(survey, "_ORBITS", ORBITS)  # a state so near the edge needs them all
    # The limit cycle comes within 1.532 of the centre, and crosses the x axis at 2.009.
    region = best(VAN_DER_POL, objective="radius", include=[1.98, 0])
    assert 1.48 < region.radius < 1.532 and region.contains([1.98, 0])


def test_an_angle_counts_modulo_its_period_unless_it_has_bounds(alone):
    turned = [2 * np.pi + 3]
    assert best("a' = -sin(a)").contains(turned)
    assert not best("a' = -sin(a)", bounds=[(-10, 10)]).contains(turned)


def test_saturation_lets_a_design_start_farther_out(alone):
    design = qb.Region(
        qb.from_equations("input u; x' = x + u"), [[0.2**2]], K=[[-5]], input_limit=1
    )
    region = best(design.closed_loop())
    assert 0.98 < region.radius < 1 and 1.96 < best(design.closed_loop(2)).radius < 2
    observed = replace(design, L=[[4]], outputs=[[1]]).closed_loop()
    assert observed.names == ("x", "x_hat")
    assert observed.rhs([0.5, 0.3]) == pytest.approx([0.5 - 1, 0.3 - 1 + 4 * 0.2])
    with pytest.raises(qb.InputError, match="no feedback"):
        region.closed_loop()


def test_the_other_methods_are_the_floor_and_the_fallback(monkeypatch):
    model = qb.from_equations("x' = -x + x^2")
    options = {"bounds": [(-1, 1)], "effort": 0.2}
    floor = qb.best_region(model, **options)
    assert qb.best_region(model, degree="auto", **options).mean_radius >= floor.mean_radius
    monkeypatch.setattr(survey.Survey, "region", lambda *_: None)
    with pytest.warns(qb.QBWarning, match="No V of degree 6 proved more"):
        assert qb.best_region(model, degree=6, effort=0.1).degree == 2
    monkeypatch.setattr(method, "Survey", None)
    assert qb.best_region(qb.from_equations("x' = -x"), degree="auto").globally_stable


@pytest.mark.parametrize(
    ("model", "degree", "reason"),
    [
        (qb.models.chain(6), 6, "up to 4 free states, and the model has 6"),
        (qb.models.chain(4), 10, "up to degree 8 in 4"),
        (qb.models.chain(2), 16, "even number from 2 to 14"),
        ([qb.QBSystem(a, 1, discrete=True) for a in (0.2, 0.3)], 6, "mixtures of maps"),
    ],
)
def test_a_degree_out_of_reach_is_refused(model, degree, reason):
    with pytest.raises(qb.InputError, match=reason):
        qb.best_region(model, degree=degree)
