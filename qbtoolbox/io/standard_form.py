"""From E x' = c + A x + ... to a system with no mass matrix and no constant term."""

from __future__ import annotations

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.optimize import root

from ..core import quadratic
from ..core.arrays import Array
from ..core.errors import InputError
from ..core.system import QBSystem, equilibrium_error, expand_about
from .options import option
from .variables import MAX_ENTRIES, too_large

_SINGULAR = 1e12


def without_mass(name: str, E: Array, system: QBSystem, constant: Array) -> tuple[QBSystem, Array]:
    """Every term, divided by E."""
    rows = np.abs(E).max(axis=1, keepdims=True)
    if not rows.all() or not np.linalg.cond(E / rows) < _SINGULAR:
        raise InputError(
            f"The mass matrix {name} is singular, so the model has algebraic constraints. "
            f"Eliminate them first. If it is no mass matrix, use {option('ignore', [name])}."
        )
    n, inverse = system.n, la.inv(E / rows) / rows.T
    if sp.issparse(system.H):
        k, i, j, values = quadratic.entries(system.H)
        columns, place = np.unique(i * n + j, return_inverse=True)
        if np.count_nonzero(inverse, axis=0).max() * len(columns) > MAX_ENTRIES / 4:
            raise too_large(f"inv({name}) H", f"{n} x {len(columns)} nonzero columns")
        packed = sp.csr_array((values, (k, place)), shape=(n, len(columns)))
        product = (sp.csr_array(inverse) @ packed).tocoo()
        i, j = np.divmod(columns[product.col], n)
        H = quadratic.from_entries(n, product.row, i, j, product.data)
    else:
        H = inverse @ system.H
    D = inverse @ system.D if system.D.any() else None
    return QBSystem(
        inverse @ system.A, H, inverse @ system.B, D, system.discrete
    ), inverse @ constant


def at_equilibrium(system: QBSystem, constant: Array, guess: Array) -> QBSystem:
    """The system in deviations from the equilibrium, with no input, that is found from a guess."""
    fixed = system.discrete * np.eye(system.n)

    def residual(x: Array) -> Array:
        return constant + (system.A - fixed) @ x + quadratic.evaluate(system.H, x)

    def jacobian(x: Array) -> Array:
        return system.A - fixed + 2 * quadratic.contract(system.H, x)

    with np.errstate(all="ignore"):
        x = root(residual, guess, jac=jacobian).x
        for _ in range(3 if np.isfinite(x).all() else 0):  # Newton's steps, to the last digit
            x = x - np.linalg.lstsq(jacobian(x), residual(x), rcond=None)[0]
    if not constant.any() and np.abs(x).max() < 1e-14 * np.abs(guess).max():
        x = np.zeros_like(x)
    if not np.isfinite(x).all() or equilibrium_error(system, x, np.zeros(system.m), constant):
        raise InputError(
            "No equilibrium was found from the guess. Give a nearer one with guess=[...] or "
            "--guess 1,0,...; the name of a variable in the file will do too."
        )
    return expand_about(system, x)
