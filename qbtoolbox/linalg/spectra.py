"""Questions about eigenvalues that several layers ask."""

from __future__ import annotations

import numpy as np
import scipy.linalg as la

from .._util.arrays import Array


def largest_ratio(top: Array, bottom: Array) -> float:
    """max of x' top x / x' bottom x. `LinAlgError` unless bottom is positive definite."""
    return float(la.eigh(top, bottom, eigvals_only=True, driver="gv")[-1])


def growth_rates(eigenvalues: Array, discrete: bool) -> Array:
    """How far each eigenvalue lies outside the stable set: negative means stable."""
    return np.abs(eigenvalues) - 1 if discrete else eigenvalues.real


def least_stable(A: Array, discrete: bool) -> tuple[complex, float]:
    """The least stable eigenvalue of A, and its growth rate, taken as 0 within rounding."""
    eigenvalues = np.linalg.eigvals(A)
    rates = growth_rates(eigenvalues, discrete)
    worst = int(np.argmax(rates))
    marginal = abs(rates[worst]) <= 4 * np.finfo(float).eps * np.abs(eigenvalues).max()
    return complex(eigenvalues[worst]), 0.0 if marginal else float(rates[worst])


def eigenvalue_text(eigenvalue: complex) -> str:
    """An eigenvalue, or its conjugate pair, as it reads in a message."""
    if eigenvalue.imag == 0:
        return f"{eigenvalue.real:.6g}"
    return f"{eigenvalue.real:.6g} +/- {abs(eigenvalue.imag):.6g}j"
