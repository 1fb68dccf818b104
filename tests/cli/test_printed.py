"""What is printed says no more than what was proved."""

import re
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import sympy

import qbtoolbox as qb
from qbtoolbox._util.rounding import down, inward, outward, up

pytestmark = pytest.mark.usefixtures("brief")
NUMBER = r"(-?\d[\d.]*(?:e[-+]?\d+)?)"


def spans(text):
    return np.array(re.findall(f"{NUMBER} to {NUMBER}", text), float)


def test_numbers_are_rounded_to_their_side():
    generator = np.random.default_rng(0)
    for value in generator.standard_normal(300) * 10.0 ** generator.integers(-300, 300, 300):
        assert Fraction(down(value)) <= Fraction(value) <= Fraction(up(value))
        assert float(up(value)) - float(down(value)) <= 1.01e-5 * abs(value)
    assert (down(0.9999999), up(0.9999999), up(-0.0), down(np.inf)) == ("0.999999", "1", "0", "inf")
    assert inward(300 - 1e-7 / 3, 300 + 1e-7 / 3) == "299.99999996667 to 300.00000003333"
    assert outward(-2 / 3, 1 / 3) == "-0.666667 to 0.333334"


def test_a_region_is_printed_from_inside_and_its_box_from_outside(run):
    region = qb.certify(qb.from_equations("x' = -x + 1.5*x^2; y' = -y"), np.diag([1, 0.01]))
    qb.save("region.h5", region)
    text = run("verify", "region.h5")
    alone, box = spans(text).reshape(2, 2, 2).transpose(1, 0, 2)
    assert 0.66 < alone[0, 1] < 2 / 3 and region.contains(np.vstack([*map(np.diag, alone.T)])).all()
    assert np.all(box[:, 0] <= region.extent[:, 0]) and np.all(region.extent[:, 1] <= box[:, 1])
    assert float(re.search(f"radius {NUMBER}", text)[1]) <= region.radius
    assert re.search(r"bounded +P is symmetric positive definite", text)


def test_a_trap_is_printed_from_outside_and_its_amplitude_from_below(run):
    Path("model.txt").write_text("x' = -x + 1.5*x^2")
    text = run("trap", "model.txt", "--max-forcing", "--out", "trap.h5")
    trap = qb.load("trap.h5")
    assert 0.16 < float(re.search(f"amplitude {NUMBER}", text)[1]) <= trap.amplitude
    assert float(re.search(f"radius {NUMBER}", text)[1]) >= trap.radius
    assert spans(text)[0, 0] <= trap.extent[0, 0] and trap.extent[0, 1] <= spans(text)[0, 1]


def test_the_law_in_json_has_all_digits_also_inside_lifted_states(run):
    Path("model.txt").write_text("input u; x' = x + u; y' = -y + x + y^2/(1.23456789 + y)")
    request = "--input-limit", 1, "--time-limit", 0.5, "--out-best", "design.h5", "--json"
    (law,) = run("stabilize", "model.txt", *request)["best"]["law"]
    printed = sympy.sympify(law.split("=")[1]).subs({"x": 0.1, "y": 0.5})
    assert float(printed) == pytest.approx(qb.load("design.h5").control([0.1, 0.5])[0], rel=1e-12)


def test_one_pair_of_bounds_holds_for_every_input(run):
    text = "input u = 0.5, v = 0.6; x' = x + x^2 + u - 0.5; y' = y + x*y + v - 0.6"
    Path("model.txt").write_text(text)
    request = "--input-bounds", "0.4:0.9", "--eps", 0.1, "--no-enlarge", "--json"
    assert run("stabilize", "model.txt", *request)["input_limit"] == pytest.approx([0.1, 0.2])
    assert "each of 2" in run("stabilize", "model.txt", "--input-bounds", "0:1,0:1,0:1", code=2)
    with pytest.raises(qb.InputError, match="two readings"):
        qb.best_feedback(qb.from_equations(text), input_limit=[(0.4, 0.9)])
