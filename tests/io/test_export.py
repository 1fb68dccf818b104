"""Exported code is run, and compared with the library."""

import json
import runpy
import shutil
import subprocess
from functools import cache
from importlib import import_module
from unittest.mock import patch

import numpy as np
import pytest
import sympy

import qbtoolbox as qb
from qbtoolbox.cli import main
from qbtoolbox.systems.builder import Builder
from qbtoolbox.systems.nonlinear import NonlinearSystem
from qbtoolbox.systems.operations import BINARY, LEAVES, OPERATIONS
from tests.io.test_saved_kinds import result as saved_result

NAMES = ("end", "x'", '*/ "??/', "θ\\", "'''); %{", "level", "a.b", "x", "%s\\0", "lambda")
OCTAVE, COMPILER = shutil.which("octave-cli"), shutil.which("cc")


def observed():
    """Matrices large enough to be data, in a shifted map with bounds and awkward names."""
    rng, n = np.random.default_rng(0), len(NAMES)
    A, H, B, D, G, K, L, C = (
        rng.normal(size=shape)
        for shape in [(n, n), (n, n * n), (n, 7), (7, n, n), (n, n), (7, n), (n, 8), (8, n)]
    )
    places = {"center": rng.normal(size=n), "input_center": rng.normal(size=7), "names": NAMES}
    system = qb.QBSystem(A, H, B, D, True, **places)
    bounds = system.center[:, None] + np.where(rng.random((n, 2)) < 0.3, 0.7, np.inf) * [-1, 1]
    return qb.Region(system, G @ G.T + np.eye(n), K, L=L, outputs=C, bounds=bounds)


def every_function():
    """An observer whose model has each operation, some of them out of their range."""
    builder = Builder()
    x, u = builder.variable(0), builder.variable(1)
    half = builder.constant(2.5)
    steps = [
        builder.combine(name, builder.combine("+", x, half) if name == "acosh" else x, half)
        for name in OPERATIONS
        if name not in LEAVES and name not in BINARY[:3]
    ]
    formulas = builder.formulas(2, [builder.total([*steps, builder.product([u, builder.pi()])])])
    model = NonlinearSystem(formulas, [0.5], [0.25])
    return qb.Region(model, [[0.16]], [[-3]], L=[[2]], outputs=[[1]])


def on_a_circle():
    model = qb.from_equations("s' = -c*s; c' = s^2; constraint s^2 + c^2 = 1; guess 0, 1")
    return qb.Region(model, np.diag([0.5, 0.5]))


def with_a_pressure():
    model = qb.from_matrices(-np.eye(3), None, E=np.diag([1, 4, 9]), J=[[1, -1, 2]], J_value=[1])
    return qb.Region(model, np.eye(3))


MADE = {"matrices": observed, "functions": every_function, "circle": on_a_circle}
MADE["pressure"] = with_a_pressure
KINDS = [*MADE, "lifted", "constrained", "quartic", "unbounded trap"]


@cache
def case(kind):
    """The result, some states and outputs, and what the library says of them."""
    result, rng = MADE[kind]() if kind in MADE else saved_result(kind), np.random.default_rng(1)
    edge = result.set.drawn.outline.edge(rng.normal(size=(24, result.set.coordinates.dimension)))
    x = result.center + result.set.coordinates.deviations(edge * rng.uniform(0, 1.8, (24, 1)))
    x = x[np.isfinite(x).all(axis=1)]
    if kind == "circle":
        x = np.column_stack([np.sin(angles := rng.uniform(-2, 2, 24)), np.cos(angles)])
    x[::5] *= 1 + 1e-9
    expected = {"level": result.level(x), "contains": result.contains(x)}
    y = rng.normal(size=(len(x), len(result.outputs) if result.controller.dynamic else 1))
    if result.controller:
        expected["control"] = result.control(x)
    if result.controller.dynamic:
        # The library takes its centre for an equilibrium, and that of "functions" is none.
        offset = result.system.formulas(result.system.point) * (kind == "functions")
        expected["observer"] = result.observer(x, y) + offset
    return result, x, y, expected


def exported(kind, path):
    """The results that are made by hand here are not true, so their check is passed over."""
    with patch.object(import_module("qbtoolbox.io.code.export"), "require_proved"):
        qb.export(path, case(kind)[0])
    return case(kind)


def assert_agree(found, expected):
    for name, values in expected.items():
        numbers = np.reshape(found[name], values.shape).astype(float)
        np.testing.assert_allclose(numbers, values, rtol=1e-9, atol=1e-11, err_msg=name)


@pytest.mark.parametrize("kind", KINDS)
def test_python(kind, tmp_path):
    result, x, y, expected = exported(kind, tmp_path / "law.py")
    assert 0 < expected["contains"].mean() < 1
    law = runpy.run_path(tmp_path / "law.py")
    given = {name: (x, y)[: 1 + (name == "observer")] for name in expected}
    assert_agree({name: law[name](*given[name]) for name in expected}, expected)
    assert law["level"](list(x[1])) == pytest.approx(expected["level"][1])
    assert law["STATES"] == list(result.system.names)
    assert (tmp_path / "law.py").read_text().count(" * ") < 200  # large matrices are data


@pytest.mark.skipif(OCTAVE is None, reason="GNU Octave is not installed")
def test_matlab(tmp_path):
    script = []
    for number, kind in enumerate(KINDS):
        _, x, y, expected = exported(kind, tmp_path / f"law{number}.m")
        np.savetxt(tmp_path / f"x{number}.txt", x.T)
        np.savetxt(tmp_path / f"y{number}.txt", y.T)
        script.append(f"r = law{number}(); x = load('x{number}.txt'); y = load('y{number}.txt');")
        for name in expected:
            script.append(f"printf('%.17g ', r.{name}(x{', y' * (name == 'observer')})); disp('');")
        script.append("printf('%s\\t', r.states{:}); disp('');")
    (tmp_path / "check.m").write_text("\n".join(script))
    run = subprocess.run([OCTAVE, "-qf", "check.m"], cwd=tmp_path, capture_output=True, check=True)
    lines = iter(run.stdout.decode().splitlines())
    for result, _, _, expected in map(case, KINDS):
        assert_agree({name: next(lines).split() for name in expected}, expected)
        assert next(lines).split("\t")[:-1] == list(result.system.names)


@pytest.mark.skipif(COMPILER is None, reason="there is no C compiler")
def test_c(tmp_path):
    includes, body = ["#include <stdio.h>"], ["double r[99];"]
    for number, kind in enumerate(KINDS):
        result, x, y, expected = exported(kind, tmp_path / f"{number} law.c")
        law = f"qb{number}_law"
        includes += [
            f"double {law}_level(const double *); int {law}_contains(const double *);",
            f"void {law}_control(const double *, double *);",
            f"void {law}_observer(const double *, const double *, double *);",
            f"extern const char *const {law}_states[];",
        ]
        for name, values in expected.items():
            for point in zip(x.tolist(), y.tolist(), strict=True):
                given = [f"(double[]){{{str(part)[1:-1]}}}" for part in point]
                call = f"{law}_{name}({', '.join(given[: 1 + (name == 'observer')])}"
                body.append(f"{call}, r);" if values.ndim > 1 else f"r[0] = {call});")
                body.append(f'for (int i = 0; i < {values[0].size}; i++) printf("%.17g ", r[i]);')
            body.append('puts("");')
        body.append(
            f'for (int i = 0; i < {result.system.n}; i++) printf("%s\\t", {law}_states[i]);'
        )
        body.append('puts("");')
    (tmp_path / "main.c").write_text("\n".join([*includes, "int main(void) {", *body, "}\n"]))
    flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
    subprocess.run([COMPILER, *flags, *tmp_path.glob("*.c"), "-lm"], cwd=tmp_path, check=True)
    lines = iter(subprocess.check_output(tmp_path / "a.out").decode().splitlines())
    for result, _, _, expected in map(case, KINDS):
        assert_agree({name: next(lines).split() for name in expected}, expected)
        assert next(lines).split("\t")[:-1] == list(result.system.names)


@pytest.mark.parametrize("kind", ["matrices", "lifted", "quartic"])
def test_sympy(kind):
    result, x, _, expected = case(kind)
    at = dict(zip(map(sympy.Symbol, result.system.names), x[1], strict=True))
    assert float(result.lyapunov().xreplace(at)) == pytest.approx(expected["level"][1], rel=1e-9)
    if result.controller:
        law = [float(u.xreplace(at)) for u in result.law()]
        assert law == pytest.approx(expected["control"][1], rel=1e-9)
    else:
        with pytest.raises(qb.InputError, match="no feedback"):
            result.law()


@pytest.mark.parametrize("kind", ["lifted", "observer", "linear"])
def test_python_control_closes_the_same_loop(kind):
    control = pytest.importorskip("control")
    design = qb.stabilize(qb.models.three_state(), 1.0) if kind == "linear" else saved_result(kind)
    model, controller = design.system, design.to_control()
    plant = control.nlsys(
        lambda t, x, u, p: model.formulas(np.r_[x, u]),
        states=model.n,
        inputs=list(model.input_names),
        outputs=list(model.names),
    )
    loop = control.interconnect([plant, controller], inplist=[], outlist=list(model.names))
    x0, options = model.center + design.set.edge[0] / 2, {"rtol": 1e-7, "atol": 1e-10}
    start = np.r_[x0, model.center[: controller.nstates]]
    run = control.input_output_response(loop, [0, 0.3], 0, start, solve_ivp_kwargs=options)
    assert run.states[: model.n, -1] == pytest.approx(qb.simulate(design, x0, 0.3).x[-1], rel=1e-4)
    assert isinstance(controller, control.StateSpace) == (kind == "linear")


def test_refusals_leave_the_file_as_it_was(tmp_path):
    true, path = saved_result("lifted"), tmp_path / "law.m"
    path.write_text("mine")
    for name, item, cause in [
        ("law.m", qb.Region(qb.QBSystem(-1, 1), [[4]]), "not exported"),
        ("law.m", true.system, "Cannot export"),
        ("law.txt", true, r"\.py, \.m or \.c"),
        *((name, true, "names the function") for name in ("my law.m", "sin.m", "end.m", "2.m")),
    ]:
        with pytest.raises(qb.InputError, match=cause):
            qb.export(tmp_path / name, item)
    assert [*tmp_path.iterdir()] == [path] and path.read_text() == "mine"


def test_the_command(tmp_path, capsys):
    design, saved, code = saved_result("lifted"), str(tmp_path / "d.h5"), str(tmp_path / "law.py")
    qb.save(saved, design)
    assert main(["export", saved, code, "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == {"out": code}
    assert runpy.run_path(code)["control"]([0.1, 0]) == pytest.approx(design.control([0.1, 0]))
    qb.save(saved, design.system)
    assert main(["export", saved, code]) == 2 and "holds a model" in capsys.readouterr().err
