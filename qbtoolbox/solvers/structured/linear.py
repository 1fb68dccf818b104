"""Solving the Newton system: by factorisation when it is small, else by preconditioned CG."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
import scipy.linalg as la

from ...core.arrays import Array, sym
from ...core.deadline import Deadline
from ..problem import Point
from .cone import pivoted_factor
from .iterate import Iterate
from .newton import NewtonMatrix
from .preconditioners import HeavyRows, LocalPi

_MAX_STEPS = 500
_UNAVOIDABLE_STEPS = 14  # for a predictor and a corrector together
_RELATIVE_ERROR = 0.01  # far from the central path, a rough Newton step is as good as an exact one


class Direct:
    """A QR factorisation of [K; sqrt(G)], which avoids squaring K's condition number."""

    cost = 0.0
    absorbs = True

    def __init__(self, iterate: Iterate) -> None:
        n = iterate.problem.n
        self.matrix = NewtonMatrix(iterate, capped=n)
        self.matrix.pi = iterate.problem.pi
        self._every = np.arange(n * (n + 1) // 2)[::-1]  # the heaviest first
        self._rows = self.matrix.rows(self._every)
        G = self.matrix.curvature_matrix()
        G.flat[:: len(G) + 1] *= 1 + 1e-13
        self._factor = np.linalg.qr(np.vstack([self._rows, pivoted_factor(G).T]), mode="r")

    def solve(self, rhs: Array, *_: object) -> Array:
        """The x with H x = rhs."""
        return la.cho_solve((self._factor, False), rhs, check_finite=False)

    def absorb(self, residual: Array) -> tuple[Array, Array]:
        """Changes of Z and nu that take up the residual where K is heavy."""
        return self.matrix.multipliers(self._every, self._rows @ self.solve(residual))


class ConjugateGradients:
    """Preconditioned CG, with its tolerances divided by `care`.

    The preconditioner overrates directions in which the LMI's terms cancel, and CG would stop
    before it had noticed them. The chief ones are known, and are passed as `soft`: the point
    itself, which near the end of the range of eps is almost free to grow, and the last step.
    """

    def __init__(
        self,
        preconditioner: HeavyRows | LocalPi,
        soft: list[Point],
        care: float,
        deadline: Deadline,
    ) -> None:
        self._low_rank, self._care, self._deadline = preconditioner, care, deadline
        self.matrix, self.absorb = preconditioner.matrix, preconditioner.absorb
        self.absorbs = preconditioner.rank > 0
        self._x, self._image = np.zeros((2, self.matrix.size))
        self.steps = 0
        if care > 1:
            self.matrix.pi = self.matrix.iterate.problem.pi
        # The `soft` directions, made orthonormal in H, and H times them.
        basis = np.array([self.matrix.coordinates(*direction) for direction in soft])
        images = np.array([self.matrix(vector) for vector in basis])
        norms = np.sqrt(np.abs(np.einsum("ij,ij->i", basis, images)))
        values, vectors = np.linalg.eigh(sym(basis @ images.T) / norms / norms[:, None])
        change = (vectors[:, values > 1e-5] / np.sqrt(values[values > 1e-5])).T / norms
        self._soft, self._soft_images = change @ basis, change @ images

    def _deflated(self, residual: Array, preconditioned: Array) -> Array:
        """The preconditioned residual, with the soft directions solved exactly."""
        soft = self._soft @ residual - self._soft_images @ preconditioned
        return preconditioned + soft @ self._soft

    @property
    def cost(self) -> float:
        """The multiply-adds so far that a better preconditioner might have saved."""
        return max(self.steps - _UNAVOIDABLE_STEPS, 0) * (self.matrix.cost + self._low_rank.cost)

    def solve(self, rhs: Array, accuracy: float, clean: Callable[[Array], bool] | None) -> Array:
        """An x whose squared error in the norm of H is about `accuracy`, starting from the last.

        If `clean` is given, CG goes on until it accepts the part of the residual that the
        multipliers cannot absorb.
        """
        soft = self._soft @ (rhs - self._image)
        x, residual = self._x + soft @ self._soft, rhs - self._image - soft @ self._soft_images
        direction = self._deflated(residual, self._low_rank(residual))
        product = residual @ direction
        gains: list[float] = []
        while product > 0 and len(gains) < _MAX_STEPS and not self._deadline.passed:
            image = self.matrix(direction)
            step = product / (direction @ image)
            if not step > 0:
                break
            x += step * direction
            residual -= step * image
            gains.append(step * product)
            converged = (
                _error_left(gains) < max(accuracy, _RELATIVE_ERROR * sum(gains)) / self._care
            )
            if converged and clean is None:
                break
            preconditioned = self._low_rank(residual)
            if converged and clean is not None and clean(preconditioned):
                break
            preconditioned = self._deflated(residual, preconditioned)
            product, previous = residual @ preconditioned, product
            direction = preconditioned + product / previous * direction
        self._x, self._image = x, rhs - residual
        self.steps += len(gains)
        return x


def _error_left(gains: list[float]) -> float:
    """Each CG step removes its gain from the squared error, so recent gains predict the rest."""
    if len(gains) < 2:
        return math.inf
    if len(gains) < 6 and all(new < old / 4 for old, new in pairwise(gains)):
        return gains[-1]
    return len(gains) * float(np.mean(gains[-max(2, len(gains) // 5) :]))
