import numpy as np
import pytest

import qbtoolbox as qb
from tests.helpers import ROOT, assert_same_system

FILES = {
    "two_state": qb.models.two_state,
    "three_state": qb.models.three_state,
    "three_state_equations": lambda: qb.models.three_state("equations"),
    "moehlis": qb.models.moehlis,
    "chain_200": lambda: qb.models.chain(200),
} | {
    f"stacked_{n}": lambda n=n: qb.models.stacked(qb.models.two_state(), n // 2)
    for n in (4, 10, 20, 40, 100, 200)
}


def test_moehlis_against_a_reference_value():
    expected = [0.12674811, -3.17740392, 0.40851023, -3.44247346, 1.92380687]
    expected += [3.04972656, -0.89308704, 1.35433551, -0.0377453]
    system = qb.models.moehlis(120)
    np.testing.assert_allclose(system.rhs(np.ones(9)), expected, atol=1e-8)
    np.testing.assert_array_equal(system.center, np.eye(9)[0])


@pytest.mark.parametrize(
    "system",
    [qb.models.moehlis(400, 4 * np.pi, 2 * np.pi), qb.models.burgers(9), qb.models.lorenz96(9)],
)
def test_flow_models_conserve_energy(system):
    x = np.random.default_rng(0).standard_normal(9)
    push = system.rhs(x) + system.rhs(-x)
    assert np.linalg.norm(push) > 1 and abs(x @ push) < 1e-12


def test_a_stack_is_its_copies_side_by_side():
    one, rng = qb.models.three_state(), np.random.default_rng(0)
    x, u = rng.standard_normal((4, 3)), rng.standard_normal((4, 2))
    stack = qb.models.stacked(one, 4)
    np.testing.assert_allclose(stack.rhs(x.ravel(), u.ravel()), one.rhs(x, u).ravel())


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("suffix", [".mat", ".h5"])
def test_the_data_files_are_the_built_in_models(name, suffix):
    assert_same_system(qb.load(ROOT / "data" / f"{name}{suffix}"), FILES[name]())


@pytest.mark.parametrize("suffix", [".mat", ".h5"])
def test_the_moehlis_file_serves_any_reynolds_number(suffix):
    assert_same_system(qb.load(ROOT / "data" / f"moehlis{suffix}", Re=345), qb.models.moehlis(345))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: qb.models.chain(5), "even"),
        (lambda: qb.models.random(5000), "dense H"),
        (lambda: qb.models.moehlis(-1), "Re must be"),
        (lambda: qb.models.three_state("other"), "'matrices', 'equations'"),
        (lambda: qb.models.stacked(qb.models.two_state(), 10**9), "past the limit"),
    ],
)
def test_bad_parameters(build, message):
    with pytest.raises(qb.InputError, match=message):
        build()
