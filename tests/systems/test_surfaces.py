"""Lifted models, constraints and lists, in the hands of functions made for one plain system."""

import numpy as np
import pytest

import qbtoolbox as qb
from qbtoolbox.systems.mixtures import mismatch
from qbtoolbox.systems.system import altered

LIFTED = "input u; a'' = u - sin(a) - a'/2"
TIED = "input u; x' = -x + x*z + u; z' = -2x^2 + 2z^2; constraint z = x^2"


@pytest.mark.parametrize("text", [LIFTED, TIED])
def test_methods_for_whole_ellipsoids_point_to_best_region(text):
    model = qb.from_equations(text)
    for call in (
        *[lambda: qb.certify(model, np.eye(2))] * (text == TIED),  # sectors serve the other
        lambda: qb.baselines.polytopic(model, [1, 1]),
        lambda: qb.baselines.quadratic_constraints(model),
    ):
        with pytest.raises(qb.InputError, match=r"off that surface\. Use best_region"):
            call()


@pytest.mark.parametrize("method", [qb.estimate_roa, qb.stabilize, qb.max_eps])
def test_the_papers_lmi_says_why_it_cannot_serve(method):
    with pytest.raises(qb.InputError, match=r"were lifted.*best_region"):
        method(qb.from_equations(LIFTED))
    with pytest.raises(qb.InfeasibleError, match=r"conservation law.*best_"):
        method(qb.QBSystem([[-1, 1], [1, -1]], B=[1, -1]))


def test_a_stack_keeps_the_constraints_of_each_copy():
    system = qb.from_equations(TIED)
    x = np.random.default_rng(0).standard_normal((3, 2))
    stack = qb.models.stacked(system, 3)
    assert stack.constraints(x.ravel()) == pytest.approx(system.constraints(x).ravel())


def test_a_feedback_that_leaves_the_surface_is_named_as_the_cause():
    with pytest.raises(qb.InputError, match="not invariant"):
        qb.best_region(qb.from_equations(TIED).closed_loop([[2, 0]]))


def test_equilibria_are_compared_in_each_states_own_units():
    plasma = qb.QBSystem(-np.eye(2), np.array([[1e-19, 0, 0, 0], [0, 0, 0, 0.1]]))
    at = [altered(plasma, center=[1e19, value]) for value in (10, 20, 0, 1e-15)]
    assert "different equilibria" in mismatch(at[:2])
    assert mismatch(at[2:]) is None


def test_inputs_in_another_order_cannot_be_mixed():
    systems = [qb.from_equations(f"input {order}; x' = u + 2v - x") for order in ("u, v", "v, u")]
    assert "inputs in different orders" in mismatch(systems)


def test_liftings_that_differ_in_a_tiny_constant_cannot_be_mixed():
    models = [qb.from_equations(f"x' = -sin({k}*x)") for k in ("1e-17", "2e-17")]
    assert "different ways" in mismatch(models)
