import numpy as np
import pytest
import scipy.sparse as sp

import qbtoolbox as qb
from qbtoolbox.cli import main
from tests.helpers import assert_same_system
from tests.io.writers import LOWER, SYSTEM, TENSOR, UPPER, A, B, D, H, cell, hdf5, mat, npz, opinf

BLOCKS = np.hsplit(H, 3)
BASE = {"A": A, "H": H, "B": B, "D": cell(D)}
OPEN_LOOP = qb.QBSystem(A, H)


def variables(changes):
    return {name: value for name, value in (BASE | changes).items() if value is not None}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"A": sp.csc_matrix(A), "H": sp.csc_matrix(H), "D": cell([*map(sp.csc_matrix, D)])},
        {"H": cell(BLOCKS)},
        {"H": None, "H1": BLOCKS[0], "H2": BLOCKS[1], "H3": BLOCKS[2]},
        {"H1": BLOCKS[0], "H2": BLOCKS[1], "H3": BLOCKS[2]},
        {"D": None, "D1": D[0], "D2": D[1]},
        {"D": np.moveaxis(D, 0, -1)},
        {"title": "a model", "n": 3, "t": np.arange(50.0), "opts": {"tol": 1e-6}, "E": []},
    ],
)
@pytest.mark.parametrize("nested", [False, True])
def test_what_can_be_read_one_way_needs_no_option(changes, nested, tmp_path):
    contents = variables(changes)
    assert_same_system(qb.load(mat(tmp_path, {"sys": contents} if nested else contents)), SYSTEM)


@pytest.mark.parametrize(
    ("changes", "option", "other"),
    [
        ({"H": TENSOR}, {"H_layout": "equation-first"}, "equation-last"),
        ({"H": np.moveaxis(TENSOR, 0, -1)}, {"H_layout": "equation-last"}, "equation-first"),
        ({"H": cell(TENSOR)}, {"H_layout": "equation-last"}, "equation-first"),
        ({"H": LOWER}, {"H_layout": "lower"}, "upper"),
        ({"H": sp.csc_matrix(UPPER)}, {"H_layout": "upper"}, "lower"),
        ({"D": np.hstack(D)}, {"D_layout": "kron-u-x"}, "kron-x-u"),
        ({"D": np.moveaxis(D, 0, -1).reshape(3, 6)}, {"D_layout": "kron-x-u"}, "kron-u-x"),
    ],
)
def test_an_ambiguous_layout_is_refused_with_the_option_for_each(changes, option, other, tmp_path):
    path, ((name, value),) = mat(tmp_path, variables(changes)), option.items()
    with pytest.raises(qb.InputError) as error:
        qb.load(path)
    for reading in (value, other):
        assert f'{name}="{reading}" or --{name.replace("_", "-")} {reading}' in str(error.value)
    assert_same_system(qb.load(path, **option), SYSTEM)


def test_a_cube_of_bilinear_terms_from_python_is_ambiguous(tmp_path):
    cube = np.arange(27.0).reshape(3, 3, 3)
    path = npz(tmp_path, {"A": A, "H": H, "D": cube})
    with pytest.raises(qb.InputError, match="input-first"):
        qb.load(path)
    np.testing.assert_array_equal(qb.load(path, D_layout="input-first").D, cube)


def test_small_storage_types_empty_terms_and_a_row_for_b(tmp_path):
    contents = {
        "A": np.array([[-100, 1], [0, -2]], np.int8),
        "H": np.array([[0, 255, 255, 0], [0, 0, 0, 1]], np.uint8),
        "B": np.array([[True, False]]),
        "D": np.zeros((0, 0)),
    }
    expected = qb.QBSystem([[100, -1], [0, 2]], -contents["H"].astype(float), [1, 0])
    assert_same_system(qb.load(mat(tmp_path, contents), A="-A", H="-H"), expected)


def test_a_sparse_logical_h_is_judged_by_what_it_stores(tmp_path):
    logical = sp.csc_matrix(([True], ([3], [0])), shape=(600, 600**2))
    assert qb.load(mat(tmp_path, {"A": -sp.eye(600), "H": logical})).H[3, 0] == 1


def test_formats_are_told_by_content(tmp_path):
    contents = {"A": A, "H": H}
    files = [
        lambda: mat(tmp_path, contents, format="4"),
        lambda: mat(tmp_path, contents | {"H": sp.csc_matrix(H)}, format="4"),
        lambda: mat(tmp_path, contents, do_compression=True),
        lambda: hdf5(tmp_path, contents),
        lambda: hdf5(tmp_path, {"runs/best/A": A, "runs/best/H": H}),
        lambda: npz(tmp_path, contents),
    ]
    for write in files:
        assert_same_system(qb.load(write().replace(tmp_path / "modèle réduit.txt")), OPEN_LOOP)


def test_the_reversed_axes_of_matlabs_h5write(tmp_path):
    with pytest.warns(qb.QBWarning, match="reversed"):
        system = qb.load(
            hdf5(tmp_path, {"A": A.T, "H": H.T, "B": B.T, "D": np.moveaxis(D, 0, -1).T})
        )
    assert_same_system(system, SYSTEM)
    path = hdf5(tmp_path, {"A": A.T})
    with pytest.raises(qb.InputError, match="--axes matlab"):
        qb.load(path)
    np.testing.assert_array_equal(qb.load(path, axes="matlab").A, A)


def test_pysindy(tmp_path):
    assert_same_system(qb.load(mat(tmp_path, {"L": A, "Q": TENSOR})), OPEN_LOOP)


def test_opinf_operators_in_any_order_and_repeated(tmp_path):
    operators = [
        ("StateInputOperator", np.hstack(D)),
        ("LinearOperator", A / 4),
        ("QuadraticOperator", LOWER),
        ("InputOperator", B),
        ("LinearOperator", 3 * A / 4),
    ]
    assert_same_system(qb.load(opinf(tmp_path, operators)), SYSTEM)
    assert qb.load(opinf(tmp_path, operators), discrete=True).discrete
    with pytest.raises(qb.InputError, match="CubicOperator"):
        qb.load(opinf(tmp_path, [*operators, ("CubicOperator", np.ones((3, 10)))]))


def test_an_opinf_model_that_looks_like_a_map_needs_its_time_base(tmp_path, capsys):
    path = opinf(tmp_path, [("LinearOperator", 0.9 * np.eye(3)), ("QuadraticOperator", LOWER)])
    with pytest.raises(qb.InputError, match=r"(?s)--discrete.*--no-discrete"):
        qb.load(path)
    assert qb.load(path, discrete=True).discrete and not qb.load(path, discrete=False).discrete
    assert main(["info", str(path), "--no-discrete"]) == 0
    assert "continuous time\n" in capsys.readouterr().out


@pytest.mark.parametrize("storage", [np.asarray, sp.csc_matrix])
def test_a_mass_matrix_is_folded_in_and_the_user_told(storage, tmp_path):
    E = np.array([[2, 1, 0], [0, 3, 0], [1, 0, 1.0]])
    contents = {"E": E, "A": E @ A, "H": storage(E @ H), "B": E @ B, "D": cell(E @ D)}
    with pytest.warns(qb.QBWarning, match="mass matrix"):
        assert_same_system(qb.load(mat(tmp_path, contents)), SYSTEM)
    with pytest.raises(qb.InputError, match="singular"):
        qb.load(mat(tmp_path, contents | {"E": np.diag([1, 1, 0])}))


@pytest.mark.parametrize(("guess", "center"), [(None, 1), ([5], 3)])
def test_a_constant_term_shifts_to_the_equilibrium_near_the_guess(guess, center, tmp_path):
    path = mat(tmp_path, {"A": -4.0, "H": 1.0, "c": 3.0})
    with pytest.warns(qb.QBWarning, match=rf"shifted to the equilibrium \[{center}"):
        system = qb.load(path, constant="c", guess=guess)
    assert_same_system(system, qb.QBSystem(2 * center - 4, 1, center=[center]))


def test_a_constant_term_with_no_equilibrium(tmp_path):
    with pytest.raises(qb.InputError, match="No equilibrium"):
        qb.load(mat(tmp_path, {"A": -1.0, "H": 1.0, "constant": 3.0}))


@pytest.mark.parametrize(
    ("name", "value", "meaning"),
    [
        ("M", np.eye(3), "mass matrix"),
        ("J", np.ones((1, 3)), "constraint"),
        ("G", np.ones((3, 27)), "cubic"),
        ("N", np.hstack(D), "bilinear .*or quadratic"),
        ("c", np.ones((3, 1)), "constant term"),
        ("c", np.ones(3), "constant term"),
        ("A2", np.eye(3), "further linear term"),
    ],
)
def test_what_looks_like_part_of_the_model_stops_the_load(name, value, meaning, tmp_path):
    path = mat(tmp_path, {"A": A, "H": H, name: value})
    with pytest.raises(qb.InputError, match=f"(?s){meaning}.*--ignore {name}"):
        qb.load(path)
    assert_same_system(qb.load(path, ignore=[name]), OPEN_LOOP)


def test_a_quadratic_term_by_another_name_is_not_dropped(tmp_path):
    path = mat(tmp_path, {"A": A, "F": UPPER})
    with pytest.raises(qb.InputError, match="--H F"):
        qb.load(path)
    assert_same_system(qb.load(path, H="F", H_layout="upper"), OPEN_LOOP)


def test_two_models_in_one_file(tmp_path):
    path = mat(tmp_path, {"full": {"A": -np.eye(4)}, "rom": {"A": A, "H": H}})
    with pytest.raises(qb.InputError, match="--struct rom"):
        qb.load(path)
    assert_same_system(qb.load(path, struct="rom"), OPEN_LOOP)
    assert_same_system(qb.load(path, A="rom.A", H="rom.H"), OPEN_LOOP)


def test_sums_and_transposes_of_variables(tmp_path):
    path = mat(tmp_path, {"K": -A - np.eye(3), "shift": np.eye(3), "quad": H.T})
    assert_same_system(qb.load(path, A="-K-shift", H="quad'"), OPEN_LOOP)
