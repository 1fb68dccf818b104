"""The nine-mode model of a sinusoidally forced shear flow (Moehlis, Faisst and Eckhardt, 2004)."""

from __future__ import annotations

from math import hypot, pi, sqrt

import numpy as np

from .._util import arrays
from .._util.arrays import Array
from ..systems.system import QBSystem

DEFAULT_LX, DEFAULT_LZ = 1.75 * pi, 1.2 * pi


def moehlis(Re: float = 120.0, Lx: float = DEFAULT_LX, Lz: float = DEFAULT_LZ) -> QBSystem:
    """The nine-mode shear flow of Moehlis, Faisst and Eckhardt (2004).

    Parameters
    ----------
    Re : float
        The Reynolds number.
    Lx, Lz : float
        The box, by default 1.75 pi by 1.2 pi.

    Returns
    -------
    QBSystem
        In deviations from the laminar state e_1, which is its `center`.

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> qb.models.moehlis(400).center[:3]
    array([1., 0., 0.])
    """
    damping, H = moehlis_parts(Lx, Lz)
    unforced = QBSystem(-np.diag(damping) / arrays.number("Re", Re), H)
    return unforced.about(np.eye(9)[0])


def moehlis_parts(Lx: float = DEFAULT_LX, Lz: float = DEFAULT_LZ) -> tuple[Array, Array]:
    """d and H of x' = -diag(d) (x - e_1) / Re + H (x kron x)."""
    a, b, g = 2 * pi / arrays.number("Lx", Lx), pi / 2, 2 * pi / arrays.number("Lz", Lz)
    p, r, q = a * b * g, sqrt(6), sqrt(3 / 2)
    ag, bg, abg = hypot(a, g), hypot(b, g), hypot(a, b, g)
    shear = 4 * b**2 / 3
    damping = [b**2, shear + g**2, bg**2, a**2 + shear, a**2 + b**2, ag**2 + shear]
    damping += [abg**2, abg**2, 9 * b**2]

    # (equation, coefficient, products), with the modes numbered from 1 as in the source.
    terms: list[tuple[int, float, list[tuple[int, int]]]] = [
        (1, q * b * g / bg, [(2, 3)]),
        (1, -q * b * g / abg, [(6, 8)]),
        (2, 10 * g**2 / (3 * r * ag), [(4, 6)]),
        (2, -(g**2) / (r * ag), [(5, 7)]),
        (2, -p / (r * ag * abg), [(5, 8)]),
        (2, -q * b * g / bg, [(1, 3), (3, 9)]),
        (3, 2 * p / (r * ag * bg), [(4, 7), (5, 6)]),
        (3, (b**2 * (3 * a**2 + g**2) - 3 * g**2 * ag**2) / (r * ag * bg * abg), [(4, 8)]),
        (4, -a / r, [(1, 5), (5, 9)]),
        (4, -10 * a**2 / (3 * r * ag), [(2, 6)]),
        (4, -q * p / (ag * bg), [(3, 7)]),
        (4, -q * a**2 * b**2 / (ag * bg * abg), [(3, 8)]),
        (5, a / r, [(1, 4), (4, 9)]),
        (5, a**2 / (r * ag), [(2, 7)]),
        (5, -p / (r * ag * abg), [(2, 8)]),
        (5, 2 * p / (r * ag * bg), [(3, 6)]),
        (6, a / r, [(1, 7), (7, 9)]),
        (6, q * b * g / abg, [(1, 8), (8, 9)]),
        (6, 10 * (a**2 - g**2) / (3 * r * ag), [(2, 4)]),
        (6, -4 * p / (r * ag * bg), [(3, 5)]),
        (7, -a / r, [(1, 6), (6, 9)]),
        (7, (g**2 - a**2) / (r * ag), [(2, 5)]),
        (7, p / (r * ag * bg), [(3, 4)]),
        (8, 2 * p / (r * ag * abg), [(2, 5)]),
        (8, g**2 * (3 * ag**2 - b**2) / (r * ag * bg * abg), [(3, 4)]),
        (9, q * b * g / bg, [(2, 3)]),
        (9, -q * b * g / abg, [(6, 8)]),
    ]
    tensor = np.zeros((9, 9, 9))
    for k, coefficient, products in terms:
        for i, j in products:
            tensor[k - 1, i - 1, j - 1] = tensor[k - 1, j - 1, i - 1] = coefficient / 2
    return np.array(damping), tensor.reshape(9, 81)
