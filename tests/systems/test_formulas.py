"""Tables of formulas: exact constants, and one function in every arithmetic."""

import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy

from qbtoolbox import InputError
from qbtoolbox.linalg.affine import Affine
from qbtoolbox.linalg.intervals import Interval
from qbtoolbox.systems.builder import ARGUMENTS, Builder
from qbtoolbox.systems.formulas import Formulas

POINT = np.array([0.375, 0.625])
REFERENCE = {
    "ln": np.log,
    "sec": lambda x: 1 / np.cos(x),
    "csc": lambda x: 1 / np.sin(x),
    "cot": lambda x: 1 / np.tan(x),
    "sech": lambda x: 1 / np.cosh(x),
    "coth": lambda x: 1 / np.tanh(x),
    "sinc": lambda x: np.sin(x) / x,
    "sat": lambda x: np.clip(x, -1, 1),
    "min": np.minimum,
    "max": np.maximum,
}
NAMES = sorted(name for name in ARGUMENTS if not name.startswith("arc"))


@pytest.fixture(scope="module")
def everything():
    """Each function, three powers and a constant; and the same by NumPy."""
    builder = Builder()
    x, y = builder.variable(0), builder.variable(1)
    total = builder.total([x, y, builder.constant(Fraction(3, 10))])
    outputs = [
        builder.call(name, *([total] if name == "acosh" else [x, y, total][: ARGUMENTS[name][0]]))
        for name in NAMES
    ]
    outputs += [builder.power(x, k) for k in (y, builder.constant(-5), builder.pi())]
    outputs.append(builder.quotient(builder.pi(), builder.constant(3)))

    def reference(x, y):
        values = []
        for name in NAMES:
            f = REFERENCE.get(name) or getattr(np, name, None) or getattr(np, f"arc{name[1:]}")
            arguments = [x, y, x + y + 0.3]
            values.append(
                f(*(arguments[2:] if name == "acosh" else arguments[: ARGUMENTS[name][0]]))
            )
        return np.stack([*values, x**y, x**-5.0, x**np.pi, 0 * x + np.pi / 3], axis=-1)

    return builder.formulas(2, outputs), reference


def test_values_and_derivatives_are_those_of_numpy(everything):
    f, reference = everything
    points = np.random.default_rng(0).uniform(0.4, 0.9, (3, 2000, 2))
    np.testing.assert_allclose(f(points), reference(points[..., 0], points[..., 1]), rtol=1e-12)
    np.testing.assert_allclose(f(POINT), reference(*POINT), rtol=1e-13)
    slopes = [(f(POINT + step) - f(POINT - step)) / 2e-6 for step in 1e-6 * np.eye(2)]
    np.testing.assert_allclose(f.jacobian(POINT).T, slopes, rtol=1e-7, atol=1e-9)
    np.testing.assert_allclose(f.jacobian(points)[2, -1], f.jacobian(points[2, -1]), rtol=1e-13)


@pytest.mark.parametrize("size", [1e-200, 1e-9, 1e-4, 1e-2, 0.3])
def test_changes_keep_their_digits(everything, size):
    f, step = everything[0], size * np.array([1, -0.3])
    x = sympy.symbols("x y", real=True)
    at = {v: sympy.Float(p, 260) for v, p in zip(x, POINT, strict=True)}
    there = {v: at[v] + sympy.Float(d, 260) for v, d in zip(x, step, strict=True)}
    true = [float((e.xreplace(there) - e.xreplace(at)).evalf(260)) for e in f.sympy(x)]
    np.testing.assert_allclose(f.change(POINT, step), true, rtol=2e-12)


@pytest.mark.parametrize("kind", [Interval.of, Affine.of_box])
def test_enclosures_hold_values_and_slopes_also_across_kinks(everything, kind):
    f, rng = everything[0], np.random.default_rng(1)
    box = Interval.around(rng.uniform(0.45, 0.8, (200, 2)), 0.04)
    a, b = box.mid + 0.04 * rng.uniform(-1, 1, (2, 200, 2))
    assert f.enclose(kind(box)).range.contains(f(a)).all()
    J = f.enclose_jacobian(kind(box)).range
    assert ((J * (b - a)[:, None]).sum(-1) + Interval(-1e-13, 1e-13)).contains(f(b) - f(a)).all()
    assert (f.enclose(kind(Interval.of(POINT))).range.radius < 1e-11).all()


def test_no_slope_is_enclosed_where_the_function_is_not_lipschitz_or_not_defined():
    builder = Builder()
    x, names = builder.variable(0), ("sqrt", "sign", "log", "abs")
    outputs = [builder.call(name, x) for name in names] + [builder.power(x, builder.constant(1.5))]
    J = builder.formulas(1, outputs).enclose_jacobian(Interval([[0], [-2]], [[1], [-1]]))[..., 0]
    assert np.isnan(J.low).tolist() == [[1, 1, 1, 0, 0], [1, 0, 1, 0, 1]]
    assert J[0, 3].contains([-1, 1]).all()


def test_constants_are_exact():
    b = Builder()
    tenth, number = b.constant(Fraction(1, 10)), b.constant
    assert b.exact(b.total([tenth, tenth, tenth])) == Fraction(3, 10)
    assert b.exact(b.call("sqrt", number(Fraction(9, 4)))) == Fraction(3, 2)
    assert b.exact(b.power(number(8), number(Fraction(-2, 3)))) == Fraction(1, 4)
    assert b.exact(b.call("cos", b.quotient(b.product([b.pi()], 2), number(3)))) == -0.5
    assert b.exact(b.call("log10", number(1000))) == 3 and b.exact(b.call("exp", number(0))) == 1
    root = b.call("sqrt", number(2))
    assert b.exact(root) is None and b.value(root) == math.sqrt(2)
    assert b.exact(b.call("sin", number(math.pi))) is None
    long = b.power(b.power(number(Fraction(1_000_001, 10**6)), number(1000)), number(1000))
    assert b.exact(long) is None and b.value(long) == pytest.approx(math.e, rel=1e-6)
    for refused, reason in [
        (lambda: b.quotient(tenth, b.combine("-", b.product([root, root]), number(2))), "by zero"),
        (lambda: b.call("log", number(0)), "not a finite real"),
        (lambda: b.call("clip", root, number(1), tenth), "out of order"),
        (lambda: b.call("max", root), "2 or more arguments"),
    ]:
        with pytest.raises(InputError, match=reason):
            refused()


def test_tables_carry_every_constant_exactly(everything):
    builder = Builder()
    values = [Fraction(-1, 10**300), Fraction(2**104, 3), Fraction(2**60 + 1), 0.1]
    for f in everything[0], builder.formulas(0, [builder.constant(v) for v in values]):
        assert Formulas.from_table(f.variables, f.table(), f.outputs) == f
        assert pickle.loads(pickle.dumps(f)) == f
    for table in [[-2, 1, 0]], [[-2, 0.5, 1]], [[-1, 1, 1], [1, 1, 0]], [[0, 0, 0], [9, 0, 0]]:
        with pytest.raises(InputError, match="damaged"):
            Formulas.from_table(1, table, [0])
