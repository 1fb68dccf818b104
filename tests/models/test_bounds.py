"""The statement bounds: its spellings, and its way to every kind of model, file and region."""

import pickle

import numpy as np
import pytest

import qbtoolbox as qb

INF = np.inf


@pytest.mark.parametrize(
    ("said", "bounds"),
    [
        ("x = (-1, 2*k), y = [-3, inf]", [[-1, 4], [-3, INF]]),
        ("-1 <= x <= 4; bounds y > -3", [[-1, 4], [-3, INF]]),
        ("4 >= x >= -1, -3 < y", [[-1, 4], [-3, INF]]),
        ("x in [-1 4], y \u2208 (-3, \u221e)", [[-1, 4], [-3, INF]]),
        ("(-1, 4), (-np.inf, 3)", [[-1, 4], [-INF, 3]]),
        ("x = -1:4, y = -3 to 3", [[-1, 4], [-3, 3]]),
        ("x > -1, x < 4", [[-1, 4], [-INF, INF]]),
        ("|y| <= k", [[-INF, INF], [-2, 2]]),
    ],
)
def test_spellings(said, bounds):
    assert qb.from_equations(f"k = 2; x' = -x; y' = -y; bounds {said}").bounds.tolist() == bounds


@pytest.mark.parametrize(
    ("said", "cause"),
    [
        ("x = (1, -1)", "low to high"),
        ("x = 1", "range of one state"),
        ("x + y < 1", "range of one state"),
        ("z = (0, 1)", "not for z"),
        ("x < 1, x < 2", "already"),
        ("x = (-1, y)", "depend on a state"),
        ("(-1, 1)", "needs 2"),
        ("x < 2 m", "unit"),
    ],
)
def test_refusals(said, cause):
    with pytest.raises(qb.InputError, match=cause):
        qb.from_equations(f"m = 1; x' = -x; y' = -y; bounds {said}")


@pytest.mark.parametrize("text", ["bounds' = -bounds", "bounds+ = bounds/2", "bounds = 2; x' = -x"])
def test_bounds_is_still_a_name(text):
    assert qb.from_equations(text).bounds is None


@pytest.mark.parametrize("term", ["x^2", "x^3", "x*tanh(x)"])
@pytest.mark.parametrize("name", ["model.h5", "model.mat"])
def test_every_kind_of_model_keeps_them(term, name, tmp_path):
    model = qb.from_equations(f"x' = -x + {term}; y' = -y; bounds x <= 0.5, y = (-1, 2)")
    qb.save(tmp_path / name, model)
    for copy in (qb.load(tmp_path / name), pickle.loads(pickle.dumps(model))):
        assert copy.bounds.tolist() == [[-INF, 0.5], [-1, 2]]


@pytest.mark.usefixtures("brief")
def test_they_say_where_the_equilibrium_is_and_limit_the_region():
    model = qb.from_equations("x' = x*(1 - x); bounds 0.5 <= x <= 1.25")
    low, high = qb.best_region(model).extent[0]
    assert model.center == [1] and 0.5 <= low < 0.8 and 1.2 < high <= 1.25 + 1e-12
