"""A wrong constraint or a tampered lifting must fail, even by one part in a million."""

from dataclasses import replace

import numpy as np
import pytest

from qbtoolbox.models.equations import from_equations, liftings
from qbtoolbox.systems.constraints import Constraints
from qbtoolbox.systems.system import QBSystem, altered
from qbtoolbox.systems.units import Units, scaled_quadratic
from tests.helpers import faults

PENDULUM = "input u = 0.5; a'' = u*cos(a) - 9.81 sin(a) - 0.2 a'"
CHEMOSTAT = "guess 0.4, 1; s' = 0.3(2 - s) - b*s/(1 + s); b' = b*s/(1 + s) - 0.3b"
SURFACES = [
    "s' = c*w; c' = -s*w; w' = 0.5 - s - 0.2w; constraint s^2 + c^2 = 1",
    "x' = -x + x*z; z' = -2x^2 + 2z^2; constraint z = x^2",
    "x+ = x/2; z+ = z/8 + x^2/8; y+ = y/3 + x*z; constraint z = x^2",
    "x' = -x + x*y; y' = -y + x*y; constraint x = y",
]


def failed(model, control=True):
    return faults(model, control)


def tampered(matrix):
    """The matrix with each nonzero entry in turn changed by 1e-6 of itself."""
    for index in np.argwhere(matrix):
        changed = np.array(matrix)
        changed[tuple(index)] *= 1 + 1e-6
        yield changed


def wrong_constraints(system):
    surface = system.constraints
    for linear in tampered(surface.linear):
        yield altered(system, constraints=replace(surface, linear=linear))
    for quadratic in tampered(surface.quadratic.toarray()):
        yield altered(system, constraints=replace(surface, quadratic=quadratic))


@pytest.mark.parametrize("decades", [0, 9])
@pytest.mark.parametrize("text", SURFACES)
def test_a_surface_is_invariant_and_its_neighbours_are_not(text, decades):
    given = from_equations(text)
    x, old = 10 ** np.random.default_rng(0).uniform(-decades, decades, given.n), given.constraints
    surface = Constraints(old.linear * x, scaled_quadratic(old.quadratic, np.ones(1), x), old.texts)
    scaled = Units(x, np.ones(0), 1.0 if given.discrete else 10.0**decades).scaled(given)
    system = altered(scaled, constraints=surface, center=given.center / x)
    assert not failed(system)
    assert all(map(failed, wrong_constraints(system)))


def test_a_small_term_is_not_lost_among_large_ones():
    surface = Constraints(np.array([[1.0, 1e-20]]), np.zeros((1, 4)), ("",))
    assert failed(QBSystem(np.diag([-1.0, 0.0]), constraints=surface))
    assert not failed(QBSystem(-np.eye(2), constraints=surface))


def test_an_input_may_leave_the_surface():
    system = from_equations("input u; x' = y - x + u; y' = x - y; constraint x + y = 0")
    assert failed(system, control=True) and not failed(system, control=False)


def test_sixty_states_whose_constraints_depend_on_one_another():
    rates = (f"v{i}' = v{(i + 1) % 30} - 3v{i} - v{i}^3" for i in range(30))
    lifted = from_equations("\n".join(rates)).lifted
    assert lifted.n == 60 and not failed(lifted)
    assert failed(next(wrong_constraints(lifted)))
    assert not failed(liftings(from_equations(CHEMOSTAT))[1].lifted)


@pytest.mark.parametrize("text", [PENDULUM, CHEMOSTAT, "x' = -1e3x + 1e-4x^5"])
def test_every_entry_of_a_lifting_is_checked(text):
    model = from_equations(text)
    assert not failed(model)
    for name in "AHBD":
        for matrix in tampered(getattr(model.lifted, name)):
            wrong = replace(model, lifted=altered(model.lifted, **{name: matrix}))
            assert failed(wrong) == ["unfaithful"]
    for system in wrong_constraints(model.lifted):
        assert failed(replace(model, lifted=system)) == ["unfaithful"]


def test_the_centre_and_the_periods_are_checked():
    model = from_equations(PENDULUM)
    moved = replace(model, center=model.center * (1 + 1e-6))
    assert "there is an equilibrium at the centre" in failed(moved)
    for periods in ([np.inf, np.inf], [4 * np.pi, np.inf], [np.pi, np.inf], [2 * np.pi, 1]):
        assert failed(replace(model, periods=periods)) == ["the lifted states determine the state"]


def test_a_restriction_is_checked_as_one():
    model = from_equations("x' = y - x^3; y' = x^3 - y; constraint x + y = 2")
    assert not failed(model)
    linear = model.lifted.constraints.linear.copy()
    linear[-1, 0] *= 1 + 1e-6
    wrong = altered(model.lifted, constraints=replace(model.lifted.constraints, linear=linear))
    assert failed(replace(model, lifted=wrong)) == ["unfaithful"]
    assert failed(replace(model, lifted=wrong, laws=None)) == ["orbits keep to x + y = 2"]
