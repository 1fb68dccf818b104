import numpy as np
import pytest

import qbtoolbox as qb
from qbtoolbox.io import files, formats
from qbtoolbox.io.options import Options
from tests.io.writers import A, H, mat

pytestmark = pytest.mark.filterwarnings("ignore::qbtoolbox.QBWarning")

TEXT = "# name: θ\nA = 2; Re = 4; k = 1\ninput u\nθ' = -A*θ + k*θ^2/Re + u\n"


@pytest.fixture
def path(tmp_path):
    (tmp_path / "model.txt").write_text(TEXT, encoding="utf-8")
    return tmp_path / "model.txt"


@pytest.mark.parametrize("name", ["model.txt", "MODEL.M", "model.ode", "model"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_any_name_and_encoding(name, encoding, tmp_path):
    (tmp_path / name).write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    model = qb.load(tmp_path / name)
    assert (model.names, model.A.item(), model.H.item()) == (("θ",), -2, 0.25)


def test_text_that_starts_as_a_zip_file_does(tmp_path):
    (tmp_path / "dose.txt").write_text("PK = 3\nc' = -PK*c")
    assert qb.load(tmp_path / "dose.txt").A.item() == -3


def test_parameters_and_the_operating_point(path):
    model = qb.load(path, A=4, Re=2, k=2, guess=[5], operating_input=[3])
    np.testing.assert_allclose([*model.center, *model.input_center, *model.A[0]], [3, 3, 2])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"H_layout": "kron"}, "holds equations"),
        ({"discrete": True}, "differential equations"),
        ({"guess": "x0"}, "as numbers"),
        ({"q": 1}, "q"),
    ],
)
def test_options_that_do_not_apply(path, options, message):
    with pytest.raises(qb.InputError, match=message):
        qb.load(path, **options)


def test_parameters_of_matrices(tmp_path):
    path = mat(tmp_path, {"A": A, "H": H, "G": np.triu(A), "nu": 4.0})
    model = qb.load(path, A="A/nu - 2.5e-1*k*G' + G/10", H="H*k", k=3)
    np.testing.assert_allclose(model.A, A / 4 - 0.75 * np.triu(A).T + np.triu(A) / 10)
    np.testing.assert_allclose(model.H, 3 * qb.QBSystem(A, H).H)
    np.testing.assert_allclose(qb.load(path, A="nu*A", nu=2, ignore="G").A, 2 * A)
    for options, cause in [
        ({"gues": 1}, "gues is no option"),
        ({"Re": 1}, "no parameter"),
        ({"A": "A/k"}, "k=1.5"),
        ({"A": "A/k", "k": 0}, "zero"),
        ({"A": "A*G"}, "one number"),
        ({"A": "2/A"}, "no variable"),
    ]:
        with pytest.raises(qb.InputError, match=cause):
            qb.load(path, ignore="G", **options)


@pytest.mark.parametrize(
    ("options", "affine"),
    [
        ({"A": "A+k*A", "H": "H*k"}, {"k": 1}),
        ({"A": "A+A/k"}, {"k": -1}),
        ({"A": "A/k", "H": "H*k"}, {}),
        ({"A": "A*k*k"}, {}),
        ({"A": "A*k", "E": "A*k"}, {}),
    ],
)
def test_which_parameters_of_matrices_may_have_a_range(tmp_path, options, affine):
    with formats.opened(mat(tmp_path, {"A": A, "H": H})) as contents:
        assert files.read(contents, Options(**options, parameters={"k": 2})).affine == affine
