"""Every condition of every claim rejects something.

Each case is a true statement, written by hand, and a change that the condition must refuse. Where
the truth has an edge, the two lie close to it on either side. A sentence in `proof/` is taken for
the name of a condition, and needs a case under its module.
"""

import ast
import re
from dataclasses import fields, replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg as la

import qbtoolbox as qb
from qbtoolbox.proof import boxes, claims
from qbtoolbox.proof.sectors import loop_splits
from qbtoolbox.proof.split import NONE
from qbtoolbox.proof.statement import Certificate
from qbtoolbox.systems import equilibria
from qbtoolbox.systems.constraints import Constraints
from qbtoolbox.systems.lifted import LiftedSystem
from qbtoolbox.systems.source import forced
from qbtoolbox.systems.system import QBSystem, altered, sourced
from tests.proof.test_boxes import disc

INF, I2 = np.inf, np.eye(2)
typed = cache(qb.from_equations)


@pytest.fixture(autouse=True)
def short_searches(monkeypatch):
    monkeypatch.setattr(boxes, "MAX_BOXES", 5000)
    monkeypatch.setattr(equilibria, "_MOST_STARTS", 1)
    monkeypatch.setattr(equilibria, "_FLOW_STEPS", 10)


def changed(statement, **changes):
    """What is no field goes to the certificate. A model may be its text, or a function."""

    def model(given):
        return typed(given) if isinstance(given, str) else given() if callable(given) else given

    own = {f.name: changes.pop(f.name) for f in fields(statement) if f.name in changes}
    own["system"] = model(own.get("system", statement.system))
    if "others" in own:
        own["others"] = [*map(model, own["others"])]
    kind = changes.pop("kind", statement.certificate.kind)
    data = {**statement.certificate.data, **changes}
    data = {name: part for name, part in data.items() if part is not None}
    return replace(statement, certificate=Certificate(kind, data), **own)


def region(kind, system, P, /, **parts):
    """With a frame that just holds the ellipsoid, and the weights of a linear system."""
    system, ellipsoid = typed(system) if isinstance(system, str) else system, np.atleast_2d(P)
    n, plain = len(ellipsoid), len(ellipsoid) == system.n and not isinstance(system, LiftedSystem)
    data = {
        "ellipsoid": ellipsoid,
        "frame": 1.001 * np.linalg.inv(np.linalg.cholesky(ellipsoid)).T,
        "weights": np.full(n, 1e-6),
        "shares": np.ones(n),
    }
    if "sector" in kind:
        terms = np.sum(loop_splits([system], False)[0].owner != NONE)
        data |= {"bends": np.zeros(terms), "balances": np.ones(terms)}
    start = qb.Region(system, np.eye(system.n), certificate=Certificate("blank", data))
    return changed(start, **{"kind": kind, "P": ellipsoid if plain else None} | parts)


def lifted(text, period=INF):
    """With the state as its only lifted state, and the matrices of x' = -x."""
    itself = typed("x' = -x").formulas
    itself = replace(itself, steps=itself.steps[:1], outputs=(0,))
    return LiftedSystem(typed(text).formulas, itself, QBSystem(-1), [0], ["x"], [period])


def on_plane(A, rows):
    return QBSystem(A, constraints=Constraints(rows, np.zeros((len(rows), 4)), ("g",) * len(rows)))


def off_by_a_constant():
    model = on_plane([[-1, 1], [1, -1]], np.ones((1, 2)))
    return sourced(altered(model), forced(model, np.array([1e-3, 0])))


# ---- True statements. In most, the basin is x < 1 and the region is |x| <= 0.99.

SQUARE = QBSystem(-I2, [[1, 0, 0, 0], [0] * 4])
LOSSLESS = QBSystem(-I2, [[0, 0, 0, 1], [0, -1, 0, 0]])
DRIVEN, HALVING = QBSystem(1, B=1), QBSystem(0.5, discrete=True)
FLOW = qb.from_matrices(-I2, SQUARE.H, B=[[1], [0]], E=2 * I2, J=[[0, 1]], J_value=[1])
LOOP = la.solve_continuous_lyapunov(np.array([[1.0, -3], [3, -5]]), -I2)
LOOP = (LOOP + LOOP.T) / 2
START = 1 / np.linalg.inv(LOOP)[0, 0]  # the largest P whose states start in that ellipsoid
PARABOLA = "x' = -x; y' = -2*y; constraint y = x^2"
ANGLE = "a' = -sin(a)"


def shell(system, width, weight, **more):
    """The forcing holds the state at 0.1 or below, and the inner ellipsoid is |x| <= 0.101."""
    data = {
        "frame": np.full((2, 1, 1), 1 / 0.101),
        "slack": [1e-6],
        "weights": np.full((2, 1), weight),
        "shares": np.ones((2, 1)),
        "multipliers": [[1e-9, 0.89]] * 2,
    }
    return qb.Trap(system, [0], [[0.101**2]], width, Certificate("shell", data | more), [0.09], 1)


def trap(kind, text, P, **data):
    data = {**region("sector", text, P).certificate.data, **data}
    return qb.Trap(typed(text), [0], [[P]], INF, Certificate(kind, data), [1], 1)


TRUE = {
    "level": lambda: region("level", QBSystem(-1, 1), 0.98, weights=[1]),
    "separable": lambda: region("separable", QBSystem(-1, 1), 0.98, weights=[1], bands=[0]),
    "map": lambda: region(
        "level", QBSystem(0.5, 0.5, discrete=True), 0.98, weights=[0.25], allowance=[0.99]
    ),
    "feedback": lambda: region("level", DRIVEN, 1.0, K=[[-3]], input_limit=3.001),
    "bilinear": lambda: region("level", QBSystem(-1, B=0, D=1), 0.98, K=[[1]], weights=[1]),
    "observer": lambda: region(
        "level", DRIVEN, LOOP, P=[[0.999 * START]], K=[[-3]], L=[[3]], outputs=[[1]]
    ),
    "bounded": lambda: region("level", QBSystem(-1), 1.0, bounds=[[-1.001, 1.001]]),
    "mixed": lambda: changed(
        true("level"), others=[QBSystem(-1, -1)], weights=[[1], [1]], shares=[[1], [1]]
    ),
    "plane": lambda: region("level", on_plane(-I2, np.ones((1, 2))), I2, multiplier=[[0], [0]]),
    "parabola": lambda: region("level", PARABOLA, I2, multiplier=[[0], [0]]),
    "far": lambda: region("level", "guess 1e8; x' = 1e8 + 4e-9 - x", 1e-10),
    "lifted": lambda: region("level", lifted("x' = -x"), 1.0),
    "quartic": lambda: region(
        "level", QBSystem(-1), I2, basis=[[1]], square_multiplier=[[0], [-2]], bounds=[[-0.79, INF]]
    ),
    "cleared": lambda: region("cleared", lifted("x' = -x/(1 + x)"), 0.1),
    "global": lambda: region("global", LOSSLESS, I2, decay=1.99),
    "global map": lambda: region("global", HALVING, 1.0, decay=1.38),
    "global feedback": lambda: region("global", DRIVEN, 1.0, K=[[-3]]),
    "energy": lambda: region("global", QBSystem([[-1, 1], [0, -1]], LOSSLESS.H), I2, energy=I2),
    "petersen": lambda: region("petersen", SQUARE, 0.98 * I2, eps=1.0),
    "petersen map": lambda: region("petersen", QBSystem(0.5, 0.5, discrete=True), 0.98, eps=2.0),
    "petersen loop": lambda: region("petersen", QBSystem(-1, B=0, D=1), 0.49, K=[[1]], eps=1.0),
    "channels": lambda: region(
        "quadratic_constraints", SQUARE, 0.98 * I2, multipliers=[1], channels=[[1], [0]],
        forms=[np.diag([1, 0])], nu=[0], allowance=[1e-3], spectrum=[0.9, 1.1],
    ),
    "polytopic": lambda: region("polytopic", QBSystem(-1, 1), 0.98, outer_box=[[-2], [0.995]]),
    "flow": lambda: region(
        "descriptor", FLOW, 0.98 * I2, frame=[[1.011], [0]], weights=[0.5], shares=[1]
    ),
    "sector": lambda: region("sector", "x' = -tanh(x)", 1.0, decay=0.5),
    "sector map": lambda: region("sector", "x+ = tanh(x)/2", 1.0, allowance=[1e-6]),
    "global sector": lambda: region("global_sector", "x' = tanh(x) - 1.01*x", 1.0),
    "boxes": lambda: disc("x' = -x + x^2", 0.99),
    "disc": lambda: disc("g = x^2 + y^2 - 1; x' = g*x; y' = g*y", 0.5),
    "shell": lambda: shell(QBSystem(-1, 1), 8.9, 0.101),
    "open shell": lambda: shell(QBSystem(-1), INF, 1e-9, reach=[3], energy=[[0.101**-2]]),
    "sector trap": lambda: trap("sector_trap", "x' = tanh(x) - 2*x", 1.02, rate=[1]),
    "bounded terms": lambda: trap(
        "bounded_terms", "x' = tanh(x)/2 - x", 1.51**2, shares=[1 / 3, 1e-6, 2 / 3]
    ),
}  # fmt: skip


@cache
def true(name):
    return TRUE[name]()


def case(words, name, **changes):
    return words, name, changes


CASES = {
    "baselines": [
        case("multipliers are positive", "channels", multipliers=[-1]),
        case("multipliers are positive", "channels", allowance=[-1e-3]),
        case("no feedback", "channels", system=QBSystem(-I2, SQUARE.H, I2), K=0 * I2),
        case("dissipation inequality", "channels", P=1.001 * I2),
        case("dissipation inequality", "channels", decay=0.03),
        case("bracketed", "channels", spectrum=[0.99, 1.1]),
        case("bracketed", "channels", spectrum=[0.9, 0.97]),
        case("add up to H", "channels", channels=[[0.999], [0]]),
        case("lossless", "channels", nu=[-1e-3]),
        case("forms are symmetric", "channels", forms=[[[1, 1e-9], [-1e-9, 0]]]),
        case("origin inside", "polytopic", outer_box=[[-2], [-1]]),
        case("lies in the box", "polytopic", outer_box=[[-2], [0.989]]),
        case("every vertex", "polytopic", outer_box=[[-2], [1.001]]),
        case("every vertex", "polytopic", decay=0.011),
    ],
    "bounds": [
        case("within its bounds", "bounded", bounds=[[-0.999, INF]]),
        case("within its bounds", "bounded", bounds=[[-INF, 0.999]]),
        case("within its bounds", "bounded", bounds=[[2, 3]]),
        case("within its bounds", "quartic", bounds=[[-0.78, INF]]),
        case("within its bounds", "lifted", bounds=[[-0.999, INF]]),
    ],
    "boxes": [
        case("terms of degree 2", "boxes", powers=[[1]]),
        case("terms once", "boxes", powers=[[2], [2]], coefficients=[2, 2]),
        case("level is positive", "boxes", level=[0]),
        case("has no eps", "boxes", eps=1.0),
        case("can be mixed", "boxes", others=[HALVING]),
        case("for one map", "boxes", system=HALVING, others=[HALVING]),
        case("as many states", "boxes", system=SQUARE, powers=[[2, 0]], box=[[-2, 2]] * 2),
        case("inside the box", "boxes", box=[[0.1, 4.1]]),
        case("within the bounds", "boxes", bounds=[[-2, 1.9]]),
        case("core", "boxes", decay=2.01),
        case("not so at", "boxes", level=[1.01]),
        case("undecided", "disc", level=[1 - 1e-9]),
    ],
    "claim": [
        case("symmetric positive", "level", P=[[-1]]),
        case("symmetric positive", "petersen", P=[[0.9, 1e-9], [0, 0.9]]),
        case("eps is set only", "level", eps=1.0),
        case("claims no bounds", "global", bounds=[[-9, 9]] * 2),
        case("low to high", "level", bounds=[[INF, INF]]),
        case("can be mixed", "mixed", others=[QBSystem(-1, center=[1])]),
        case("rounding of its centre", "far", P=[[1e-17]], frame=[[1e9]]),
        case("plant's P", "observer", P=[[-1]]),
        case("starts inside", "observer", P=[[1.001 * START]]),
        case("within its limit", "feedback", input_limit=2.999),
        case("within its limit", "global feedback", input_limit=1e9),
        case("no decay rate", "petersen map", decay=1e-9),
        case("continuous time", "polytopic", system=HALVING),
        case("for one system", "petersen", others=[SQUARE]),
        case("for one system", "petersen", system=lambda: true("plane").system),
    ],
    "claims": [
        case("is known", "level", kind="shell"),
        case("is known", "flow", kind="level"),
    ],
    "cleared": [
        case("no decay rate", "cleared", decay=1e-9),
        case("is lifted", "level", kind="cleared"),
        case("no denominator", "cleared", ellipsoid=[[1.001]]),
    ],
    "descriptor": [
        case("one descriptor system", "level", kind="descriptor"),
        case("one descriptor system", "flow", others=[FLOW]),
        case("no observer", "flow", K=[[0, 0]], L=[[0], [0]], outputs=[[1, 0]]),
        case("symmetric positive", "flow", P=-I2),
        case("steady state", "flow", system=replace(FLOW, center=[1e-3, 1])),
        case("can be met", "flow", system=replace(FLOW, center=[0, 1 + 1e-9])),
        case("can be met", "flow", system=replace(FLOW, J=[[0, 1], [0, 1]], J_value=[1, 1 + 1e-9])),
        case("E is regular", "flow", frame=[[0], [0]]),
        case("weights are positive", "flow", weights=[-0.5]),
        case("well within", "flow", system=replace(FLOW, J_value=[0], center=None), P=1e-120 * I2),
        case("unit ball", "flow", frame=[[1.01], [0]]),
        case("their limits", "flow", K=[[-1, 0]], input_limit=0.989),
        case("their bounds", "flow", bounds=[[-0.989, 2], [-INF, INF]]),
        case("outweighs", "flow", P=1.001 * I2, frame=[[1], [0]]),
        case("outweighs", "flow", P=1.001 * I2, frame=[[1], [0]], bands=[0]),
        case("outweighs", "flow", decay=0.011),
        case("outweighs", "flow", K=[[0.011, 0]]),
        case(
            "outweighs", "flow", K=[[0.011, 0]], system=replace(FLOW, B=None, D=[[[0, 1], [0, 0]]]),
        ),
    ],
    "equilibrium": [
        case(
            "an equilibrium at", "far", system=lambda: replace(lifted("x' = -x"), center=[1e-9]),
            P=None,
        ),
        case("keep to g", "plane", system=on_plane(np.diag([-1, -1.001]), np.ones((1, 2)))),
        case("follows from", "plane", system=on_plane(-I2, np.array([[1, 1], [1, 1 + 1e-10]]))),
        case("every equation", "plane", system=off_by_a_constant),
        case(
            "share their equilibrium", "mixed", system="x' = 1 - x", others=["x' = 1 + 1e-30 - x"],
        ),
        case(
            "share their surface", "plane", system="x' = -x; y' = -y; constraint y = x",
            others=["x' = -x; y' = -y; constraint y = x + 1e-30*x"],
        ),
    ],
    "global_stability": [
        case("own states", "lifted", kind="global"),
        case("under the linear part", "global", decay=2.01),
        case("under the linear part", "global map", decay=1.39),
        case("conserves V", "global", P=np.diag([1, 1 + 2**-52])),
        case("conserves V", "global", P=[[1, 1e-30], [1e-30, 1]]),
        case("conserves V", "global map", system=QBSystem(0.5, 1e-30, discrete=True)),
        case("conserves V", "global feedback", system=QBSystem(1, B=1, D=1e-30)),
        case("conserves V", "parabola", kind="global"),
        case("a positive energy", "energy", system=SQUARE),
        case(
            "that energy", "energy", system=QBSystem([[-1, 3], [0, -1]], LOSSLESS.H),
            P=np.diag([9, 1]),
        ),
    ],
    "level": [
        case("weights are positive", "level", weights=[-1]),
        case("weights are positive", "level", shares=[-1]),
        case("unit ball", "level", frame=[[1.01]]),
        case("unit ball", "far", frame=[[1.0002e5]]),
        case("allowance covers", "map", allowance=[0.98]),
        case("outweighs", "level", P=[[1.001]], frame=[[1]]),
        case("outweighs", "level", decay=0.021),
        case("outweighs", "separable", P=[[1.001]], frame=[[1]]),
        case("outweighs", "map", P=[[1.001]], frame=[[1]], allowance=[1.01]),
        case("outweighs", "map", decay=0.011),
        case("outweighs", "bilinear", K=[[1.011]]),
        case("outweighs", "feedback", K=[[-0.999]]),
        case("outweighs", "observer", L=[[0.999]]),
        case("outweighs", "mixed", others=[QBSystem(-1, -1.011)]),
        case("outweighs", "lifted", system=lambda: lifted("x' = -x + x^3")),
        case("outweighs", "quartic", system=QBSystem(-1, 1.3)),
        case("outweighs", "cleared", system=lambda: lifted("x' = x/(1 + x)")),
        case("outweighs", "sector", decay=1.53),
        case("outweighs", "sector map", decay=1.39),
        case("outweighs", "global sector", system="x' = tanh(x) - 0.999*x"),
        case("outweighs", "sector trap", amplitude=1.02),
    ],
    "loops": [
        case("go together", "quartic", system=QBSystem(-1, B=1), K=[[0]]),
        case("go together", "observer", others=[DRIVEN]),
        case("maps are mixed", "quartic", system=HALVING, others=[HALVING]),
        case("basis is invertible", "quartic", basis=[[0]]),
    ],
    "petersen": [
        case("needs an eps", "petersen", eps=None),
        case("Petersen inequality", "petersen", P=1.001 * I2),
        case("Petersen inequality", "petersen", decay=0.021),
        case("Petersen inequality", "petersen map", P=[[1.001]]),
        case("Petersen inequality", "petersen loop", P=[[0.501]]),
    ],
    "plants": [
        case("or lifted", "sector", kind="level"),
        case(
            "on a plane", "global map", decay=0,
            system=lambda: sourced(QBSystem(-1), typed("x' = -x + 1e-30*x^3").source),
        ),
    ],
    "remainder": [
        case("of the source", "level", system=sourced(QBSystem(-1, 1), QBSystem(-1, 2).source)),
        case("each function", "lifted", system=lambda: lifted("x' = -x + 1e-30*x/(x - 0.5)")),
        case("determine the state", "lifted", system=lambda: lifted("x' = -x", 2 * np.pi)),
        case(
            "are polynomials", "lifted", ellipsoid=I2,
            system=lambda: replace(typed(ANGLE), equations=typed(ANGLE + " + 1e-30*a").formulas),
        ),
    ],
    "sector_traps": [
        case("rate is positive", "sector trap", rate=[-1]),
        case("is a flow", "sector trap", system="x+ = tanh(x)/2"),
        case("symmetric positive", "bounded terms", P=[[-1]]),
        case("but for bounded terms", "bounded terms", system="x' = -sinh(x)"),
        case("shares are positive", "bounded terms", shares=[1 / 3, 1e-6, -2 / 3]),
        case("falls outside", "bounded terms", P=[[1.49**2]]),
    ],
    "sectors": [
        case("not lifted", "level", kind="sector"),
        case("go together", "sector", basis=[[1]], ellipsoid=I2, P=None),
        case("narrower", "sector map", system="x+ = tanh(100*x)/20"),
        case("balances are positive", "sector", balances=[-1]),
        case("grows faster", "global sector", bends=[1e-9]),
        case("Lipschitz", "sector", system="x' = -log(1 + 1.01*x)"),
        case(
            "constraints are linear", "parabola", kind="sector", bends=[0, 0], balances=[1, 1],
            system="x' = -tanh(x); y' = -2*x*tanh(x); constraint y = x^2",
        ),
    ],
    "separable": [case("own quadratic term", "parabola", kind="separable", bands=[0])],
    "sparse_bound": [case("bands divide", "separable", bands=[1])],
    "statement": [
        case("well-formed", "level", frame=None),
        case("well-formed", "level", frame=I2),
    ],
    "trap": [
        case("symmetric positive", "shell", P=[[-1]]),
        case("continuous time", "shell", system=HALVING),
        case("no lifting", "shell", system=lambda: lifted("x' = -x")),
        case(
            "or constraint", "shell", system=on_plane(-I2, I2[1:]), center=[0, 0], P=I2, forcing=I2,
        ),
        case("every amplitude", "shell", amplitude=INF),
        case("radii are positive", "shell", slack=[1.5]),
        case("radii are positive", "open shell", reach=[0.5]),
        case("holds its sphere", "shell", frame=[[[9.902]], [[1 / 0.101]]]),
        case("holds its sphere", "shell", frame=[[[0]], [[1 / 0.101]]]),
        case("within its sphere", "shell", frame=[[[1 / 0.101]], [[9.9]]]),
        case("inner sphere", "shell", amplitude=1.01),
        case("inner sphere", "shell", center=[-0.002], multipliers=[[0.02, 0.89]] * 2),
        case("outer sphere", "shell", width=8.92),
        case("an energy near V", "open shell", system=QBSystem(-1, 1e-30)),
        case("that energy falls", "open shell", energy=[[1e4]]),
    ],
}  # fmt: skip

WORDS_FOR_USERS = {"arithmetic", "refusals", "report", "verify"}  # modules with no conditions
# These only say how something was shown, or what is assumed.
NEVER_FAIL = ("The centre is not", "the stored numbers", ".*, which the floats", "orbits stay on")


def sentences(node):
    """Patterns for the strings of three words or more, but for docstrings and titles."""
    if isinstance(node, ast.Constant | ast.JoinedStr):
        parts = node.values if isinstance(node, ast.JoinedStr) else [node]
        texts = [str(part.value) if isinstance(part, ast.Constant) else None for part in parts]
        if len(re.findall(r"\S*[a-z]\S*", " ".join(filter(None, texts)))) > 2:
            yield "".join(".*" if text is None else re.escape(text) for text in texts)
        return
    docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    title = isinstance(node, ast.Assign) and "title" in ast.unparse(node.targets)
    for child in () if docstring or title else ast.iter_child_nodes(node):
        yield from sentences(child)


@cache
def failures(module, index, exact=False):
    words, name, changes = CASES[module][index]
    report = qb.verify(changed(true(name), **changes), exact)
    assert not report
    return [one.name for one in report.conditions if not one.ok and words in one.name]


@pytest.mark.parametrize("name", TRUE)
def test_the_statement_is_proved_as_written(name):
    assert qb.verify(true(name)) and qb.verify(true(name), exact=True)


@pytest.mark.parametrize(
    ("module", "index"), [(module, k) for module in CASES for k in range(len(CASES[module]))]
)
def test_the_condition_refuses_the_change(module, index):
    assert failures(module, index) and failures(module, index, exact=True)


def test_every_claim_has_a_true_statement():
    assert {type(true(name).claim) for name in TRUE} == {*claims._OF_REGIONS, *claims._OF_TRAPS}


def test_every_condition_has_a_case():
    missing = []
    for path in Path(claims.__file__).parent.glob("*.py"):
        cases = range(len(CASES.get(path.stem, ())))
        failed = "\n".join(name for k in cases for name in failures(path.stem, k))
        for pattern in sentences(ast.parse(path.read_text(encoding="utf-8"))):
            text = pattern.replace("\\", "")
            exempt = path.stem in WORDS_FOR_USERS or text.startswith(NEVER_FAIL)
            missing += [f"{path.name}: {text}"] * (not exempt and not re.search(pattern, failed))
    assert not missing
