"""Solving the Newton system by GMRES, with dZ kept as an unknown."""

from __future__ import annotations

import math

import numpy as np
import scipy.linalg as la

from ..._util.arrays import Array, sym
from ..._util.deadline import Deadline
from .bound import excess_estimate
from .linear import OutOfSteps, RightSide, Solution, dual_residual, eliminated
from .newton import NewtonMatrix

_MAX_STEPS = 300  # of all solves at one iterate; more mean that the model does not fit
_RELATIVE_ERROR = 0.003  # squared; less than CG's, since this error gathers in a few heavy rows
_BASIS_ENTRIES = 60_000_000  # the Krylov basis takes about 500 MB at most, and then starts anew
_LEAST_BASIS = 12  # vectors; with fewer, GMRES stalls on pi's first, magnifying steps
_REFINED_STRICTNESS = 30  # from here on the last solution is refined against rounding errors
_BARRIER_EXCESS = 0.05  # of the present gap
_RETEST = 0.1  # the excess is estimated again when the squared residual has fallen by this at most


class Gmres:
    """GMRES on both equations, preconditioned by the same system without pi.

    A vector holds the unknowns and then `lag`, by which dZ falls short of the Lyapunov part of
    K x. All solves at one iterate share one Krylov basis.

    The model overrates a barrier on X, so that there a small residual says little. Then
    every solve also keeps its dual residual well below the present gap.
    """

    def __init__(self, matrix: NewtonMatrix, strictness: float, deadline: Deadline) -> None:
        self._matrix, self._strictness, self._deadline = matrix, strictness, deadline
        self.steps, self.step_limit = 0, math.inf
        length = matrix.size + matrix.entries
        room = min(max(_BASIS_ENTRIES // length, _LEAST_BASIS), _MAX_STEPS)
        # The system maps inputs[j] to triangle[:, j] @ images. The images are orthonormal.
        self._images, self._triangle = np.empty((room, length)), np.zeros((room, room))
        self._inputs: list[Array] = []
        self._pi_of_Z = matrix.pi.adjoint(matrix.iterate.Z)

    def solve(self, rhs: RightSide, accuracy: float, allowed_excess: float | None) -> Solution:
        """See `Method`. The error is left in the second equation, as far as the bound needs."""
        matrix, iterate = self._matrix, self._matrix.iterate
        rotation, shift = matrix.model.rotation, rhs.target - np.diag(iterate.lmi.d)
        Z = iterate.lmi.unscaled(rhs.target)
        gX, gY = rhs.gX - 2 * Z @ iterate.F - self._pi_of_Z, rhs.gY - 2 * iterate.E @ Z
        b = np.append(matrix.gradient(gX, gY), -matrix.packing.pack(rotation.T @ shift @ rotation))
        refined = allowed_excess is not None and self._strictness >= _REFINED_STRICTNESS
        if allowed_excess is None and iterate.shape is not None:
            allowed_excess = _BARRIER_EXCESS * min(iterate.complementarity, 1) * iterate.size
        solution = self._solution(rhs, self._iterate(b, accuracy, allowed_excess))
        if not refined:
            return solution
        b = np.append(dual_residual(matrix, rhs, solution), np.zeros(matrix.entries))
        more = self._solution(rhs, self._iterate(b, accuracy, allowed_excess))
        return Solution(*(part + extra for part, extra in zip(solution, more, strict=True)))

    def _solution(self, rhs: RightSide, vector: Array) -> Solution:
        matrix, rotation = self._matrix, self._matrix.model.rotation
        half = matrix.lyapunov_half(*matrix.expand(vector[: matrix.size]))
        dZ = half + half.T - matrix.packing.unpack(vector[matrix.size :])
        solution = eliminated(matrix, rhs, vector[: matrix.size])
        return solution._replace(dZ=sym(rotation @ dZ @ rotation.T))

    def _apply(self, vector: Array) -> Array:
        matrix = self._matrix
        x, y = matrix.expand(vector[: matrix.size])
        half, of_pi = matrix.lyapunov_half(x, y), sym(matrix.scaled_pi(x))
        lyapunov, lag = half + half.T, vector[matrix.size :]
        response = matrix.response(x, y, lyapunov + of_pi, lyapunov - matrix.packing.unpack(lag))
        return np.append(response, lag + matrix.packing.pack(of_pi))

    def _dual_residual(self, residual: Array) -> Array:
        matrix = self._matrix
        rows = matrix.packing.unpack(residual[matrix.size :])
        return residual[: matrix.size] - matrix.compress(*matrix.lyapunov_adjoint(rows))

    def _iterate(self, b: Array, accuracy: float, allowed_excess: float | None) -> Array:
        wanted = max(accuracy, _RELATIVE_ERROR * (b @ b)) / self._strictness
        excess = None if allowed_excess is None else excess_estimate(self._matrix)
        found, start = np.zeros_like(b), b
        residual = b - self._shares(b) @ self._images[: len(self._inputs)]
        following = residual
        while self.steps < _MAX_STEPS and not self._deadline.passed:
            if (size := residual @ residual) <= wanted:
                if excess is None or allowed_excess is None:
                    break
                if (left := excess(self._dual_residual(residual))) <= allowed_excess:
                    break
                wanted = size * max(allowed_excess / left, _RETEST)
            if self.steps >= self.step_limit:
                raise OutOfSteps
            if len(self._inputs) == len(self._images):
                found, start, following = found + self._combined(start), residual, residual
                self._inputs = []
            following = self._extend(following)
            residual = residual - (following @ residual) * following
        if self.steps >= _MAX_STEPS:
            raise np.linalg.LinAlgError("GMRES did not converge")
        return found + self._combined(start)

    def _shares(self, vector: Array) -> Array:
        return self._images[: len(self._inputs)] @ vector

    def _extend(self, vector: Array) -> Array:
        """Add this input to the basis, and return its orthonormalised image."""
        j, image = len(self._inputs), self._apply(vector)
        self._triangle[:, j] = 0
        for _ in range(2):  # once is not enough where pi magnifies a direction
            shares = self._shares(image)
            image -= shares @ self._images[:j]
            self._triangle[:j, j] += shares
        self._triangle[j, j] = size = np.linalg.norm(image)
        if not 0 < size < math.inf:
            raise np.linalg.LinAlgError("GMRES broke down")
        self._images[j] = image / size
        self._inputs.append(vector)
        self.steps += 1
        return self._images[j]

    def _combined(self, b: Array) -> Array:
        """The combination of the inputs whose image is nearest to b."""
        j, total = len(self._inputs), np.zeros_like(b)
        if j:
            shares = la.solve_triangular(self._triangle[:j, :j], self._shares(b))
            for share, vector in zip(shares, self._inputs, strict=True):
                total += share * vector
        return total
