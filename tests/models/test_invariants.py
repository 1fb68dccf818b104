"""Constraints that are found, and constraints that are declared."""

import numpy as np
import pytest
import sympy

import qbtoolbox as qb
from qbtoolbox.models.equations import from_equations
from qbtoolbox.models.invariants import with_declared, with_first_integrals
from qbtoolbox.systems.system import altered
from qbtoolbox.systems.units import Units
from tests.helpers import faults

EPIDEMIC = """N = S + E + I + R; mu = 1/25550; beta = 3e-6
guess 66000, 300, 200, 933500
S' = mu*N - beta*S*I - mu*S
E' = beta*S*I - (mu + 1/8)*E
I' = E/8 - (mu + 1/5)*I
R' = I/5 - mu*R
"""
CIRCLE = "guess 0.5, sqrt(0.75), 0; s' = c*w; c' = -s*w; w' = 0.5 - s - 0.2w"
CHAFEE_INFANTE = "v0 = 0; v21 = v20\n" + "\n".join(
    f"d{i} = 400*(v{i - 1} - 2*v{i} + v{i + 1}); v{i}' = d{i} + v{i} - v{i}*z{i}\n"
    f"z{i}' = 2*v{i}*d{i} + 2*z{i} - 2*z{i}^2"
    for i in range(1, 21)
)


def in_other_units(system):
    scales = 10 ** np.random.default_rng(0).uniform(-6, 6, system.n + 1)
    units = Units(scales[1:], np.ones(system.m), 1.0 if system.discrete else scales[0])
    return altered(units.scaled(system), center=system.center / units.states)


@pytest.mark.parametrize(
    ("text", "laws"),
    [
        (EPIDEMIC, ["S + E + I + R = 1e+06"]),
        (
            "guess 1, 0.5, 0, 0; s' = c/2 - s*e; e' = 1.5c - s*e; c' = s*e - 1.5c; p' = c",
            ["s + c + p = 1", "e + c = 0.5"],
        ),
        (CIRCLE, ["s^2 + c^2 = 1"]),
        ("x' = -y; y' = x + (z - 1)*y; z' = -2x*y", ["z = x^2"]),
        ("x' = -x + x*q; z' = -2x^2 + 2z*q; q' = -4z^2 + 4q^2", ["z = x^2", "q = z^2"]),
        pytest.param(CHAFEE_INFANTE, [f"z{i} = v{i}^2" for i in range(1, 21)], id="chafee"),
        ("x+ = 0.7x + 0.2y + x*y; y+ = 0.3x + 0.8y - x*y", ["x + y = 0"]),
        ("x+ = x/2; z+ = z - 0.75x^2", ["z = x^2"]),
        ("x' = -1e-8x; y' = -1e8y", []),
        ("x' = y - x; y' = x - y - 1e-9y", []),
        ("x' = y - x + 1e-9x^2; y' = x - y", []),
        ("x+ = (1 - 1e-9)*x; y+ = y/2", []),
        ("x' = y*z; y' = -2x*z; z' = x*y", []),
        ("x' = x + y^2; y' = -y", []),
        ("x' = 0", []),
    ],
)
def test_laws_are_found_in_any_units(text, laws):
    system = from_equations(text)
    found = with_first_integrals(system, control=False)
    assert list(found.constraints.texts) == laws
    assert (found is system) == (not laws)
    scaled = with_first_integrals(in_other_units(system), control=False)
    assert len(scaled.constraints) == len(laws)
    assert not faults(found) and not faults(scaled)


def test_a_law_of_many_states():
    flux = np.diff(np.eye(300), axis=0)
    found = with_first_integrals(qb.QBSystem(-flux.T @ flux), control=False)
    assert found.constraints.linear == pytest.approx(np.ones((1, 300)))


@pytest.mark.parametrize(("drive", "kept"), [("0", False), ("-u", False), ("-u - u*x", True)])
def test_laws_under_control(drive, kept):
    system = from_equations(f"input u; x' = y - x + u + u*x; y' = x - y + {drive}")
    assert len(with_first_integrals(system, control=False).constraints) == 1
    assert len(with_first_integrals(system, control=True).constraints) == kept
    if not kept:
        with pytest.raises(qb.InputError, match="under feedback"):
            with_declared(with_declared(system, "x + y = 0"), None, control=True)


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("guess 1, 1; x' = y - x^3; y' = x^3 - y", "x + y = 2"),
        ("x' = -x*(z + 1)^2; z' = (z + 1)*x^2", "x^2 + z^2 + 2*z = 0"),
    ],
)
def test_laws_of_a_lifted_model(text, law):
    model = from_equations(text)
    for found in (with_first_integrals(model, False), with_declared(model, law)):
        assert found.restrictions == (law,)
        assert not faults(found, control=False)
        assert with_first_integrals(found, False) is found


def test_every_form_of_a_declared_constraint():
    system, (s, c) = from_equations(CIRCLE), sympy.symbols("s c")
    for given in (
        "s^2 + c^2 = 1",
        ["constraint s**2 + c**2 - 1"],
        sympy.Eq(s**2 + c**2, 1),
        sympy.Matrix([s**2 + c**2 - 1]),
        lambda x: x[:2] @ x[:2] - 1,
        lambda x: [np.linalg.norm(x[:2]) ** 2 - 1.0],
    ):
        surface = with_declared(system, given).constraints
        assert surface(np.array([1.0, 2, 3]) - system.center) == pytest.approx([4])
    epidemic = from_equations(EPIDEMIC)
    for given in (np.ones((1, 4)), [1, 1, 1, 1], [[2, 2, 2, 2]], lambda x: x.sum() - 1e6):
        assert with_declared(epidemic, given).on_surface(np.array([5.0, 0, 0, -5]))


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("s^2 + c^2 = 1.000001", "does not hold"),
        ("s^2 + c^2 + 1e-6*w = 1", "not invariant"),
        ([0, 0, 1], "not invariant"),
        ("x1 = 0", r"x1 is not defined.*s, c, w"),
        ("w^3 = 0", "not quadratic"),
        ("sin(w) = 0", "polynomial"),
        (np.ones((1, 2)), "3 entries"),
        (lambda x: np.floor(x[0]), "floor is not among"),
        (3.0, "cannot be a float"),
    ],
)
def test_false_constraints_are_refused(given, cause):
    with pytest.raises(qb.InputError, match=cause):
        with_declared(from_equations(CIRCLE), given)


@pytest.mark.parametrize("given", ["x1^2 + x2^2 = 0", np.eye(2)])
def test_a_surface_that_is_a_point_is_refused(given):
    with pytest.raises(qb.InputError, match=r"point|only the equilibrium"):
        with_declared(qb.QBSystem(-np.eye(2)), given)
