"""The commands trap and simulate."""

import csv
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

import qbtoolbox as qb

LORENZ = "x' = 10*(y - x); y' = x*(28 - z) - y; z' = x*y - 8/3*z"


def test_a_trap_is_saved_drawn_and_checked(run):
    Path("lorenz.txt").write_text(LORENZ)
    outputs = "--out", "trap.h5", "--plot", "trap.png", "--states", "x,z"
    record = run("trap", "lorenz.txt", *outputs, "--contains", "x=1e3", "--json")
    assert record["attracts_all"] and record["width"] is None and Path("trap.png").exists()
    assert (record["contains"][0]["inside"], record["contains"][0]["attracted"]) == (False, True)
    assert "every state, however far" in run("verify", "trap.h5", "--exact")
    with h5py.File("trap.h5", "r+") as file:
        file["P"][...] = file["P"][()] / 2
    assert "not proved" in run("verify", "trap.h5", code=1)
    assert "edited" in run("simulate", "trap.h5", "--x0", "1,1,1", code=2)


def test_a_forcing_named_e_is_no_mass_matrix(run):
    scipy.io.savemat("model.mat", {"A": -2.0, "H": 1.0, "E": 4.0})
    record = run("trap", "model.mat", "--forcing", "E", "--max-forcing", "--json")
    assert 0.24 < record["amplitude"] < 0.25  # -2 x + x^2 + 4 w has no rest past w = 1/4
    assert "not as a mass matrix" in record["model"]["notes"][0]
    record = run("trap", "model.mat", "--forcing", "E", "--amplitude", 0.1, "--json")
    assert (record["forcing"], record["amplitude"]) == ([[0.4]], 1)
    assert record["extent"][0][1] > 1 - 0.6**0.5


def test_a_saved_design_is_a_closed_loop(run, three_state_region):
    qb.save("design.mat", design := three_state_region)
    record = run("trap", "design.mat", "--forcing", "x1,x3", "--amplitude", 0.01, "--json")
    assert record["K"] == design.K.tolist()
    assert record["forcing"] == [[0.01, 0], [0, 0], [0, 0.01]]
    text = run("simulate", "design.mat", "--x0", "-0.1,0,0", "--csv", "x.csv", "--plot", "x.png")
    assert "returned to the equilibrium" in text and "inside" in text and Path("x.png").exists()
    header, *rows = csv.reader(Path("x.csv").read_text().splitlines())
    table = np.array(rows, float)
    assert header == ["t", "x1", "x2", "x3", "u1", "u2"]
    np.testing.assert_allclose(table[:, 4:], design.control(table[:, 1:4]), atol=1e-14)


def test_simulate_follows_the_equations(run):
    Path("cubic.txt").write_text("x' = -x^3 + k*x")
    record = run("simulate", "cubic.txt", "--set", "k=0", "--x0", "x=2", "--time", 3, "--json")
    assert record["x"][-1] == pytest.approx([0.4]) and record["names"] == ["x"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["trap", "two_state", "--max-forcing", "--width", 3], "takes no"),
        (["trap", "two_state", "--width", 0.5], "--width must"),
        (["trap", "two_state", "--forcing", "E"], "The states are x1, x2"),
        (["simulate", "two_state", "--x0", "1"], "needs 2 numbers"),
        (["simulate", "two_state", "--x0", "1,1", "--time", 0], "--time must"),
    ],
)
def test_mistakes(run, arguments, message):
    assert message in run(*arguments, code=2)
