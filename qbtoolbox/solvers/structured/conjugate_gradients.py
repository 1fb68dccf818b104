"""Solving the Newton system by preconditioned CG, with dZ eliminated."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from ..._util.arrays import Array, sym
from ..._util.deadline import Deadline
from ..problem import Point
from .bound import excess_estimate
from .linear import OutOfSteps, RightSide, Solution, absorbed, eliminated, normal_side
from .preconditioners import HeavyRows, LocalPi

_MAX_STEPS = 1500  # of one solve, which then returns what it has
_RELATIVE_ERROR = 0.01  # squared; far from the path, a rough Newton step is as good as an exact one
_DEPENDENT = 1e-5  # directions this near to each other, in the norm of H, count as one


class ConjugateGradients:
    """Preconditioned CG on H x = b, with its tolerances divided by `strictness`.

    The preconditioner overrates directions in which the LMI's terms cancel, and CG would stop
    before it had noticed them. The chief ones are known, and are `deflated`: the point itself,
    which near the end of the range of eps is almost free to grow, and the last step.
    """

    def __init__(
        self,
        preconditioner: HeavyRows | LocalPi,
        deflated: list[Point],
        strictness: float,
        deadline: Deadline,
    ) -> None:
        self._preconditioner, self._strictness = preconditioner, strictness
        self._deadline = deadline
        self._matrix = matrix = preconditioner.matrix
        self._x, self._image = np.zeros((2, matrix.size))
        self.steps, self.step_limit = 0, math.inf
        # The deflated directions, made orthonormal in H, and H times them.
        basis = np.array([matrix.coordinates(*direction) for direction in deflated])
        images = np.array([matrix(vector) for vector in basis])
        norms = np.sqrt(np.abs(np.einsum("ij,ij->i", basis, images)))
        values, vectors = np.linalg.eigh(sym(basis @ images.T) / norms / norms[:, None])
        change = (vectors[:, values > _DEPENDENT] / np.sqrt(values[values > _DEPENDENT])).T / norms
        self._basis, self._images = change @ basis, change @ images

    def solve(self, rhs: RightSide, accuracy: float, allowed_excess: float | None) -> Solution:
        """See `Method`. It starts from the last solution."""
        matrix, absorb = self._matrix, self._preconditioner.absorb
        predicting = not self._x.any() and self._strictness == 1  # a rough dZ serves for that
        residual = self._iterate(normal_side(matrix, rhs), accuracy, allowed_excess)
        solution = eliminated(matrix, rhs, self._x)
        if self._preconditioner.rank and (allowed_excess is not None or not predicting):
            solution = absorbed(matrix, rhs, solution, absorb, residual)
            if allowed_excess is not None or self._strictness > 1:
                solution = absorbed(matrix, rhs, solution, absorb)
        return solution

    def _deflated(self, residual: Array, preconditioned: Array) -> Array:
        """The preconditioned residual, with the deflated directions solved exactly."""
        shares = self._basis @ residual - self._images @ preconditioned
        return preconditioned + shares @ self._basis

    def _iterate(self, b: Array, accuracy: float, allowed_excess: float | None) -> Array:
        """Improve the solution, and return its residual."""
        shares = self._basis @ (b - self._image)
        self._x += shares @ self._basis
        residual = b - self._image - shares @ self._images
        excess = None if allowed_excess is None else excess_estimate(self._matrix)
        direction = self._deflated(residual, self._preconditioner(residual))
        product = residual @ direction
        gains: list[float] = []
        while product > 0 and len(gains) < _MAX_STEPS and not self._deadline.passed:
            if self.steps >= self.step_limit:
                self._image = b - residual
                raise OutOfSteps
            image = self._matrix(direction)
            step = product / (direction @ image)
            if not step > 0:
                break
            self._x += step * direction
            residual -= step * image
            self.steps += 1
            gains.append(step * product)
            wanted = max(accuracy, _RELATIVE_ERROR * sum(gains)) / self._strictness
            converged = _error_left(gains) < wanted
            if converged and excess is None:
                break
            # What the preconditioner leaves of a residual is what the multipliers cannot absorb.
            preconditioned = self._preconditioner(residual)
            if converged and excess and excess(preconditioned) < (allowed_excess or 0):
                break
            preconditioned = self._deflated(residual, preconditioned)
            product, previous = residual @ preconditioned, product
            direction = preconditioned + product / previous * direction
        self._image = b - residual
        return residual


def _error_left(gains: list[float]) -> float:
    """Each CG step removes its gain from the squared error, so recent gains predict the rest.

    While they fall fast, the rest is less than the last. Otherwise as many steps again are
    taken to gain as much each as the last fifth did.
    """
    if len(gains) < 2:
        return math.inf
    if len(gains) < 6 and all(new < old / 4 for old, new in pairwise(gains)):
        return gains[-1]
    recent = gains[-max(2, len(gains) // 5) :]
    return len(gains) * sum(recent) / len(recent)
