"""Lifted models against their equations, written again in NumPy."""

import pathlib
import pickle

import numpy as np
import pytest
from numpy import cos, pi, sin

import qbtoolbox as qb
from qbtoolbox.models.equations import from_equations, liftings, range_ends
from qbtoolbox.systems.lifted import LiftedSystem
from tests.helpers import faults

DATA = pathlib.Path(__file__).parents[2] / "data"
SWING = (DATA / "swing.txt").read_text()
CHAFEE_INFANTE = "v0 = 0; v21 = v20\n" + "\n".join(
    f"v{i}' = 400*(v{i - 1} - 2*v{i} + v{i + 1}) + v{i} - v{i}^3" for i in range(1, 21)
)
CART_POLE = """input F
d = 1 + 0.1*sin(a)^2
x'' = (F + 0.1*sin(a)*(a'^2 - 10*cos(a)))/d
a'' = (-F*cos(a) - 0.1*a'^2*sin(a)*cos(a) + 11*sin(a))/d
"""


def cart_pole(x, v, a, w, F):
    d = 1 + 0.1 * sin(a) ** 2
    swing = -F * cos(a) - 0.1 * w**2 * sin(a) * cos(a) + 11 * sin(a)
    return [v, (F + 0.1 * sin(a) * (w**2 - 10 * cos(a))) / d, w, swing / d]


MODELS = {
    "van der pol": (
        (DATA / "van_der_pol.txt").read_text(),
        lambda x, y: [-y, x + (x * x - 1) * y],
        3,
    ),
    "swing": (SWING, lambda a, w: [w, 0.5 - sin(a) - 0.2 * w], 3),
    "seventh": ("x' = -x + x^5 - x^7", lambda x: [-x + x**5 - x**7], 4),
    "nagumo": (
        "input I = 0.2; v' = v - v^3/3 - w + I; w' = 0.08(v + 0.7 - 0.8w)",
        lambda v, w, i: [v - v**3 / 3 - w + i, 0.08 * (v + 0.7 - 0.8 * w)],
        3,
    ),
    "chemostat": (
        "guess 0.4, 1; s' = 0.3(2 - s) - b*s/(1 + s); b' = b*s/(1 + s) - 0.3b",
        lambda s, b: [0.3 * (2 - s) - b * s / (1 + s), b * s / (1 + s) - 0.3 * b],
        6,
    ),
    "hill": ("guess 2; x' = 3x^4/(1 + x^4) - x", lambda x: [3 * x**4 / (1 + x**4) - x], 8),
    "machines": (
        "a' = -sin(a) - sin(a - b); b' = 0.1 - sin(b - a + 0.3) - tan(b)",
        lambda a, b: [-sin(a) - sin(a - b), 0.1 - sin(b - a + 0.3) - np.tan(b)],
        12,
    ),
    "linkage": (
        "a' = -sin(a)/(2 + cos(a - b)); b' = -sin(b)",
        lambda a, b: [-sin(a) / (2 + cos(a - b)), -sin(b)],
        16,
    ),
    "three genes": (
        "guess 1, 1, 1; x' = 2/(1 + z^3) - x; y' = 3/(1 + x^4) - y; z' = 2/(1 + y^2) - z",
        lambda x, y, z: [2 / (1 + z**3) - x, 3 / (1 + x**4) - y, 2 / (1 + y**2) - z],
        20,
    ),
    "cart-pole": (CART_POLE, cart_pole, 13),
    "chafee-infante": (
        CHAFEE_INFANTE,
        lambda *v: 400 * np.diff([0, *v, v[-1]], 2) + v - np.array(v) ** 3,
        40,
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_lifted_equations_are_the_original_ones(name):
    text, f, most = MODELS[name]
    first = from_equations(text)
    assert first.lifted.n <= most
    generator = np.random.default_rng(0)
    x, u = 0.2 * generator.standard_normal(first.n), generator.standard_normal(first.m)
    rate = np.array(f(*(first.center + x), *(first.input_center + u)))
    for model in liftings(LiftedSystem.from_data(first.to_data())):
        lifted, y, step = model.lifted, model.lift(x), 1e-6 / np.abs(rate).max()
        assert model.rhs(x, u) == pytest.approx(rate, abs=1e-12)
        along = (model.lift(x + step * rate) - model.lift(x - step * rate)) / (2 * step)
        assert lifted.rhs(y, u) == pytest.approx(along, rel=1e-6, abs=1e-7)
        assert np.abs(lifted.constraints(y)).max() < 1e-12
        assert np.linalg.matrix_rank(lifted.constraints.linear) == lifted.n - model.n
        assert np.abs(lifted.constraints.linear @ model.lift_jacobian()).max() < 1e-12
        assert not faults(model, control=True)


@pytest.mark.parametrize(
    "text",
    [
        "x' = -x + 0.46(y - 1)*y/(2 + y) + 0.37(y - 1); y' = -y + 0.44/(1 + y^2)^2",
        "x' = -sin(x) + 0.43y*(y - 1) + 0.39sin(2x + 1)/(1 + y^2); y' = -y - 0.32cos(x)",
        "x' = -sin(x) + 0.13y^2/(1 + y^2); y' = -y + 0.05sin(2x + 1)*cos(x)",
    ],
)
def test_quotients_whose_terms_cancel_pass_the_check(text):
    for model in liftings(from_equations(text)):
        assert not faults(model, control=False)


def test_quadratic_equations_are_not_lifted():
    system = from_equations("input d = 0.5; i' = 12 - (1 - d)*v; v' = (1 - d)*i - v/10")
    assert isinstance(system, qb.QBSystem)
    assert (system.names, system.input_names) == (("i", "v"), ("d",))
    assert system.center == pytest.approx([4.8, 24])
    assert system.B.ravel() == pytest.approx([24, -4.8])
    assert system.D[0].tolist() == [[0, 1], [-1, 0]]


def test_the_shift_leaves_no_noise_and_drops_no_term():
    assert from_equations("guess 3, 0; a'' = -sin(a) - a'").lifted.A[1].tolist() == [0, 0, 0]
    lorenz = from_equations("guess 7, 7, 19; x' = y - x; y' = 0.3x*(z/19 - 1); z' = 0.1x*y/3 - z")
    assert lorenz.A[1, 0] == 0
    far = from_equations("guess 300; d = T - 300; T' = -d + d^7")
    assert far.lifted.A[0, 0] == -1


def test_tiny_deviations_and_poles():
    swing, quotient = from_equations(SWING), from_equations("x' = -x/(1 + x)")
    assert swing.lift([1e-30, 0]) * 1e30 == pytest.approx([cos(pi / 6), -0.5, 0])
    assert swing.rhs([1e-30, 0]) * 1e30 == pytest.approx([0, -cos(pi / 6)])
    assert np.isfinite(quotient.lift([[-1.0], [1.0]])).all(axis=1).tolist() == [False, True]


@pytest.mark.parametrize(
    ("text", "periods"),
    [
        ("a' = -sin(2a)", [pi]),
        ("a' = -sin(2a) - sin(3a)", [2 * pi]),
        ("a' = -sin(0.1a) - sin(0.15a)", [40 * pi]),
        ("a' = -sin(2*pi*a)", [1]),
        ("a' = -sin(a - b/3); b' = -b", [2 * pi, np.inf]),
        ("x' = sin(a); a' = -sin(a)", [np.inf, 2 * pi]),
    ],
)
def test_periods(text, periods):
    model = from_equations(text)
    assert model.periods == pytest.approx(periods)
    turn = np.where(np.isfinite(model.periods), model.periods, 0)
    assert np.abs(model.lift(turn)).max() < 1e-14 < 1 < np.abs(model.lift(turn / 2)).max()
    assert not faults(model, control=False)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x' = 1 + x^2", "No equilibrium"),
        ("a' = 1 - sin(a - b); b' = 2 + sin(a - b)", "relative to one"),
        ("x' = -x; y' = -2y; constraint x = y", "not invariant"),
        ("x' = -x; y' = -y; constraint x + y = 1", "No equilibrium was found on"),
    ],
)
def test_what_has_no_equilibrium_or_surface(text, cause):
    with pytest.raises(qb.InputError, match=cause):
        from_equations(text)


def test_the_equilibrium_lies_on_the_constraints():
    circle = from_equations("s' = c*w; c' = -s*w; w' = 0.5 - s - 0.2w; constraint s^2 + c^2 = 1")
    assert circle.center == pytest.approx([0.5, cos(pi / 6), 0])
    assert circle.constraints.texts == ("s^2 + c^2 = 1",)
    model = from_equations("x' = y - x^3; y' = x^3 - y; constraint x + y = 10")
    assert model.center == pytest.approx([2, 8])
    for lifting in liftings(model):
        assert lifting.on_surface([[0.5, -0.5], [0.5, -0.499]]).tolist() == [True, False]
        assert lifting.describe()[-1] == "restricted to x + y = 10"


def test_description():
    assert from_equations(SWING).describe() == [
        "lifted from 2 to 3 states, tied by 1 quadratic relation",
        "new states: sin(a), cos(a)",
        "a is an angle, and counts modulo 2 pi",
    ]


def test_data_comes_back_whole_or_is_refused():
    model = from_equations(CART_POLE)
    data = model.to_data()
    again = pickle.loads(pickle.dumps(model)).to_data()
    assert all(np.array_equal(data[key], again[key]) for key in data)
    for key, value in data.items():
        with pytest.raises(qb.InputError, match=key):
            LiftedSystem.from_data({name: part for name, part in data.items() if name != key})
        with pytest.raises(qb.InputError):
            LiftedSystem.from_data(data | {key: 1.0 if isinstance(value, str) else np.ones((5, 7))})
    forward = data["equation_steps"].copy()
    forward[-1, 1] = len(forward)
    with pytest.raises(qb.InputError, match="damaged"):
        LiftedSystem.from_data(data | {"equation_steps": forward})


def test_the_ends_of_a_range():
    text = "Re = 100; nu = 1/Re; x' = -nu*x + y^2; y' = -(1 + 2nu)*y"
    low, high = range_ends(text, "Re", 120, 160)[0]
    assert (low.A[0, 0], high.A[0, 0]) == (-1 / 120, -1 / 160)
    # The cubic term is absent at one end, which must be lifted all the same.
    low, high = range_ends("x' = -x + k*x^3", "k", 0, 2)[0]
    assert low.lifting == high.lifting and low.lifted.n == 2
    assert np.array_equal(low.lifted.constraints.linear, high.lifted.constraints.linear)
    assert (low.rhs([1]), high.rhs([1])) == ([-1], [1])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x' = -x - 1e-20*k^2*x", "affine"),
        ("x' = -k*x; y' = -y/k", "affine"),
        ("x' = -x - (k^2)^0.5*x", "affine"),
        ("x' = -x/(k + 5 + x)", "affine"),
        ("x' = -x/k", "cannot hold 0"),
        ("x' = k - x", "equilibrium moves"),
        ("input u = k; x' = -x + x*u", "operating input"),
        ("x' = -x; y' = -y; constraint x = k*y", "constraint moves"),
        ("x' = -x", "not a parameter"),
    ],
)
def test_ranges_that_are_no_mixtures(text, cause):
    with pytest.raises(qb.InputError, match=cause):
        range_ends(text, "k", -1, 2)
