"""roa and stabilize, where they give the best region."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io

import qbtoolbox as qb
from qbtoolbox.cli import paper
from qbtoolbox.lmi.optimiser import Optimiser
from qbtoolbox.search import schedule
from tests.helpers import ROOT
from tests.io.writers import mat

pytestmark = pytest.mark.filterwarnings("ignore::qbtoolbox.QBWarning")

SWING, TWO = ROOT / "data" / "swing.txt", ROOT / "data" / "two_state.mat"
SIR = "guess S = 1; S' = -S*I + R; I' = S*I - 2*I; R' = 2*I - R"


@pytest.fixture(autouse=True)
def with_little_work(monkeypatch):
    """These tests are of what is reported. How large the regions get is tested elsewhere."""
    monkeypatch.setattr(schedule, "evaluations", lambda loop: 80)


def written(text, name="model.txt"):
    Path(name).write_text(text, encoding="utf-8")
    return name


def test_the_best_region_is_reported_saved_and_asked(run):
    asked = "--contains", "1,1", "--contains", "-9,3"
    record = run("roa", TWO, "--eps", 0.3, "--out-best", "best.h5", *asked, "--json")
    best, region = record["best"], qb.load("best.h5")
    assert best["P"] == region.P.tolist() and best["extent"] == region.extent.tolist()
    assert best["mean_radius"] >= record["enlarged"]["mean_radius"]
    assert best["ratio"] == pytest.approx(best["mean_radius"] / record["mean_radius"])
    assert region.level([best["alone"][0][1], 0]) == pytest.approx(1)
    assert [answer["inside"] for answer in record["contains"]] == [True, False]
    scipy.io.savemat("starts.mat", {"X": [[1, -9, 0], [1, 3, 0]]})
    again = run("verify", "best.h5", "--contains", "starts.mat:X", "--contains", "x2=9", "--json")
    assert [answer["inside"] for answer in again["contains"]] == [True, False, True, False]


def test_the_best_region_stands_in_when_the_lmi_fails(run, monkeypatch):
    def fail(*_):
        raise qb.SolverError("It broke down.")

    keys = run("roa", TWO, "--eps", 0.3, "--no-enlarge", "--json").keys()
    monkeypatch.setattr(Optimiser, "region", fail)
    record = run("roa", TWO, "--out", "region.mat", "--json")
    assert record.keys() == keys and record["P"] is None and record["best"]["ratio"] is None
    assert record["paper_message"] == "It broke down."
    assert qb.load("region.mat").mean_radius == record["best"]["mean_radius"]
    for insisting in ("--eps", 0.3), ("--solver", "cvxopt"):
        assert "It broke down." in run("roa", TWO, *insisting, code=4)


def test_a_large_model_gets_only_what_was_asked_for(run, monkeypatch):
    monkeypatch.setattr(paper, "LARGEST_BY_DEFAULT", 1)
    assert "only with --out-best" in run("roa", TWO, "--eps", 0.3)
    text = run("roa", TWO)
    assert "Best region" in text and "solved only with --out" in text


def test_the_command_gives_what_the_library_gives(run):
    best = run("roa", TWO, "--eps", 0.3, "--reshape", "--json")["best"]
    assert best["P"] == qb.best_region(qb.load(TWO)).P.tolist()


def test_a_lifted_model_from_its_file_to_a_check(run):
    outputs = "--out", "swing.mat", "--plot", "swing.png", "--states", "w,a"
    text = run("roa", SWING, "--set", "power=0.4", "--degree", 2, *outputs)
    assert "measured along rays" in text and "modulo 2 pi" in text
    assert "cannot serve a lifted model" in text and "swing.mat (the best region)" in text
    record = run("verify", "swing.mat", "--exact", "--json")
    assert record["center"][0] == pytest.approx(np.arcsin(0.4)) and record["names"] == ["a", "w"]
    assert record["measured"] and record["P"] is record["trace"] is None
    assert "has no P" in run("verify", TWO, "--P", "swing.mat", code=2)


def test_a_shape_bounds_and_states_to_include(run):
    question = "--shape", "x1=1,x2=2", "--bounds", "x2=:3", "--out", "best.h5", "--json"
    record = run("roa", TWO, *question, "--include", "1,1")
    best, region = record["best"], qb.load("best.h5")
    assert "cannot serve bounds" in record["paper_message"] and record["include"][0]["inside"]
    assert best["inscribed"] == region.inscribed(np.diag([1, 0.25])) == pytest.approx(2.25, 0.01)
    assert best["bounds"] == [[None, None], [None, 3]] and best["extent"][1][1] <= 3
    text = run("verify", "best.h5", "--shape", "1,1")
    assert "kept within" in text and "-inf to 3" in text and "inscribed 5." in text
    assert "nothing is proved" in run("roa", TWO, "--eps", 0.3, "--include", "9,9", code=1)


def test_degree_4(run):
    best = run("roa", TWO, "--eps", 0.3, "--degree", 4, "--json")["best"]
    assert best["degree"] == 4 and best["measured"]


@pytest.mark.parametrize("declared", [(), ("--constraint", "S + I + R = 1")])
def test_a_conservation_law(run, declared):
    text = run("roa", written(SIR), *declared, "--contains", "I=0.001")
    assert "surface S + I + R = 1" in text and "off the surface" in text
    assert "It cannot serve a model" in text


def test_the_printed_law_is_the_design(run):
    plant = "guess θ = 3; θ' = ω; ω' = -sin(θ) + τ"
    request = "--input-bounds", "-0.4:1", "--operating-input", 0.1, "--decay", 0.2
    text = run("stabilize", written(f"input τ; {plant}"), *request, "--out-best", "design.mat")
    design, law = qb.load("design.mat"), text[text.index("τ = ") : text.index("  slowest pole")]
    assert design.input_peak <= 0.5 and "nearer bound decides" in text
    loop, x = qb.from_equations(f"{plant}\n{law}"), np.array([0.2, -0.1])
    u = design.control(design.center + x) - 0.1
    np.testing.assert_allclose(loop.rhs(x), design.system.rhs(x, u), atol=1e-4)


@pytest.mark.parametrize("outputs", ["C", "1", "x1", "model.mat:C"])
def test_outputs(run, tmp_path, outputs):
    plant = {"A": [[0.0, 1], [1, 0]], "H": [[0.0, 0, 0, 0], [1, 0, 0, 0]], "B": [[0.0], [1]]}
    scipy.io.savemat("model.mat", plant | {"C": [[1.0, 0]]})
    record = run("stabilize", "model.mat", "--outputs", outputs, "--input-limit", 1, "--json")
    assert record["best"]["outputs"] == [[1, 0]] and np.shape(record["best"]["L"]) == (2, 1)
    assert record["K"] is None and bool(record["model"]["notes"]) == ("C" not in outputs)


@pytest.mark.parametrize(
    "model", [{"A_inviscid": 0.0, "A_viscous": -4.0, "H": 1.0}, "nu = 1/Re; x' = -4*nu*x + x^2"]
)
def test_a_range(run, tmp_path, model):
    path = mat(tmp_path, model) if isinstance(model, dict) else written(model)
    best = run("roa", path, "--range", "Re=1:2", "--out-best", "range.mat", "--json")["best"]
    assert best["systems"] == 2 and 1.99 < best["radius"] < 2
    assert "every Re from 1 to 2" in run("verify", "range.mat")
    assert run("roa", "range.mat", "--json")["best"]["radius"] < 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["roa", "curved.txt", "--range", "k=1:2"], "all affine in k"),
        (["roa", "moehlis", "--range", "Lx=1:2"], "prove nothing about a curve"),
        (["roa", "two_state", "--range", "Re=1:2"], "prove nothing about a curve"),
        (["roa", TWO, "--range", "Re=1:2"], "no parameter of this file"),
        (["roa", "moehlis", "--range", "Re=1:2", "--set", "Re=3"], "given twice"),
        (["roa", "curved.txt", "--set", "g=1"], "They have k"),
        (["roa", TWO, "--set", "g=1"], "no parameter of this file"),
        (["roa", SWING, "--eps", 1], "cannot serve a lifted model"),
        (["roa", TWO, "--no-enlarge", "--degree", 4], "cannot go with"),
        (["roa", TWO, "--no-enlarge", "--include", "1,1"], "cannot go with"),
        (["roa", SWING, "--degree", 3], "--degree must"),
        (["roa", SWING, "--effort", 0], "--effort must"),
        (["roa", SWING, "--bounds", "w=1:2"], "must hold the equilibrium"),
        (["roa", SWING, "--bounds", "w=-1:2,-1:1"], "must name every state"),
        (["roa", SWING, "--shape", "a=1,a=2"], "twice"),
        (["roa", SWING, "--shape", "a=1,b=2"], "'b'"),
        (["roa", TWO, "--contains", "1,2,3"], "needs 2 numbers"),
        (["roa", TWO, "--contains", "y=1"], "The states are x1, x2"),
        (["stabilize", "three_state", "--outputs", "4"], "The states are"),
        (["stabilize", "three_state", "--input-bounds", "0:1"], "strictly inside"),
        (["verify", SWING], "has no matrix P"),
        (["convert", SWING, "swing.dat-s", "--eps", 1], "cannot serve a lifted model"),
    ],
)
def test_mistakes(run, arguments, message):
    written("k = 1; x' = -k^2*x + x^2", "curved.txt")
    assert message in run(*arguments, code=2)
    assert [path.name for path in Path().iterdir()] == ["curved.txt"]


@pytest.mark.parametrize("model", ["x' = k*x + x^3", "x' = k*x + x^2; y' = -k*x - x^2"])
def test_a_sweep_that_the_lmi_cannot_serve(run, model):
    outputs = "--out", "sweep.mat", "--csv", "table.csv", "--plot", "sweep.png"
    record = run("sweep", written(f"k = 0; {model}"), "--over", "k=-1,1,-4", *outputs, "--json")
    assert [point["status"] for point in record["points"]] == ["solved", "infeasible", "solved"]
    first, _, last = qb.load("sweep.mat").regions
    assert first.radius < last.radius == record["best"]["radius"]
    assert "nan" not in Path("table.csv").read_text()
    assert "no eps to sweep" in run("sweep", SWING, code=2)


def test_a_sweep_over_a_models_own_eps_that_starts_with_no_equilibrium(run):
    model = written("eps = 1; guess x = -1; x' = x^2 - eps")
    points = run("sweep", model, "--over", "eps=-1,4", "--eps", 1, "--json")["points"]
    found = [(point["model_eps"], point["eps"], point["status"]) for point in points]
    assert found == [(-1, None, "failed"), (4, 1, "solved")]


def test_an_unstable_model_with_no_input_is_pointed_to_trap(run):
    assert "qbtoolbox trap" in run("roa", written("x' = x - x^2"), code=3)


def test_info_and_convert_keep_names_and_the_lifting(run):
    run("convert", SWING, "swing.h5")
    for text in run("info", SWING), run("info", "swing.h5"):
        assert "new states: sin(a), cos(a)" in text and "w' = -[sin(a)] - 0.2 w" in text
    assert "Line 1" in run("info", written("x' = -x +* 2"), code=2)
