"""The examples, the manual's code and the benchmarks run, and give what they promise."""

import csv
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import qbtoolbox as qb
from tests.helpers import ROOT


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


def script(name):
    return runpy.run_path(str(ROOT / "benchmarks" / name))


def code_of(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def study(*arguments):
    command = [sys.executable, ROOT / "benchmarks" / "timing_study.py", "--out", "out", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    with Path("out/timings.csv").open(encoding="utf-8") as file:
        return done.stdout, list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("name", "figure"),
    [("two_states", "8.33465"), ("shear_flow", "1.2564"), ("three_states", "1.64549")],
)
@pytest.mark.usefixtures("brief")
def test_examples(name, figure, capsys):
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    assert figure in capsys.readouterr().out and Path(f"{name}.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/library.md",
        "docs/larger-regions.md",
        "docs/basins.md",
        "docs/sectors.md",
        "docs/questions.md",
        "docs/feedback.md",
        "docs/flows.md",
        "docs/export.md",
        "docs/porting.md",
        "docs/assumptions.md",
    ],
)
def test_the_manuals_code_runs(page):
    shutil.copytree(ROOT / "data", "data")
    names = {}
    exec("\n".join(code_of(page)), names)
    assert names["qb"].verify(names.get("region") or names["design"])


@pytest.mark.parametrize("name", ["pendulum", "observer"])
@pytest.mark.usefixtures("brief")
def test_the_feedback_examples(name):
    names = runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    assert qb.verify(names["design"]) and Path(f"{name}.png").stat().st_size > 10_000
    assert qb.simulate(names["design"], names["x0"]).outcome == "converged"


def test_the_manuals_models_are_read():
    pytest.importorskip("control")
    names = {"qb": qb}
    exec("\n".join(code_of("docs/equations.md")[:2] + code_of("docs/functions.md")), names)
    assert names["arm"].n == 4 and names["model"].center == pytest.approx([1.5625, 0.5])
    assert names["other"].center == pytest.approx([0.5])


def test_the_tutorial_prints_and_draws_what_it_shows(capsys):
    shutil.copytree(ROOT / "data", "data")
    exec("\n".join(code_of("docs/tutorial.md")), {})
    page = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    shown = re.findall(r"```text\n([^$].*?)```", page, re.DOTALL)
    printed, expected = (
        re.split(r"(\d\.\de-\d+)", text) for text in (capsys.readouterr().out, "".join(shown))
    )
    assert printed[::2] == expected[::2]
    assert np.array(printed[1::2], float) == pytest.approx(np.array(expected[1::2], float), 0.03)
    region = qb.load("laminar.mat")
    assert qb.verify(region) and region.radius > float(re.search(r"norm below (\S+)", page)[1])
    pictures = re.findall(r"\(pictures/(.*?)\)", page)
    assert {path.name for path in Path().glob("*.png")} == set(pictures[:3])
    assert all((ROOT / "docs" / "pictures" / name).exists() for name in pictures)


@pytest.mark.parametrize("package", ["opinf", "pysindy"])
@pytest.mark.usefixtures("brief")
def test_a_recipe_gives_the_learned_model(package):
    pytest.importorskip(package)
    (code,) = (block for block in code_of("docs/recipes.md") if f"import {package}" in block)
    names = {}
    exec(code, names)
    learned, system = names["learned"], names["system"]
    x = np.linspace(0.3, -0.7, system.n)
    own = learned.rhs(0, x) if package == "opinf" else learned.predict(x[None])[0]
    assert system.rhs(x) == pytest.approx(np.asarray(own)) and qb.verify(names["region"])


def test_the_papers_figures(capsys):
    script("paper_figures.py")["main"](Path("out"), quick=True)
    out = capsys.readouterr().out
    for paper, ours in ("8.3347", "8.3346"), ("12.8340", "12.83"), ("15.9825", "15.98"):
        assert re.search(rf"{paper} +{ours}", out)
    assert len(list(Path("out").glob("*.png"))) == 3


def test_stabilising_the_unstable_chain(capsys):
    script("stabilize_large.py")["main"](30, None)
    assert "converged, " * 4 + "converged" in capsys.readouterr().out.splitlines()[-1]


def test_the_study_records_results_and_time_outs_and_resumes():
    own = "--model", str(ROOT / "data" / "two_state.h5"), "--families", "--methods", "structured"
    _, (first,) = study(*own)
    assert first["status"] == "ok" and float(first["trace"]) == pytest.approx(8.33465, rel=1e-3)
    assert first["unknowns"] == "3" and "numpy" in first["versions"]
    assert study(*own)[1] == [first]
    slow = "--families", "chain", "--sizes", "60", "80", "--methods", "cvxopt", "--time-cap", "0.2"
    assert [row["status"] for row in study(*slow)[1]] == ["ok", "timed out", "skipped"]
    assert Path("out/timings.png").exists()
