"""Files that MATLAB and other people's programs wrote."""

import tracemalloc

import numpy as np
import pytest

import qbtoolbox as qb
from qbtoolbox.cli import main
from qbtoolbox.io import formats
from tests.helpers import assert_same_system, dense


def decoded(path):
    with formats.opened(path) as contents:
        return {
            name: (v.kind, dense(v.read()) if v.numeric or v.kind == "text" else v.shape)
            for name, v in contents.variables.items()
            if "(" not in name and v.kind != "struct array"
        }


@pytest.mark.parametrize("name", ["array", "cell", "complex", "sparse", "struct"])
def test_v7_and_v73_twins_decode_alike(name, external):
    old, new = (
        decoded(external / "mat-jl" / version / f"{name}.mat") for version in ("v7", "v7.3")
    )
    assert old
    np.testing.assert_equal(new, old)


def test_known_values_in_v73(external):
    folder = external / "mat-jl" / "v7.3"
    assert decoded(folder / "array.mat")["a2x2"][1].tolist() == [[1, 3], [4, 2]]
    sparse = decoded(folder / "sparse.mat")
    assert sparse["sparse_random"][1].tolist() == [[0, 6, 0], [8, 0, 1], [0, 0, 9]]
    assert sparse["sparse_zeros"][1].shape == (20, 20)
    for name in ("empty_cells", "empty_struct_arrays", "logical"):
        assert main(["info", str(folder / f"{name}.mat")]) == 0


def test_valleyqc_b_is_never_an_input(external):
    path = external / "valleyqc" / "ROA_3State.mat"
    for options in ({}, {"H": "model.Qhats", "H_layout": "equation-last"}):
        with pytest.raises(qb.InputError):
            qb.load(path, **options)
    system = qb.load(path, H="model.Qhats", H_layout="equation-last", ignore=["B"])
    assert_same_system(system, qb.models.liao_three_state())
    with pytest.raises(qb.InputError):
        qb.load(external / "valleyqc" / "ROA_2State.mat")


def test_the_cylinder_wake(external):
    with pytest.raises(qb.InfeasibleError, match=r"0\.04377"):
        qb.estimate_roa(qb.load(external / "pysindy" / "galerkin3.mat"))


def test_the_cavity_is_refused_with_the_reason_and_stays_sparse(external, capsys):
    path = external / "nse" / "drivencavity__mats_NV722_Re1.mat"
    with pytest.raises(qb.InputError, match=r"(?s)(?=.*mass matrix)(?=.*constraint)"):
        qb.load(path)
    tracemalloc.start()
    main(["info", str(path)])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "722 x 521284" in capsys.readouterr().out and peak < 2e8
