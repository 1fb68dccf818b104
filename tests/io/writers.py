"""Files as other programs write them, made without the toolbox's own writers."""

import h5py
import numpy as np
import scipy.io

from tests.helpers import random_system

# Three states and two inputs, since the orders of the layouts agree on anything smaller.
SYSTEM = random_system(0, 3, 2)
A, H, B, D = SYSTEM.A, SYSTEM.H, SYSTEM.B, SYSTEM.D
TENSOR = H.reshape(3, 3, 3)


def cell(items):
    array = np.empty(len(items), object)
    array[:] = list(items)
    return array


def compressed(pairs):
    return np.column_stack([TENSOR[:, i, j] * (1 if i == j else 2) for i, j in pairs])


LOWER = compressed([(0, 0), (1, 0), (1, 1), (2, 0), (2, 1), (2, 2)])
UPPER = compressed([(0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2)])


def mat(folder, variables, **options):
    scipy.io.savemat(folder / "model.mat", variables, **options)
    return folder / "model.mat"


def hdf5(folder, variables):
    with h5py.File(folder / "model.h5", "w") as file:
        file.update(variables)
    return folder / "model.h5"


def npz(folder, variables):
    np.savez(folder / "model.npz", **variables)
    return folder / "model.npz"


def opinf(folder, operators):
    with h5py.File(folder / "rom.h5", "w") as file:
        file.create_dataset("meta", shape=(0,), dtype=float).attrs["num_operators"] = len(operators)
        for index, (kind, entries) in enumerate(operators):
            group = file.create_group(f"operator_{index}")
            group.create_dataset("meta", shape=(0,), dtype=float).attrs["class"] = kind
            group["entries"] = entries
    return folder / "rom.h5"
