"""Families of systems of any size."""

from __future__ import annotations

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from .._util import arrays
from .._util.errors import InputError
from ..linalg import quadratic
from ..systems.constraints import Constraints
from ..systems.model import Model
from ..systems.system import QBSystem, as_rounded, require_size, require_system
from .examples import two_state
from .foreign import accepted

MAX_DENSE_STATES = 400  # a dense H is then 512 MB


def stacked(system: QBSystem, copies: int) -> QBSystem:
    """Uncoupled copies of a system, each with its own inputs and constraints. H is sparse.

    Parameters
    ----------
    system : QBSystem
    copies : int

    Returns
    -------
    QBSystem

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> qb.models.stacked(qb.models.two_state(), 5).n
    10
    """
    system = accepted(system)
    if isinstance(system, Model) and not isinstance(system, QBSystem):
        raise InputError("This model cannot be stacked. Give from_equations all the copies.")
    n, m, copies = require_system(system).n, system.m, arrays.count("copies", copies)
    require_size(n * copies)
    k, i, j, values = quadratic.entries(system.H)
    offsets = n * np.arange(copies)[:, None]
    k, i, j = ((index + offsets).ravel() for index in (k, i, j))
    D = None
    if system.D.any():
        D = np.zeros((copies * m, copies * n, copies * n))
        for copy in range(copies):
            states = slice(copy * n, (copy + 1) * n)
            D[copy * m : (copy + 1) * m, states, states] = system.D
    stack = QBSystem(
        np.kron(np.eye(copies), system.A),
        quadratic.from_entries(n * copies, k, i, j, np.tile(values, copies)),
        np.kron(np.eye(copies), system.B),
        D,
        system.discrete,
        center=np.tile(system.center, copies),
        input_center=np.tile(system.input_center, copies),
        constraints=_stacked_constraints(system.constraints, copies),
        bounds=None if system.bounds is None else np.tile(system.bounds, (copies, 1)),
    )
    return stack if system.own else as_rounded(stack)


def _stacked_constraints(surface: Constraints, copies: int) -> Constraints:
    (p, n), curved = surface.linear.shape, sp.coo_array(surface.quadratic)
    copy = np.arange(copies)[:, None]
    i, j = (index + n * copy for index in np.divmod(curved.col, n))
    places = (curved.row + p * copy).ravel(), (i * n * copies + j).ravel()
    return Constraints(
        np.kron(np.eye(copies), surface.linear),
        sp.coo_array((np.tile(curved.data, copies), places), (p * copies, (n * copies) ** 2)),
        tuple(f"{text} in copy {k + 1}" for k in range(copies) for text in surface.texts),
    )


def rotated(n: int, seed: int = 0) -> QBSystem:
    """n / 2 two-state systems under a random orthogonal change of state.

    It is dense and does not split, yet its optimum is that of the stack.

    Parameters
    ----------
    n : int
        The number of states: even, and up to 400.
    seed : int

    Returns
    -------
    QBSystem

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> print(f"{qb.max_eps(qb.models.rotated(4)):.4f}")  # as for one pair of states
    0.8798
    """
    stack = _two_state_stack(_dense_size(n))
    Q, _ = np.linalg.qr(_generator(seed).standard_normal((n, n)))
    k, i, j, values = quadratic.entries(stack.H)
    products = (Q[:, None, i] * Q[None, :, j]).reshape(n * n, -1)
    return QBSystem(Q @ stack.A @ Q.T, (Q[:, k] * values) @ products.T)


def chain(n: int, seed: int = 0) -> QBSystem:
    """n / 2 two-state systems, detuned by up to 20% and coupled to their neighbours. Sparse.

    Parameters
    ----------
    n : int
        The number of states, which is even.
    seed : int
        That of the detuning.

    Returns
    -------
    QBSystem

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> qb.models.chain(20).H.shape
    (20, 400)
    """
    stack = _two_state_stack(n)
    detuning = np.repeat(_generator(seed).uniform(0.8, 1.2, n // 2), 2)
    return QBSystem(detuning[:, None] * stack.A + 2 * (np.eye(n, k=2) + np.eye(n, k=-2)), stack.H)


def burgers(n: int, viscosity: float = 0.05) -> QBSystem:
    """Burgers' equation on n interior points of [0, 1], with zero ends. Sparse and stiff.

    The convection -(x_k (x_{k+1} - x_{k-1}) + x_{k+1}^2 - x_{k-1}^2) / (6 h) conserves energy.

    Parameters
    ----------
    n : int
    viscosity : float

    Returns
    -------
    QBSystem

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> qb.models.burgers(16, viscosity=0.01).n
    16
    """
    require_size(arrays.count("n", n))
    h = 1 / (n + 1)
    A = arrays.number("viscosity", viscosity) / h**2 * (np.eye(n, k=1) + np.eye(n, k=-1))
    A -= 2 * viscosity / h**2 * np.eye(n)
    left, right = np.arange(n - 1), np.arange(1, n)
    H = quadratic.from_entries(
        n,
        np.concatenate([left, left, right, right]),
        np.concatenate([left, right, right, left]),
        np.concatenate([right, right, left, left]),
        np.repeat([-1, -1, 1, 1], n - 1) / (6 * h),
    )
    return QBSystem(A, H)


def lorenz96(n: int, forcing: float = 0.5) -> QBSystem:
    """x_k' = (x_{k+1} - x_{k-2}) x_{k-1} - x_k + forcing, shifted to x = forcing. Sparse.

    Parameters
    ----------
    n : int
        The number of states, on a ring.
    forcing : float

    Returns
    -------
    QBSystem

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> qb.models.lorenz96(5).center
    array([0.5, 0.5, 0.5, 0.5, 0.5])
    """
    require_size(arrays.count("n", n, least=4))
    k = np.arange(n)
    H = quadratic.from_entries(
        n,
        np.tile(k, 2),
        np.concatenate([k + 1, k - 2]) % n,
        np.tile(k - 1, 2) % n,
        np.repeat([1.0, -1.0], n),
    )
    equilibrium = np.repeat(arrays.vector("forcing", forcing, 1), n)
    return QBSystem(-np.eye(n), H).about(equilibrium)


def random(n: int, seed: int = 0) -> QBSystem:
    """Gaussian A / sqrt(n), shifted to spectral abscissa -0.3, and Gaussian H / n. Dense.

    Parameters
    ----------
    n : int
        The number of states, up to 400.
    seed : int

    Returns
    -------
    QBSystem

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> qb.models.random(4, seed=1).H.shape
    (4, 16)
    """
    n, generator = _dense_size(n), _generator(seed)
    A = generator.standard_normal((n, n)) / np.sqrt(n)
    A -= (la.eigvals(A).real.max() + 0.3) * np.eye(n)
    return QBSystem(A, generator.standard_normal((n, n * n)) / n)


def _generator(seed: int) -> np.random.Generator:
    return np.random.default_rng(arrays.count("seed", seed, least=0))


def _two_state_stack(n: int) -> QBSystem:
    if arrays.count("n", n, least=2) % 2:
        raise InputError(f"n must be even, since the system is made of pairs of states, not {n}.")
    return stacked(two_state(), n // 2)


def _dense_size(n: int) -> int:
    if arrays.count("n", n) > MAX_DENSE_STATES:
        raise InputError(
            f"This family has a dense H, so n is limited to {MAX_DENSE_STATES}, not {n}. "
            "Use a sparse one, such as chain."
        )
    return n
