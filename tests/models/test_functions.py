"""Models from Python functions: the formulas are the function's, or it is refused with the cure."""

import functools
import math
from dataclasses import dataclass
from math import sin

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
import scipy.special
import sympy
from numpy import zeros

import qbtoolbox as qb
from qbtoolbox.proof.equilibrium import assumptions
from qbtoolbox.systems.tracing import traced

A = np.array([[-1.0, 2, 0], [0.5, -3, 1], [0, 0.25, -2]])
H = np.random.default_rng(0).standard_normal((3, 9))
SPARSE, OLD_SPARSE, BUFFER = sp.csr_array(A), sp.csr_matrix(A), np.zeros(3)


def in_place(x):
    dx = zeros(3)
    dx[0] = sin(x[1])
    dx[1:] += 2 * x[:-1]
    dx *= np.exp(-x)
    dx[2] -= float(x[2]) ** 3
    return dx


def like(x):
    x = np.asarray(x, dtype=float)
    dx, gain = np.zeros_like(x), np.empty(3, dtype=np.float64)
    gain[:] = np.ones(3) * 2
    for k in range(len(x)):
        dx[k] = gain[k] * math.tanh(x[k - 1]) + max(-1, min(1, x[k]))
    return dx.astype(float)


def scattered(x):
    dx, weights = np.zeros(3), np.zeros((3, 3))
    np.fill_diagonal(weights, 2 + np.finfo(float).eps)
    np.add.at(dx, [0, 0, 2], np.sin(A.astype(float)) @ weights @ x)
    return dx


def arm(x):
    import numpy

    mass = numpy.eye(3) * 3
    mass[0, 1] = mass[1, 0] = numpy.cos(x[1])
    mass[2, 2] += x[0] ** 2
    return numpy.linalg.solve(mass, -x) + scipy.linalg.inv(mass) @ x**2


@dataclass
class Plant:
    k: float

    def force(self, a):
        return self.k * math.sin(a)

    def __call__(self, x):
        a, b, c = x
        return b, -self.force(a), np.array([c])


FUNCTIONS = [
    in_place,
    like,
    scattered,
    arm,
    Plant(2.5),
    Plant(1.5).__call__,
    functools.partial(lambda p, x: p["k"] * in_place(x), {"k": 0.1}),
    sympy.lambdify([sympy.symbols("a b c")], [*sympy.symbols("b c"), sympy.Symbol("a") ** 3]),
    lambda x: A @ x + H @ np.kron(x, x) + A.dot(x) * np.dot(x, x) + x @ A,
    lambda x: np.einsum("kij,i,j->k", H.reshape(3, 3, 3), x, x) + np.cross(x, A[0] * x),
    lambda x: SPARSE @ x + OLD_SPARSE * x + SPARSE.dot(x),
    lambda x: np.concatenate([x[1:], [x.sum() + sum(x) + np.mean(x) + np.prod(x)]]),
    lambda x: np.hstack([np.diff(x), 1.0]) + np.roll(x, 1) + np.r_[0, x[:2]] + np.cumsum(x),
    lambda x: np.clip(x, -0.5, [1, 2, np.inf]) + x.clip(0, None) + np.clip(x[0], -1, 1),
    lambda x: np.minimum(x, 0.2) + np.maximum([x[0], 1, x[2]], 0) + np.max(x) + abs(x),
    lambda x: np.sqrt(1 + x**2) + np.power(np.abs(x), 1.5) + 2.0**x + np.linalg.norm(x),
    lambda x: np.sin(np.array([x[0], 1.0, np.pi * x[1]])) + np.sinc(x) + np.arctan(x),
    lambda x: np.where(x > 0, x, 0.1 * x) + np.where(1 < x, 1, np.where(x < -1, -1, x**3)),
    lambda x: scipy.special.expit(x) + np.log1p(x**2) + np.deg2rad(x) + np.hypot(x, 1),
    lambda x: np.diag(x) @ scipy.linalg.expm(np.array([[0, 1.0, 0], [0, 0, 1], [1, 0, 0]])) @ x,
    lambda x: np.linalg.solve(A, x)[np.array([2, 0, 1])] + np.polyval([1, 0, 2], x),
    lambda x: (A @ x.reshape(-1, 1)).flatten() + np.outer(x, x).sum(axis=0),
]


@pytest.mark.parametrize("f", FUNCTIONS)
def test_the_formulas_have_the_values_of_the_function(f):
    formulas = traced(f, 3)
    for x in 1.5 * np.random.default_rng(1).standard_normal((8, 3)):
        assert formulas(x) == pytest.approx(np.hstack(f(x.copy())), rel=1e-11, abs=1e-13)


def stored(x):
    BUFFER[0] = x[0]
    return BUFFER


def caught(x):
    try:
        return -x if x[0] < 1e9 else x
    except Exception:
        return -x


@pytest.mark.parametrize(
    ("f", "cause"),
    [
        (lambda x: -x if x[0] > 0 else -2 * x, "branches.*np.clip"),
        (lambda x: -x + np.where(abs(x - 0.5) < 1e-9, 1, 0), "branches"),
        (lambda x: -x * (x > 0), "branches"),
        (lambda x: -x + (x[0] == 7), "branches"),
        (lambda x: -np.sort(x), "branches"),
        (lambda x: x[x > 0], "branches"),
        (lambda x: x if (x[0] > 1e9) is True else -x, "branches"),
        (caught, "branches"),
        (stored, "made outside"),
        (lambda x: -np.floor(x), "floor"),
        (lambda x: -x + np.random.default_rng().normal(size=3), "other values"),
        (lambda x: -x if x.dtype.kind == "f" else -2 * x, "other values"),
        (lambda t, x: -x, "argument"),
        (lambda x: -x[:2], "3, not 2"),
        (lambda x: 1j * x, "real number"),
        (lambda x: np.linalg.solve(np.outer(x, x), x), "singular"),
        (3, "must be a function"),
    ],
)
def test_refusals(f, cause):
    with pytest.raises(qb.InputError, match=cause):
        qb.from_function(f, 3)


def test_it_gives_the_models_of_the_same_text():
    def pendulum(x, u):
        return [x[1], -9.81 * np.sin(x[0]) - 0.2 * x[1] + u]

    model = qb.from_function(pendulum, ["a", "w"], ["u"], guess=[3, 0], operating_input=[0.5])
    text = qb.from_equations("input u = 0.5; guess 3, 0; a' = w; w' = -9.81*sin(a) - 0.2*w + u")
    assert type(model) is type(text) and (model.names, model.input_names) == (("a", "w"), ("u",))
    assert model.center == pytest.approx([np.pi - np.arcsin(0.5 / 9.81), 0])
    assert model.lifted.A == pytest.approx(text.lifted.A)
    logistic = qb.from_function(lambda x: 2.5 * x * (1 - x), 1, guess=[0.5], discrete=True)
    assert isinstance(logistic, qb.QBSystem) and logistic.discrete
    assert (logistic.center[0], logistic.A[0, 0]) == pytest.approx((0.6, -0.5))


def test_sums_of_parameters_are_exact():
    gain = 0.1

    def exchange(x, loss=0.2):
        return [-(gain + loss) * x[0], 0.3 * x[0]]

    assert sum(traced(exchange, 2).sympy(sympy.symbols("a b"))) == 0


def test_nothing_of_the_users_is_changed():
    traced(in_place, 3)
    assert in_place.__globals__["zeros"] is np.zeros and in_place(np.ones(3)).dtype == float


@pytest.fixture
def control():
    return pytest.importorskip("control")


def test_a_nonlinear_system_keeps_its_names_time_base_and_parameters(control):
    def update(t, x, u, params):
        return np.array([params["a"] * x[0] + params.get("b", 1) * x[0] ** 2 + u[0]])

    system = control.nlsys(update, states=["h"], inputs=["q"], params={"a": 0.5}, dt=0.1)
    model = qb.from_function(system)
    assert (model.names, model.input_names, model.discrete) == (("h",), ("q",), True)
    assert model.rhs([2], [3]) == [8]


def test_an_interconnection(control):
    plant = control.nlsys(lambda t, x, u, p: np.sin(x) + u, states=1, inputs=1, outputs=1)
    limit = control.nlsys(None, lambda t, x, u, p: np.clip(u, -2, 2), inputs=1, outputs=1)
    loop = control.feedback(plant, limit * control.ss(-4, 1, 1, 3))
    x = np.array([0.9, -0.3])
    assert qb.from_function(loop).rhs(x) == pytest.approx(loop.dynamics(0, x, [0]))


def test_systems_that_say_too_little(control):
    for system, cause in [
        (control.ss(-1, 1, 1, 0, dt=None), "time base"),
        (control.tf(1, [1, 1]), "control.ss"),
        (control.nlsys(lambda t, x, u, p: np.sin(t) - x, states=1, inputs=0), "depends on time"),
        (control.nlsys(lambda t, x, u, p: -x), "declare"),
    ]:
        with pytest.raises(qb.InputError, match=cause):
            qb.from_function(system)


def test_every_call_takes_a_system_of_python_control(control, tmp_path):
    linear = control.ss(-1, 1, 1, 0, states=["h"])
    quadratic = control.nlsys(lambda t, x, u, p: -x + x**2 + u, states=1, inputs=1)
    assert qb.best_region(linear).system.names == ("h",)
    assert qb.certify(quadratic, [[0.25]]).contains([0.4])
    assert qb.max_eps(quadratic) == pytest.approx(2)
    assert qb.simulate(linear, [1.0], 1.0).x[-1] == pytest.approx([np.exp(-1)], rel=1e-5)
    qb.save(tmp_path / "map.h5", control.ss(0.5, 1, 1, 0, dt=0.1))
    assert qb.load(tmp_path / "map.h5").discrete


def test_a_quadratic_system_rests_on_samples_only_where_it_says_so():
    def bump(x):
        return -x + x**2 / 4 + 1e-22 * x / ((x - 0.5) ** 2 + 1e-24)

    with pytest.raises(qb.InputError, match="not quadratic-bilinear"):
        qb.QBSystem.from_function(bump, 1)
    followed = qb.QBSystem.from_function(lambda x: 0.1 - x + np.linalg.norm(x) ** 2, 1)
    sampled = qb.QBSystem.from_function(lambda x: 0.1 - x + x**2 if x[0] != 7.7 else x, 1)
    assert followed.H == sampled.H == [[1]] and followed.center == pytest.approx(sampled.center)
    assert assumptions([sampled], False) and not assumptions([followed], False)


def test_a_law_that_holds_to_rounding_is_still_found():
    rates = np.random.default_rng(0).uniform(size=(3, 3))
    exchange = rates - np.diag(rates.sum(axis=0))
    system = qb.QBSystem.from_function(lambda x: exchange @ x, 3)
    assert len(qb.best_region(system).system.restrictions) == 1
