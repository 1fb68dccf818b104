"""Reading equations: what people type, what is refused, and the limits."""

import pathlib
import random
import subprocess
import sys

import numpy as np
import pytest
import sympy

import qbtoolbox as qb
from qbtoolbox.models.equations import decode, from_equations, read_equations
from qbtoolbox.models.equations.meaning import interpret
from qbtoolbox.models.equations.parser import parse

PENDULUM = """# A damped pendulum under torque
g = 9.81
input u = 0.5
guess a = 0.05
a' = w
w' = -g*sin(a) - 0.2*w + u
"""


def rates(text, point):
    return interpret(parse(text), {})[0].rates(np.array(point, float))


@pytest.mark.parametrize(
    "text",
    [
        "x' = -x + 2*x^2*y\ny' = -y/4",
        "dx/dt = -x + 2*x**2*y;\r\ndy/dt = -y/4; % MATLAB\r\n",
        "d/dt x = -x + 2.*x.^2.*y; d(y)/dt = -y./4",
        "x\u2019 = \u2212x + 2\u00b7x\u00b2\u00d7y\ry\u2032 = \u2212y\u00f74",
        "x'(t) = -x(t) + 2 x(t)^2 y(t)\ny'(t) = -0.25y(t)",
        "x' = -x + ...\n  2x^2y\ny' = -(y\n/4)",
        "x' = -x +\n  k*f\ny' = -y*h^-2\nf = x^2*y\nk = h, h = sqrt(4)",
        "%{\nx' = 7\n%}\n\u03b8' = -\u03b8 + 2*\u03b8^2*\u00e9\ne\u0301' = -\u00e9/4",
        "e = 2, k = 25e-2; x' = -x + e*x^2*y; y' = -4k^2*y",
        "lambda = 2; E = exp(0); I' = -E*I + lambda*I^2*S; S' = -[S]/4",
    ],
)
def test_spellings(text):
    assert rates(text, [3, 5]) == pytest.approx([87, -1.25])


@pytest.mark.parametrize("left", ["x+", "x\u207a", "x^+", "x(k+1)", "x[n + 1]"])
def test_maps(left):
    state = left.replace("+1", "").replace(" + 1", "") if "1" in left else "x"
    system = from_equations(f"{left} = 0.5*{state} + {state}^2")
    assert system.discrete and (system.A[0, 0], system.H[0, 0]) == (0.5, 1)


@pytest.mark.parametrize("left", ["a''", "d^2a/dt^2", "d2a/dt2", "d\u00b2a/dt\u00b2"])
def test_second_order(left):
    system = from_equations(f"{left} = -4 a - 0.1 a' - 0.1*da/dt")
    assert system.names == ("a", "a'") and system.A.tolist() == [[0, 1], [-4, -0.2]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x' = -x\ny' = -xy", r"Line 2: xy is not defined.*x\*y"),
        ("x' = -1/2x", "ambiguous"),
        ("x' = -x^2^3", "ambiguous"),
        ("mu = 1\nx' = mu(1 - x)", r"Line 2.*mu\*"),
        ("x' = -x 2", "operator is missing"),
        ("g = 9,81\nx' = -g*x", "decimals"),
        ("guess x = 0,5\nx' = -x", "decimals"),
        ("r = 5%\nx' = -r*x", "percentage"),
        ("d = 2\nx' = -1d-3*x", "ambiguous"),
        ("x' = -3x; E' = x - 2E+1x", "2E.1 is ambiguous"),
        ("x += 0.1*x", "ambiguous"),
        ("k = 2\nx(k+1) = x (k-1)", "delay"),
        ("x' = -x + sin(t)", "time"),
        ("k = 1; t' = -k(t)", "product"),
        ("x' = -sin 2x", "brackets"),
        ("x' = -(x\ny' = -y", "Line 1.*never closed"),
        ("x' = -x\nx' = x", "Line 2.*line 1"),
        ("x' = -x\nx = 1", "guess"),
        ("x' = -x\ny+ = y", "Line 2.*map"),
        ("a = b; b = a\nx' = -a*x", "itself"),
        ("xdot = -x\ny' = -y", "x' = "),
        ("x' = -x/(1 - 1)", "division by zero"),
        ("x' = -log(-1)*x", "finite real"),
        ("x' = -1e999*x", "too large"),
        ("x' = -x\n\ny' = -y + (-2)^x", "Line 3.*not a real number"),
        ("guess 1, 2\nx' = -x", "needs 1 value"),
        ("input u\nx' = -x\nconstraint x = u", "no input"),
        ("x' = __import__('os').getcwd()", "Line 1"),
        ("# nothing", "no equation"),
        ("model.txt", "load"),
        ("x' = " + "(" * 99 + "x" + ")" * 99, "nested past"),
        ("x' = x^1001", "limit of 1000"),
        pytest.param("x' = -x" + " " * 500_000, "characters", id="long"),
        pytest.param(";".join(f"x{k}' = 0" for k in range(301)), "300 states", id="many"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(qb.InputError, match=cause):
        from_equations(text)


def random_formula(generator, depth):
    """Text with as few brackets as precedence allows, its precedence, and its value at (x, y)."""
    if depth == 0:
        return generator.choice([("x", 3, 0.7), ("y", 3, -1.3), ("2.5", 3, 2.5), ("1e-1", 3, 0.1)])

    def operand(least):
        text, level, value = random_formula(generator, generator.randrange(depth))
        return (text if level >= least else f"({text})"), value

    sign = generator.choice(["+", "-", "*", "/", "^", "**", "minus", "sin"])
    if sign in ("^", "**", "minus", "sin"):
        text, value = operand({"minus": 1, "sin": 0}.get(sign, 3))
        if sign == "sin":
            return f"sin({text})", 3, np.sin(value)
        return (f"-{text}", 1, -value) if sign == "minus" else (f"{text}{sign}2", 2, value**2)
    level = int(sign in "*/")
    (left, a), (right, b) = operand(level), operand(level + 1)
    if sign == "/" and abs(b) < 1e-3:
        sign = "*"
    value = a / b if sign == "/" else {"+": a + b, "-": a - b, "*": a * b}[sign]
    return left + " " * generator.randrange(2) + sign + " " + right, level, value


def test_random_formulas_keep_their_value():
    generator = random.Random(0)
    for _ in range(400):
        text, _, value = random_formula(generator, 5)
        assert rates(f"x' = {text}\ny' = 0", [0.7, -1.3])[0] == pytest.approx(value, abs=1e-9), text


def test_damaged_text_is_read_or_refused():
    generator, outcomes = random.Random(1), set()
    pieces = [*"'()[]^*/+-=,;.%# \n0e\u00b2\0", "sin", "input ", "guess ", "constraint ", "d/dt"]
    for _ in range(1500):
        text = list(PENDULUM)
        for _ in range(generator.randint(1, 3)):
            start = generator.randrange(len(text))
            text[start : start + generator.randrange(3)] = generator.choice(pieces)
        try:
            outcomes.add(len(interpret(parse("".join(text)), {})[0].names) > 0)
        except qb.InputError:
            outcomes.add(False)
    assert outcomes == {True, False}


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(encoding):
    model, notes = read_equations("\u00e9' = -2*\u00e9  # \u00b0C\r\n".encode(encoding))
    assert model.names == ("\u00e9",) and model.A[0, 0] == -2
    assert bool(notes) == (encoding == "cp1252")


def test_code_pages_matter_only_outside_comments():
    assert decode("x' = -x # \u0443\u0433\u043e\u043b".encode("cp1251"))[1] == ()
    with pytest.raises(qb.InputError, match="not UTF-8"):
        read_equations("\u03c7' = -\u03c7".encode("cp1253"))
    with pytest.raises(qb.InputError, match="NUL"):
        decode(b"x' = -x + x^3\0")


def test_values_replace_those_of_the_text():
    with pytest.warns(qb.QBWarning, match="shifted|Other"):
        assert from_equations(PENDULUM, g=1.62).center[0] == pytest.approx(np.arcsin(0.5 / 1.62))
    assert from_equations(PENDULUM, u=0).input_center == [0]
    upright = from_equations(PENDULUM, guess=[3, 0], operating_input=[0])
    assert upright.center == pytest.approx([np.pi, 0])
    assert from_equations("x' = -text*x", text=3).A == [[-3]]
    for wrong in ({"G": 1}, {"w": 1}, {"g": "1"}, {"g": np.nan}):
        with pytest.raises(qb.InputError, match="parameter"):
            from_equations(PENDULUM, **wrong)


def test_sympy_equations():
    x, y, t, mu = sympy.symbols("x y t mu")
    text = from_equations((pathlib.Path(__file__).parents[2] / "data/van_der_pol.txt").read_text())
    given = from_equations({x: -y, y: x + mu * (x**2 - 1) * y}, mu=1)
    assert np.array_equal(given.lifted.A, text.lifted.A)
    assert np.array_equal(given.lifted.H, text.lifted.H)
    a, u = sympy.Function("a")(t), sympy.Function("u")(t)
    driven = from_equations([sympy.Eq(a.diff(t, 2), u - sympy.sin(a) - a.diff(t) / 5)])
    assert (driven.names, driven.input_names) == (("a", "a'"), ("u",))
    assert driven.rhs([1, 2], [3]) == pytest.approx([2, 3 - np.sin(1) - 0.4])
    for wrong in ({x: "x"}, {x: sympy.I * x}, {x: sympy.gamma(x)}, {x + 1: x}, [x], 3):
        with pytest.raises(qb.InputError):
            from_equations(wrong)


def test_optional_packages_are_imported_only_when_needed():
    code = "import sys, qbtoolbox.models.invariants, qbtoolbox.models.equations.functions\n"
    code += "sys.exit('sympy' in sys.modules or 'control' in sys.modules)"
    root = pathlib.Path(__file__).parents[2]
    assert subprocess.run([sys.executable, "-c", code], cwd=root).returncode == 0
