# ruff: noqa: RUF001
"""What people paste: each spelling has its right value, or is refused with its real cause."""

from fractions import Fraction
from math import cos, e, exp, log, pi, sin, sqrt

import numpy as np
import pytest
import sympy

import qbtoolbox as qb
from qbtoolbox.models.equations.meaning import interpret
from qbtoolbox.models.equations.reading import read_source

x, y, z, w = POINT = 0.3, 0.7, -0.2, 1.1


def read(text, **given):
    return interpret(read_source(text, given)[0], given)


def rates(text, **given):
    formulas = read(text, **given)[0].rates
    return formulas(np.array(POINT[: formulas.variables])).tolist()


FORMULAS = {
    "np.sin(x) + math.cos(y)*numpy.pi": sin(x) + cos(y) * pi,
    "np.power(x, 3) + math.pow(y, 2) + np.square(x) + np.e": x**3 + y**2 + x**2 + e,
    "np.maximum(x, y) - np.minimum(x, 0.1) + np.clip(y, -1, 0.5)": y - 0.1 + 0.5,
    "np.log1p(x) + np.expm1(y) + np.abs(-x)": log(1 + x) + exp(y) - 1 + x,
    "Sin[x] Exp[-y] + Sqrt[y] + Pi + 1.5*^-1": sin(x) * exp(-y) + sqrt(y) + pi + 0.15,
    "Clip[y, {-1, 0.5}] + Clip[9 x] + E^(-x) + Max[x, y, 0]": 1.5 + exp(-x) + y,
    "Modelica.Math.sin(x)*Modelica.Constants.pi": sin(x) * pi,
    "sinc(x) + 2*np.sinc(y)": sin(x) / x + 2 * sin(pi * y) / (pi * y),
    "sat(9*x) + sat(-y, 0.5) + sind(30)": 1.0,
    "sin x cos y - sin^2(x) + sin²y": sin(x) * cos(y) - sin(x) ** 2 + sin(y) ** 2,
    "√2 + √(x + y) + ½x + 2×10⁻³ + 3·10²": sqrt(2) + 1 + x / 2 + 300.002,
    "x|x - y| - 2|y|": x * (y - x) - 2 * y,
    "(x/2)ⁿ + yⁿ; n = 3": (x / 2) ** 3 + y**3,
    "k1ᵃ*x; k1ᵃ = 3": 3 * x,
    "k₁x + 𝑘₂·𝑦; k₁ = 2; k2 = 3": 2 * x + 3 * y,
    "2e₁; e₁ = 4": 8,
    "ϖ + π; ϖ = 2": 2 + pi,
    "xy + ay(1 − x); a = 2": x * y + 2 * y * (1 - x),
    "1_000*x + e^x": 1000 * x + exp(x),
    "x +\n  y\n  - 2*x": y - x,
    "x,   (4)": x,
    "x + y.": x + y,
    "x; (2.1a)": x,
    "x /* a */ + y (* b *); // c": x + y,
    "p.k*x; p.k = 2": 2 * x,
    r"\frac{x^{2}}{1 + \frac{1}{y}} \cdot \sqrt{y}": x**2 / (1 + 1 / y) * sqrt(y),
    r"\mu\left(1 - x^2\right)y - \sin x + e^{-2y}; \mu = 2": (
        2 * (1 - x**2) * y - sin(x) + exp(-2 * y)
    ),
    r"k_{1}x + \omega_0^2 y; k_1 = 2; \omega_{0} = 3": 2 * x + 9 * y,
    r"\[Mu] x; μ = 2": 2 * x,
    # These have always been read so.
    "2 (x + y) + 3 [y] + x (1 - y)": 2 + 3 * y + x * (1 - y),
    "c*x; m = 2; L = 3; g = 5; c = 0.5 m L^2 + k; k = 0.5 m g": 14 * x,
    "k*x; k = (0.5)(4)": 2 * x,
    "x^2% squared": x**2,
    "k*x\nk = 0.5 % per year": x / 2,
    "-1e2*e2 + 2e-1*x; e2 = 3; e = 1": -300 + 0.2 * x,
    "max*sat (1 - x) + bounds; max = 2; sat = 3; bounds = 4": 6 * (1 - x) + 4,
    "dx/dt*x; dx = 1; dt = 4": x / 4,
    "ṁ*ä*x; ṁ = 2; ä = 3; m = 7": 6 * x,
    "x²(t) + y^3(t)": x**2 + y**3,
    "x(t)(1 - y(t))": x * (1 - y),
    "x*-y + x+-y": -x * y + x - y,
    "k'*x; parameter k' = 2": 2 * x,
}


@pytest.mark.parametrize(("text", "value"), FORMULAS.items())
def test_formulas(text, value):
    assert rates(f"x' = {text}\ny' = -y") == pytest.approx([value, -y])


MODELICA = """model Pendulum "a pendulum"
  parameter Real k(unit = "1/s2") = 3 "stiffness, in % of none";
  constant Modelica.Units.SI.Mass m = 2;
  Real a(start = 1, fixed = true), v; // the states
equation
  v = der(a);
  m*der(v) = -k*sin(a)
    - v;
  annotation(experiment(StopTime = 10));
end Pendulum;"""
PENDULUMS = [
    MODELICA,
    "2*a'' + a' + 3*sin(a) = 0",
    "0 = 2 d^2a/dt^2 + da/dt + 3 sin(a)",
    "m = 2; k = 3\nmθ̈ + θ̇ + k sin θ = 0   # (1)",
    "ẍ = −(ẋ + 3 sinx)/2",
    "ẋ = y, 2ẏ = −y − 3 sin(x).",
    "˙x = y\ny˙ = (-y - 3*sin(x))/2",
    "x' = ẋ; ẋ' = (-ẋ - 3*sin(x))/2",
    "eqs = {x'[t] == y[t],\n 2 y'[t] == -y[t] - 3 Sin[x[t]], x[0] == 1, y[0] == 0}",
    "x''[t] == -1/2 x'[t] - 3/2 Sin[x[t]]",
    "J = 2; θ̇ = ω; Jω̇ = −ω − 3 sin θ",
    "Derivative[2][x][t] == -1/2 Derivative[1][x][t] - 3/2 Sin[x[t]]",
    "2 D[x[t], {t, 2}] + D[x[t], t] == -3 Sin[x[t]]",
    "syms x(t)\n2*diff(x(t), t, 2) == -diff(x, t) - 3*sin(x)",
    "function dx = f(t, x)\ndx = zeros(2,1);\ndx(1) = x(2);\ndx(2) = -(x(2) + 3*sin(x(1)))/2;\nend",
    "dydt = [y(2)\n  -(y(2) + 3*sin(y(1)))/2];",
    "f = @(t,x) [x(2); -(x(2) + 3*sin(x(1)))./2];",
    "import numpy as np\ndxdt = np.array([x[1], -(x[1] + 3*np.sin(x[0]))/2])",
    "dxdt[0] = x[1]\ndxdt[1] = -(x[1] + 3*sin(x[0]))/2",
    "x_dot = v\nv_dot = -(v + 3*sin(x))/2",
    "xddot = -(xdot + 3*sin(x))/2",
    "a = v'; x' = v; F(t) = -3*sin(x(t)); 2*a = F - x'",
    r"$$2\ddot{\theta} + \dot\theta + 3\sin\theta = 0 \tag{4}$$",
    "\\begin{align}\n\\dot{x}_1 &= x_2, \\\\\n"
    "2\\frac{\\mathrm{d}x_2}{\\mathrm{d}t} &= -x_{2} - 3\\sin(x_1). \\label{eq:a}\n\\end{align}",
]


@pytest.mark.parametrize("text", PENDULUMS)
def test_one_pendulum_in_many_languages(text):
    assert rates(text) == pytest.approx([y, (-y - 3 * sin(x)) / 2])


@pytest.mark.parametrize(
    "text",
    [
        "x⁺ = x + v⁺^2; v⁺ = 0.5*v",
        "x^+ = x + (v^+)^2; 2*v+ = v",
        "x(k+1) - x(k) = v(k+1)^2; v(k+1) = v(k)/2",
        "x_{n+1} = x_n + v_{n+1}^2 \\\\ v_{n+1} = \\frac{v_{n}}{2}",
        "xₖ₊₁ = xₖ + vₖ₊₁²; vₖ₊₁ = vₖ/2",
    ],
)
def test_a_next_value_on_the_right(text):
    assert read(text)[0].discrete and rates(text) == pytest.approx([x + y**2 / 4, y / 2])


def test_coupled_accelerations_agree_with_a_linear_solve():
    text = """
        (3 + cos(q))*p'' + (1 + cos(q)/2)*q'' = -sin(p) + q'^2
        (1 + cos(q)/2)*p'' + (2 + p^2)*q'' + q' = -q
    """
    mass = [[3 + cos(z), 1 + cos(z) / 2], [1 + cos(z) / 2, 2 + x**2]]
    first, second = np.linalg.solve(mass, [-sin(x) + w**2, -z - w])
    assert read(text)[0].names == ("p", "p'", "q", "q'")
    assert rates(text) == pytest.approx([y, first, w, second])


def test_a_constant_mass_matrix_is_inverted_exactly():
    row = "0.1*u{0}' + 0.4*u{1}' + 0.1*u{2}' = -0.1*u{0} - 0.4*u{1} - 0.1*u{2}"
    formulas = read([row.format((k - 1) % 12, k, (k + 1) % 12) for k in range(12)])[0].rates
    states = sympy.symbols("u:12")
    assert [sympy.expand(rate) for rate in formulas.sympy(states)] == [-u for u in states]


def test_a_mass_that_varies_stays_a_denominator():
    model = qb.from_equations("(1 - x)*x' = -x*(1 - x)")
    assert not np.isfinite(model.formulas(np.ones(1))).any()
    assert model.rhs([0.5]) == pytest.approx([-0.5])
    assert not np.isfinite(model.lift([1.0])).all()


def test_the_entries_of_a_vector_keep_their_order():
    model = qb.from_equations("dxdt[1] = 2 - x[1]; dxdt[0] = 3 - 3*x[0]")
    assert model.names == ("x[0]", "x[1]") and model.center.tolist() == [1, 2]
    assert qb.from_equations("y(2)' = -y(2); x(1)' = -x(1)").names == ("y(2)", "x(1)")


def test_numbers_are_exact():
    formulas = read("x' = (0.1 + a - 0.3 + b)*x", a=0.2, b=Fraction(1, 3))[0].rates
    assert formulas.sympy([sympy.Symbol("x")]) == [sympy.Symbol("x") / 3]


@pytest.mark.parametrize("row", ["[1 -2]", "[1, -2]", "(1, -2)", "[1; -2]", "1, -2", "y=-2, x=1"])
def test_guesses(row):
    assert read(f"x' = -x; y' = -y; guess {row}")[1].tolist() == [1, -2]


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("x' = -sinc(x)*x", "sin.x./x"),
        ("x' = -sat(x)", r"\[-1, 1\]"),
        ("k = 1; R = 10k; x' = -R*x", "prefix"),
        ("x' = -x; x(0) = 1", "left out"),
        ("ẋ = −ax; a = 2", r"a\*x"),
        ("x' = -x; ż = x", "write z'"),
    ],
)
def test_a_reading_by_convention_is_stated(text, note):
    with pytest.warns(qb.QBWarning, match=note):
        qb.from_equations(text)


REFUSALS = {
    "equation's number": [
        "x' = -x + x^2   (4)",
        "x' = -x + x^2 (2.1)",
        "x' = -x*(1 - x)(4)",
        "x' = -x + x^2 [12]",
        "a = 2; x' = -a*x (4a)",
        "a = 2; x' = -a*x (a)",
        "x' = -x (3)\n + x^2",
        "x' = -x + x^2   (4)-(5)",
        "prey' = -prey     (prey)",
        r"\dot{x} = -x \qquad (4)",
    ],
    "bullet": ["(2) x' = -x", "2. x' = -x", "- x' = -x", "1 x' = -x", "2.x' = -x", "----\nx' = -x"],
    "number or a bullet": ["12  x' = -x\n13  y' = -y"],
    "power of ten": [f"k = {k}; x' = -k*x" for k in ("1.5 × 10−3", "2 × 103", "10−3", "2×10-6")],
    "may repeat": ["x' = -x -\n - x^3"],
    "unit": [
        f"m = 2; s = 3; N = 4; g = 5; L = {value}\nx' = -L*x"
        for value in [
            "0.5 m",
            "0.5m",
            "9.8 m/s^2",
            "2 [m]",
            "2 N m",
            "3 /s",
            "2×10⁻³ m s⁻¹",
            "2 g/m",
            "1 kg",
            "30°",
        ]
    ]
    + ["m = 2; x' = -x; guess x = 1 m", "m = 2; s = 3; x' = -x [m/s]", "s = 3; x' = -x    s^-1"],
    "is a name": ["e1' = -e1 + 2e2; e2' = -e2", "e' = -e + x; x' = -x + 2e-1"],
    "percentage": [
        "r = 5% per year\nx' = -r*x",
        "r = 5 %\nx' = -r*x",
        "r = 2.5 % per year",
        r"\dot x = -5\% x",
    ],
    "remainder": ["x+ = 2*x % 1", "x' = -x % (2*pi)"],
    "whole division": ["x' = -x // 2"],
    "needs 1 value": [
        "x' = x - x^3; guess [1 -2]",
        "x' = x - x^3; guess 1 -2",
        "x' = -x; guess (1 -2)",
    ],
    "row of several": ["k = [1 -2]; x' = k*x", "x' = [1 -2]*x", "a = 1; x' = [a x]"],
    "decimal": ["x' = -0·5*x", "x' = -0,5*x", "x' = -min(x, 0,5)", "x' = -x; y' = -y; guess 0,05"],
    "range": ["k = 1–2; x' = k*x"],
    "dash or a tolerance": ["x' = -x -----(4)", "k = 1; x' = -x -- k", "k = 2 +- 0.1; x' = -k*x"],
    "product or a power": ["x' = -2··x"],
    "are a row": ["dx = [-x(1) -1]"],
    "imaginary": ["j = 2; x' = 1j*x"],
    "uncertainty": ["g = 9.81(2); x' = -g*x"],
    "next value or a sum": [
        "v+ = v/2; x+ = v+ + x/2",
        "v+ = v/2; x+ = v+ - x",
        "v+ = v/2; x+ = v+",
    ],
    "name or a product": ["x' = x* - x"],
    "invisible": ["a = 1; x' = -a\u200bx"],
    "subscript": ["x' = -2₁*x", "x' = -x₊₁", "n = 2; x' = -(x)ₙ"],
    "no meaning": ["x' = -2 \\ x", "x' = -x & x", "x' = -x ①", "x' = -x ⑷", "k = 2 ㎡; x' = -k*x"],
    "transpose": ["T = 2; x' = -xᵀx"],
    "or a derivative": ["x' = -x⁽²⁾"],
    "two ways": [r"\dot x = -x^{(2)}", r"\dot x = -2\frac{1}{2}x", "x' = |2|x + 1| - 1|"],
    "added or multiplied": ["x' = -1½x"],
    "either letter": ["m = 2; m¨x = -x"],
    "ambiguous": ["x' = 1 - e^-2x", "ẋ = −1/ax; a = 2"],
    "brackets": ["x' = -sin x/2", "x' = -sin x^2", "x' = -sin^-1(x)"],
    "axis": ["x' = -np.max(x, 0)"],
    "takes 1 argument": ["x' = -Log[2, 1 + x]"],
    "comparison": ["x' = -x*(x > 0)"],
    "program": ["def f(t, x):\n  return -x"],
    "as a function": ["f(x) = x^2; x' = -f(x)"],
    "another time": ["ẋ = −x(t − 1)"],
    "known function": ["k = 2; a = 0.5; x(k+1) = a(k)*x(k)", "a = 2; ẋ = −x(1 − a)"],
    "derivative or a quotient": ["dx = 1; dt = 2; dx/dt = -x; y' = dx/dt - y"],
    "no derivative": ["x' = -y; 0 = x + y", "d/dt x^2 = -x"],
    "no equation": ["dt = 0.1; dx = -x*dt"],
    "not linear": ["x'^2 = x", "x'*y' = -x; x' + y' = -y", "x' = sin(x') - x"],
    "singular": [
        "m = 0; m*x'' + x' + x = 0",
        "x' + y' = -x; 0.1*x' + 0.1*y' = -y",
        "cos(x)*x' + y' = -x; cos(x)^2*x' + cos(x)*y' = -y",
        "x*x' = -x^2",
    ],
    "no force": ["x' = 1 - x; x*y' = 0"],
    "parameter or an input": ["input u; x' = -x + u'"],
    "needs an equation": ["x' = -x + y'"],
    "LaTeX": [r"\dot x = -\int x", r"\dot x = -\sqrt[3]{x}"],
}


@pytest.mark.parametrize(
    ("text", "cause"), [(text, cause) for cause, texts in REFUSALS.items() for text in texts]
)
def test_refusals_name_the_cause(text, cause):
    with pytest.raises(qb.InputError, match=cause):
        qb.from_equations(text)


def test_sympy_with_masses_maps_and_limits():
    t, k, s = sympy.symbols("t k s")
    a, b, u = (sympy.Function(name) for name in "abu")
    lagrange = sympy.Matrix([2 * a(t).diff(t, 2) + a(t).diff(t) + 3 * sympy.sin(a(t)) - u(t)])
    assert rates(lagrange) == pytest.approx([y, (z - y - 3 * sin(x)) / 2])
    steps = [sympy.Eq(a(k + 1), a(k) + b(k + 1)), sympy.Eq(2 * b(k + 1), b(k))]
    assert read(steps)[0].discrete and rates(steps) == pytest.approx([x + y / 2, y / 2])
    limited = {s: sympy.Max(s, 0.5) + sympy.Abs(s - 1) + sympy.sinc(s) + sympy.pi}
    assert rates(limited) == pytest.approx([1.2 + sin(x) / x + pi])
    assert read({s: -0.1 * s})[0].rates.sympy([s]) == [-s / 10]
    wrong = [{s: u(s)}, {s: u(2 * s)}, {s: k * u(k)}, {s: u(t) + b(k)}, {s: u(t) * t}]
    wrong += [{s: sympy.Function("sin")(s)}, sympy.Eq(a(t).diff(t), -a(t - 1))]
    for equations in wrong:
        with pytest.raises(qb.InputError, match="time"):
            qb.from_equations(equations)
