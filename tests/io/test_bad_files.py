import h5py
import numpy as np
import pytest

import qbtoolbox as qb
from tests.io.writers import SYSTEM, A, H, hdf5, mat, npz


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"A = [1 2; 3 4];\n" * 20, "is not a MATLAB"),
        (b"# Created by Octave 7.3.0\n# name: A\n# type: scalar\n-1\n", "save -v7"),
    ],
)
def test_files_that_hold_no_model(content, message, tmp_path):
    (tmp_path / "model.mat").write_bytes(content)
    with pytest.raises(qb.InputError, match=message):
        qb.load(tmp_path / "model.mat")


def test_missing_files_and_directories(tmp_path):
    with pytest.raises(qb.InputError, match="does not exist"):
        qb.load(tmp_path / "absent.mat")
    with pytest.raises(qb.InputError, match="is a directory"):
        qb.load(tmp_path)


@pytest.mark.parametrize("kind", ["mat", "mat73", "hdf5", "npz", "v4"])
def test_a_truncated_file_is_never_read_as_a_smaller_model(kind, tmp_path):
    if kind == "npz":
        path = npz(tmp_path, {"A": A, "H": H})
    elif kind == "v4":
        path = mat(tmp_path, {"A": A, "H": H}, format="4")
    else:
        qb.save(path := tmp_path / "model", SYSTEM, format=kind)
    whole = path.read_bytes()
    for length in range(1, len(whole), len(whole) // 60):
        path.write_bytes(whole[:length])
        with pytest.raises(qb.InputError):
            qb.load(path)


@pytest.mark.parametrize("write", [mat, hdf5, npz])
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"A": A + 1j}, "A has complex"),
        ({"H": H * np.nan}, "H contains NaN"),
        ({"H": H[:, :5]}, "no quadratic term for 3 states"),
        ({"A": A[:2]}, "square"),
    ],
)
def test_bad_data(write, changes, message, tmp_path):
    with pytest.raises(qb.InputError, match=message):
        qb.load(write(tmp_path, {"A": A, "H": H} | changes))


@pytest.mark.parametrize(
    ("n", "message"), [(10**6, "past the limit of 10000"), (900, "declared as")]
)
def test_declared_sizes_are_refused_before_they_are_read(n, message, tmp_path):
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        file.create_dataset("A", (n, n), float, chunks=True)
        file.create_dataset("H", (n, n * n), float, chunks=True)
    with pytest.raises(qb.InputError, match=message):
        qb.load(tmp_path / "huge.h5")


@pytest.mark.parametrize("kind", ["link", "soft link to a link", "virtual", "raw"])
def test_data_outside_the_file_are_not_followed(kind, tmp_path):
    other = str(hdf5(tmp_path, {"H": H}))
    H.tofile(tmp_path / "raw")
    with h5py.File(tmp_path / "linked.h5", "w") as file:
        file["A"] = A
        if kind == "link":
            file["H"] = h5py.ExternalLink(other, "/H")
        elif kind == "virtual":
            layout = h5py.VirtualLayout(H.shape, float)
            layout[:] = h5py.VirtualSource(other, "H", H.shape)
            file.create_virtual_dataset("H", layout)
        elif kind == "raw":
            file.create_dataset("H", H.shape, float, external=str(tmp_path / "raw"))
        else:
            file["away"], file["H"] = h5py.ExternalLink(other, "/"), h5py.SoftLink("/away/H")
    with pytest.raises(qb.InputError, match="H must be a numeric matrix, but it is a link"):
        qb.load(tmp_path / "linked.h5", axes="c")


def test_pickles_are_never_opened(tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    trap = np.array([Trap()], object)
    assert qb.load(npz(tmp_path, {"A": A, "H": H, "notes": trap})).n == 3
    with pytest.raises(qb.InputError, match="pickled"):
        qb.load(npz(tmp_path, {"A": A, "H": trap}))
    assert not (tmp_path / "ran").exists()
