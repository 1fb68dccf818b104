"""The quadratic-constraint method of Kalur, Mushtaq, Seiler and Hemati (2021)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.optimize import minimize_scalar

from .._util import arrays
from .._util.arrays import Array, sym
from .._util.errors import InputError
from .._util.messages import Message
from .._util.threads import one_blas_thread
from ..lmi.open_loop_range import require_stable
from ..models.foreign import accepted
from ..proof.statement import QUADRATIC_CONSTRAINTS, Certificate
from ..results.region import Region
from ..systems.system import QBSystem
from .common import Solver

_EXACT = 1e-12  # relative; a defect below it is rounding, which the check then bounds


@one_blas_thread()
def quadratic_constraints(
    system: QBSystem,
    *,
    size: float | None = None,
    shape: Any = None,
    iterations: int = 1,
    channels: Any = None,
    lossless: bool | None = None,
    solver: str = "auto",
    tol: float = 1e-6,
) -> Region:
    """The region of largest radius that local quadratic constraints prove, with inputs at zero.

    The system is written x' = A x + Bw w, with w_k = x' Q_k x, and each w_k is bounded on the
    ellipsoid x' E x <= size^2.

    Parameters
    ----------
    system : QBSystem
        In continuous time.
    size : float, optional
        By default the best is searched for.
    shape : (n, n) array, optional
        E, by default the identity.
    iterations : int
        Each one after the first takes the last region's shape as E, and searches the size again.
    channels : (n, r) array Bw, or a pair of Bw and the (r, n, n) array of the Q_k, optional
        By default there is one channel for each equation.
    lossless : bool, optional
        Whether to use x' H (x kron x) = 0. By default it is used if it holds.
    solver, tol
        As in `estimate_roa`. The solver must be a general one.

    Returns
    -------
    Region

    Raises
    ------
    InfeasibleError
        A is not stable.
    SolverError
        No answer passed the check.

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> region = qb.baselines.quadratic_constraints(qb.models.two_state(), size=1.0)
    >>> print(f"{region.radius:.2f}")
    1.00
    """
    system = accepted(system)
    chosen = Solver(system, solver, tol)
    iterations, n = arrays.count("iterations", iterations), system.n
    size = None if size is None else arrays.number("size", size)
    H = system.H.toarray() if sp.issparse(system.H) else system.H
    if not H.any():
        raise InputError(
            Message(
                "H = 0, so there is nothing to bound. {estimate_roa()} proves global stability."
            )
        )
    Bw, forms = _channels(H, channels)
    conserves = _loss(H) <= _EXACT * la.norm(H)
    if lossless and not conserves:
        raise InputError(
            "x' H (x kron x) does not vanish, so the term is not lossless. Leave that out."
        )
    E = np.eye(n) if shape is None else sym(arrays.matrix("shape", shape, n, n))
    if np.linalg.eigvalsh(E)[0] <= 0:
        raise InputError("shape must be positive definite.")
    require_stable(system, 0.0)

    method = _Method(system, H, Bw, forms, conserves and lossless is not False, chosen)
    outer = la.inv(E)
    best = method.searched(outer, None) if size is None else method.at(size**2 * outer)
    if best is None:
        cure = "Try a smaller size, or leave the size out."
        raise chosen.failure("region by quadratic constraints", cure)
    for _ in range(iterations - 1):
        following = method.searched(best.P, 1.0)
        if following is None or following.radius < best.radius * (1 + 1e-4):
            break
        best = following
    return best


def _channels(H: Array, channels: Any) -> tuple[Array, Array]:
    n = len(H)
    pair = isinstance(channels, tuple) and len(channels) == 2 and np.ndim(channels[1]) == 3
    Bw = (
        np.eye(n)
        if channels is None
        else arrays.real_array("Bw", channels[0] if pair else channels)
    )
    Bw = Bw[:, None] if Bw.ndim == 1 else Bw
    if Bw.ndim != 2 or len(Bw) != n:
        raise InputError(f"Bw must have {n} rows, and one column for each channel.")
    forms = (
        arrays.real_array("Q_k", channels[1])
        if pair
        else H
        if channels is None
        else la.lstsq(Bw, H)[0]
    )
    if forms.size != Bw.shape[1] * n * n:
        raise InputError(f"There must be one {n} x {n} matrix Q_k for each column of Bw.")
    forms = forms.reshape(-1, n, n)
    forms = (forms + forms.transpose(0, 2, 1)) / 2
    if la.norm(Bw @ forms.reshape(-1, n * n) - H) > _EXACT * la.norm(H):
        raise InputError(
            "The channels do not add up to H: Bw w must equal H (x kron x) for every x."
        )
    used = forms.any(axis=(1, 2))
    return Bw[:, used], forms[used]


def _loss(H: Array) -> float:
    tensor = H.reshape((len(H),) * 3)
    return float(np.linalg.norm(tensor + tensor.transpose(1, 2, 0) + tensor.transpose(2, 0, 1)))


@dataclass(frozen=True)
class _Method:
    system: QBSystem
    H: Array
    Bw: Array
    forms: Array
    lossless: bool
    solver: Solver

    def searched(self, outer: Array, guess: float | None) -> Region | None:
        """The best region inside any multiple of this ellipsoid."""
        found: dict[float, Region | None] = {}

        def radius(t: float) -> float:
            if t not in found:
                found[t] = self.at(math.exp(2 * t) * outer)
            return getattr(found[t], "radius", 0.0)

        # A smaller size is feasible if a larger one is. Walk down to one, and then uphill.
        decay = -np.linalg.eigvals(self.system.A).real.max()
        t = math.log(guess or decay / la.norm(self.H, 2) / la.norm(outer, 2) ** 0.5)
        while not radius(t) and len(found) < 30:
            t -= 1
        step = 0.5 if radius(t + 0.5) > radius(t) else -0.5
        while radius(t + step) > radius(t) and len(found) < 60:
            t += step
        if radius(t):
            # Past the feasible sizes the slope leads back to them.
            minimize_scalar(
                lambda s: -radius(s) or s - t + 1,
                bounds=(t - 0.5, t + 0.5),
                options={"xatol": 1e-3},
            )
        return found[max(found, key=radius)]

    def at(self, outer: Array) -> Region | None:
        """The best region inside the ellipsoid of this P."""
        return self.solver.checked(partial(self._claim, outer))

    def _claim(self, outer: Array, margin: float) -> Region:
        import picos  # late, since importing it takes a while

        from ..solvers.picos_model import constant, values

        # In z = inv(L) x the outer ellipsoid is the unit ball. Time and channels are scaled too.
        n, L = self.system.n, np.linalg.cholesky(sym(outer))
        rate, forms = la.norm(self.system.A, 2), L.T @ self.forms @ L
        sizes = np.linalg.norm(forms, axis=(1, 2))
        A, Bw = la.solve(L, self.system.A @ L) / rate, la.solve(L, self.Bw) * sizes / rate
        squares = (forms @ forms).reshape(len(sizes), -1).T / sizes**2
        metric = sym(L.T @ L) / la.norm(L, 2) ** 2

        Q, largest = picos.SymmetricVariable("Q", n), picos.RealVariable("largest")
        xi = picos.RealVariable("xi", len(sizes))
        nu = picos.RealVariable("nu") if self.lossless else picos.Constant(0)
        drift = Q * constant(A + margin * np.eye(n))
        top = drift + drift.T + (constant(squares) * xi).reshaped((n, n))
        side = Q * constant(Bw) + nu * constant(metric @ Bw)
        lmi = picos.block([[top, side], [side.T, -(1 - margin) * picos.diag(xi)]])
        problem = picos.Problem()
        problem.add_constraint(lmi.hermitianized << 0)
        problem.add_constraint(Q >> picos.I(n))
        problem.add_constraint(Q << largest * constant(metric))
        problem.set_objective("min", largest)
        status = self.solver.run(problem)

        P = sym(L @ la.solve(values(Q.value, n, n), L.T)) * (1 - margin)
        low, high = np.linalg.eigvalsh(P)[[0, -1]] * [0.5, 2]
        data = {
            "channels": self.Bw,
            "forms": self.forms,
            "multipliers": values(xi.value, len(sizes), 1)[:, 0] * rate / sizes**2 / (1 - margin),
            "nu": [nu.value / la.norm(L, 2) ** 2 / (1 - margin)],
            "allowance": [margin * rate / 2],
            "spectrum": [low, high],
        }
        certificate = Certificate(QUADRATIC_CONSTRAINTS, data)
        return Region(
            self.system,
            P,
            certificate=certificate,
            objective="radius",
            solver=self.solver.name,
            status=status,
        )
