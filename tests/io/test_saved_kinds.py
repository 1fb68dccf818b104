"""What format 2 added: names, constraints, liftings, degree 4, observers, lists and traps."""

from dataclasses import fields
from functools import cache
from unittest.mock import patch

import h5py
import numpy as np
import pytest
import scipy.sparse as sp

import qbtoolbox as qb
from qbtoolbox.search import schedule
from tests.helpers import dense
from tests.io.test_saved import FORMATS, RELEASED, round_trip

pytestmark = pytest.mark.filterwarnings("ignore::qbtoolbox.QBWarning")

PENDULUM = "input τ = 0.5; guess θ = 0.05; θ' = ω; ω' = -9.81*sin(θ) - 0.2*ω + τ"
SIR = "guess 0.9, 0, 0.1; S' = -S*I + R - 0.1; I' = S*I - 2*I; R' = 2*I - R + 0.1"
MODELS = {
    "named": lambda: qb.from_equations("input v; é' = -é + é*v + v"),
    "lifted": lambda: qb.from_equations(PENDULUM),
    "lifted, with one state": lambda: qb.from_equations("x' = -x + x^3"),
    "constrained": lambda: qb.from_equations(SIR + "; constraint S + I + R = 1"),
}
RESULTS = {
    "lifted": lambda: qb.best_feedback(qb.from_equations(PENDULUM), input_limit=1),
    "constrained": lambda: qb.best_region(qb.from_equations(SIR)),
    "quartic": lambda: qb.best_region(qb.models.two_state(), degree=4),
    "observer": lambda: qb.best_feedback(
        qb.from_equations("input u; x' = v; v' = x + x^2 + u"), outputs="x", input_limit=1
    ),
    "list": lambda: qb.best_region([qb.QBSystem(-a, 1) for a in (1, 2, 3)]),
    "trap": lambda: qb.trapping_region(qb.stabilize(qb.QBSystem(1, 1, 1), 1), forcing=[0.01]),
    "unbounded trap": lambda: qb.max_forcing(qb.models.burgers(3)),
}


@cache
def result(kind):
    with patch.object(schedule, "evaluations", lambda loop: 80):  # any checked result will do
        return RESULTS[kind]()


def plain(item):
    """Everything that a model or result holds, as nested dicts of arrays and texts."""
    if isinstance(item, str):
        return str(item)
    if hasattr(item, "to_data"):
        return item.to_data()
    if hasattr(item, "__dataclass_fields__"):
        return {part.name: plain(getattr(item, part.name)) for part in fields(item)}
    if hasattr(item, "items") and not sp.issparse(item):
        return {name: (part.shape, part) for name, part in item.items()}
    return [*map(plain, item)] if isinstance(item, tuple) else dense(item)


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("kind", MODELS)
def test_models(kind, format, tmp_path):
    model = MODELS[kind]()
    np.testing.assert_equal(plain(round_trip(model, tmp_path, format)), plain(model))


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("kind", RESULTS)
def test_results(kind, format, tmp_path):
    np.testing.assert_equal(plain(round_trip(result(kind), tmp_path, format)), plain(result(kind)))


@pytest.mark.parametrize(
    ("kind", "variable", "factor"),
    [
        ("lifted", "certificate/ellipsoid", 1.5),
        ("lifted", "lifted_A", 1.001),
        ("lifted", "center", 1.1),
        ("lifted", "K", -1),
        ("constrained", "constraints/linear", [1, 1, 1.1]),
        ("quartic", "certificate/basis", 0.8),
        ("observer", "L", -1),
        ("observer", "outputs", 0),
        ("list", "other2/H", 9),
        ("list", "other_count", 1.5),
        ("trap", "width", 10),
        ("trap", "forcing", 10),
        ("unbounded trap", "system/A", -1),
    ],
)
def test_an_edited_result_is_refused(kind, variable, factor, tmp_path):
    qb.save(path := tmp_path / "result.h5", result(kind))
    with h5py.File(path, "r+") as file:
        file[variable][...] = file[variable][()] * factor
    with pytest.raises(qb.InputError, match="edited"):
        qb.load(path)


@pytest.mark.parametrize(
    ("kind", "variable"), [("lifted", "lifted_A"), ("constrained", "constraints/linear")]
)
def test_an_edited_model_is_refused(kind, variable, tmp_path):
    qb.save(path := tmp_path / "model.h5", MODELS[kind]())
    with h5py.File(path, "r+") as file:
        file[variable][:, 0] = file[variable][:, 0] + 0.1
    with pytest.raises(qb.InputError, match="fails the check"):
        qb.load(path)


def test_files_of_format_2_still_open():
    """These files are never written again: each release must read them as they are."""
    found = {path.name.split(".")[0]: qb.load(path) for path in (RELEASED / "2").iterdir()}
    assert found.pop("model").constraints.texts == ("S + I + R = 1",)
    assert found.pop("lifted_model").names == found["lifted"].system.names == ("θ", "ω")
    assert all(qb.verify(item, exact=True) for item in found.values())
    assert {name: item.mean_radius for name, item in found.items()} == pytest.approx(
        {
            "lifted": 3.165,
            "constrained": 1.421,
            "quartic": 7.015,
            "observer": 0.2549,
            "list": 1,
            "trap": 0.004351,
            "unbounded_trap": 2.134,
        },
        rel=0.01,  # the sizes of the curved ones are measurements
    )
    assert found["quartic"].degree == 4 and found["observer"].outputs.tolist() == [[1, 0]]
    assert [other.A.item() for other in found["list"].others] == [-2, -3]
    assert found["trap"].width == pytest.approx(528.275) and found["trap"].K is not None
    assert found["unbounded_trap"].width == found["unbounded_trap"].amplitude == np.inf


def test_files_of_format_3_still_open():
    """These too are never written again."""
    found = {path.name.split(".")[0]: qb.load(path) for path in (RELEASED / "3").iterdir()}
    assert found.pop("nonlinear").center == pytest.approx([1.5**1.5])
    question = found.pop("question")
    assert question.bounds[1].tolist() == [-0.2, np.inf] and question.extent[1, 0] >= -0.2
    assert np.diag(question.shape).tolist() == [1, 0.25]
    assert all(item.certificate.kind == name and qb.verify(item) for name, item in found.items())
    assert {name: item.mean_radius for name, item in found.items()} == pytest.approx(
        {
            "boxes": 2.088,
            "sector": 0.9906,
            "global_sector": np.inf,
            "cleared": 2.344,
            "separable": 3.670,
            "descriptor": 27913,
            "sector_trap": 0.05613,
            "bounded_terms": 2.828,
        },
        rel=0.01,
    )
