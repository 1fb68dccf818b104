"""Small systems from the literature."""

from __future__ import annotations

import numpy as np

from .._util import arrays
from ..systems.system import QBSystem


def two_state() -> QBSystem:
    """x1' = -50 x1 - 16 x2 + 13.8 x1 x2, x2' = 13 x1 - 9 x2 + 5.5 x1 x2 (the paper, 4.1).

    Returns
    -------
    QBSystem

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> qb.models.two_state().rhs([1, 0])
    array([-50.,  13.])
    """
    return QBSystem([[-50, -16], [13, -9]], [[0, 13.8, 0, 0], [0, 5.5, 0, 0]])


def three_state(version: str = "matrices") -> QBSystem:
    """The three-state system with two inputs (the paper, 4.3).

    Parameters
    ----------
    version : "matrices" or "equations"
        The paper's equations and its matrices differ in the bilinear terms.

    Returns
    -------
    QBSystem

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> qb.models.three_state().D.shape
    (2, 3, 3)
    """
    bilinear = {
        "matrices": [[[0, -1, 0], [0, 0, 0], [1, 0.5, 0]], [[1, 0, 0], [0, 0, 0], [0, -1, 0.1]]],
        "equations": [[[1, 0, 0], [0, 0, 0], [1, 0.5, 0]], [[0, -1, 0], [0, 0, 0], [0, -1, -0.1]]],
    }
    tensor = np.zeros((3, 3, 3))
    tensor[1, 1, 2], tensor[2, 0, 1] = -1, 0.2
    return QBSystem(
        A=[[-1.7, 1.7, 0], [1.37, -1, -0.7], [0.7, 1, -1.6]],
        H=tensor.reshape(3, 9),
        B=[[0.8, 3.2], [1.1, 0.2], [7.5, 0.6]],
        D=bilinear[arrays.choice("version", version, tuple(bilinear))],
    )


def liao_three_state() -> QBSystem:
    """The three-state system of Liao, Hemati and Seiler, arXiv 2209.03565. It has no inputs.

    Returns
    -------
    QBSystem

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> qb.models.liao_three_state().n
    3
    """
    tensor = np.zeros((3, 3, 3))
    tensor[0, 0, 1], tensor[0, 2, 2] = 1, 1
    tensor[1, 0, 2], tensor[1, 1, 2] = -6, -4
    tensor[2, 1, 2], tensor[2, 2, 2] = 2, -1
    return QBSystem([[-1, -1, -1], [-1, -6, -1], [-1, -1, -13]], tensor.reshape(3, 9))
