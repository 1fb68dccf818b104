"""The Navier-Stokes equations on a staggered grid."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from .._util import arrays
from .._util.arrays import Matrix
from .._util.errors import InputError
from ..linalg import quadratic
from ..systems.descriptor import MAX_UNKNOWNS, DescriptorSystem
from ..systems.steady import at_steady_state


def cavity(cells: int = 8, Re: float = 100.0) -> DescriptorSystem:
    """The unit square under a lid of speed 1, with its mass matrix E and its pressure.

    The unknowns are u on the inner vertical faces, and then v on the horizontal ones, with x as
    the slower index. Convection is by central differences, so it does not conserve the energy
    x' E x exactly. Two inputs push the lower half of the fluid along x and along y.

    Parameters
    ----------
    cells : int
        Along each side. There are 2 cells (cells - 1) unknowns, of which (cells - 1)^2 are free.
    Re : float

    Returns
    -------
    model
        As from `from_matrices`.

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> qb.models.cavity(4).n
    24
    """
    k, Re = arrays.count("cells", cells, least=3), arrays.number("Re", Re)
    if (n := 2 * k * (k - 1)) > MAX_UNKNOWNS:
        raise InputError(f"{k} cells give {n} unknowns, past the limit of {MAX_UNKNOWNS}.")
    faces, centres = np.eye(k - 1), np.eye(k)
    rise = k * (np.eye(k, k - 1) - np.eye(k, k - 1, -1))  # from the faces to the centres
    mean, walls = np.abs(rise) / (2 * k), np.diag(np.arange(k) % (k - 1) == 0)
    # A wall halfway to a mirrored value holds the velocity along it at 0.
    slope = k / 2 * (np.eye(k, k=1) - np.eye(k, k=-1) + np.diag(centres[0] - centres[-1]))
    bend, face_bend = -rise @ rise.T - 2 * k**2 * walls, -rise.T @ rise

    def on(part: int, along_x: Matrix, along_y: Matrix) -> Matrix:
        return sp.kron(np.eye(2)[[part]], sp.kron(sp.coo_array(along_x), along_y), format="csr")

    u = sp.vstack([on(0, faces, centres), on(0, mean, mean.T)], format="csr")
    v = sp.vstack([on(1, mean.T, mean), on(1, centres, faces)], format="csr")
    by_x = sp.vstack([on(0, mean.T @ rise, centres), on(1, slope, faces)], format="csr")
    by_y = sp.vstack([on(0, faces, slope), on(1, centres, mean.T @ rise)], format="csr")
    bends = (
        on(0, face_bend, centres) + on(0, faces, bend),
        on(1, bend, faces) + on(1, centres, face_bend),
    )
    lid = np.append(np.kron(np.ones(k - 1), centres[-1]), np.zeros(n // 2))
    A = sp.vstack(bends) / Re - sp.diags(k * lid) @ v
    lower = (
        np.kron(np.ones(k - 1), np.arange(k) < k / 2),
        np.kron(np.ones(k), np.arange(1, k) < k / 2),
    )
    flow = DescriptorSystem(
        A / k**2,
        -(_products(u, by_x) + _products(v, by_y)) / k**2,
        sp.block_diag([sp.coo_array(part[:, None] / k**2) for part in lower]),
        E=sp.identity(n) / k**2,
        J=(on(0, rise, centres) + on(1, centres, rise)) / k**2,
        constant=2 * lid / Re,
    )
    return at_steady_state(flow)


def _products(first: Matrix, second: Matrix) -> Matrix:
    """The H of (first x) (second x), entry by entry."""
    one = sp.coo_array(first)
    pairs = sp.coo_array(second[one.row])
    values = one.data[pairs.row] * pairs.data
    return quadratic.from_entries(
        one.shape[0], one.row[pairs.row], one.col[pairs.row], pairs.col, values
    )
