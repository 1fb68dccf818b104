"""The closed loops that a region speaks of, rebuilt from its plants and gains in an arithmetic."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from .._util.arrays import Array, Matrix
from ..linalg import quadratic, squares
from .arithmetic import Arithmetic, Exact, Number, Rounded
from .plants import Plant
from .statement import MalformedCertificate, Statement


@dataclass(frozen=True)
class ClosedLoop:
    """y' = (A + sum of left @ right) y + H (y kron y) + sum of (D y) (gain @ y).

    A and the symmetric H are exact data, or matrices of the arithmetic where they had to be formed.
    `inputs` gives u from y. `plant` is what the loop was made of.
    """

    arithmetic: Arithmetic
    n: int
    A: Any
    H: Any
    products: tuple[tuple[Any, Any], ...] = ()
    bilinear: tuple[tuple[Array, Array], ...] = ()
    inputs: Array | None = None
    plant: Any = None

    @property
    def formed(self) -> bool:
        """Whether H is a matrix of the arithmetic."""
        return isinstance(self.H, Rounded | Exact)

    def drift(self, G: Number) -> Number:
        """The linear term times G."""
        of: Number = self.arithmetic.of
        drift = of(self.A).times(G)
        for left, right in self.products:
            drift = drift + of(left).times(of(right).times(G))
        return drift

    def contractions(self) -> tuple[Callable[[Number], Number], Callable[[Number], Number]]:
        """H against columns, along one state and along the equation. Each gives n^2 rows."""
        if self.formed:
            return self.H.reshape(self.n**2, self.n).__matmul__, self.H.T.__matmul__
        operator: Number = self.arithmetic.operator
        return operator(quadratic.unfolded(self.H)), operator(self.H.T)


def closed_loops(
    region: Statement, plants: Sequence[Plant], arithmetic: Arithmetic
) -> list[ClosedLoop]:
    """One loop for each of the region's plants."""
    surface, quartic = plants[0].system.constraints, "basis" in region.certificate.data
    if (region.L is not None and (len(surface) or region.others or region.P is None)) or (
        quartic and region.K is not None
    ):
        raise MalformedCertificate("the region's parts are of kinds that go together")
    if quartic and region.others and region.system.discrete:
        # A mixture's step ends between the systems' own, and a quartic V may be larger there.
        raise MalformedCertificate("V is quadratic, and so convex, if maps are mixed")
    loops = []
    for plant in plants:
        if region.L is None:
            loop = with_gain(plant, region.K, arithmetic)
        else:
            loop = _observed(plant, region, arithmetic)
        if len(surface):
            multiplier = region.certificate.part("multiplier", loop.n, len(surface))
            loop = _with_multiplier(loop, multiplier, plant.linear, plant.curved)
        loops.append(_squared(loop, region, plant) if quartic else loop)
    return loops


def with_gain(plant: Plant, K: Array | None, arithmetic: Arithmetic) -> ClosedLoop:
    """The loop of u = K y, or of u = 0."""
    loop = ClosedLoop(arithmetic, plant.system.n, plant.A, plant.H, plant=plant)
    if K is None:
        return loop
    bilinear = tuple((one, gain) for one, gain in zip(plant.D, K, strict=True) if one.any())
    return replace(loop, products=((plant.B, K),), bilinear=bilinear, inputs=K)


def _observed(plant: Plant, region: Any, arithmetic: Any) -> ClosedLoop:
    """The states are the plant's and then the estimate's. Both feel u = K (estimate)."""
    n, K, L, C = plant.system.n, region.K, region.L, region.outputs
    k, i, j, values = quadratic.entries(plant.H)
    places = (np.concatenate([index, index + n]) for index in (k, i, j))
    H = quadratic.from_entries(2 * n, *places, np.tile(values, 2))  # type: ignore[call-arg]
    A, B, zero = (arithmetic.of(part) for part in (plant.A, plant.B, np.zeros((n, n))))
    K, correction = np.hstack([0 * K, K]), (np.vstack([0 * L, L]), np.hstack([C, -C]))
    pairs = zip(plant.D, K, strict=True)
    bilinear = tuple((la.block_diag(one, one), gain) for one, gain in pairs if one.any())
    A, products = (
        arithmetic.block([[A, zero], [zero, A]]),
        ((arithmetic.block([[B], [B]]), K), correction),
    )
    return ClosedLoop(arithmetic, 2 * n, A, H, products, bilinear, K, plant)


def _with_multiplier(loop: ClosedLoop, L: Array, linear: Any, curved: Matrix) -> ClosedLoop:
    """f + L g, which is f wherever g = 0."""
    loop = replace(loop, products=(*loop.products, (L, linear)))
    if not curved.nnz:
        return loop
    operator: Number = loop.arithmetic.operator
    return replace(loop, H=_formed(loop) + operator(curved.T)(loop.arithmetic.of(L.T)).T)


def _formed(loop: ClosedLoop) -> Number:
    if loop.formed:
        return loop.H
    return loop.arithmetic.of(loop.H.toarray() if sp.issparse(loop.H) else loop.H)


def _squared(loop: ClosedLoop, region: Statement, plant: Plant) -> ClosedLoop:
    """The loop of Y = (w, w_i w_j), with w = basis y, plus multiples of what vanishes on orbits."""
    n, arithmetic, certificate = loop.n, loop.arithmetic, region.certificate
    of: Number = arithmetic.of
    operator: Number = arithmetic.operator
    block: Number = arithmetic.block
    N, basis = squares.squared_size(n), of(certificate.part("basis", n, n))
    back = inverse(certificate.data["basis"], arithmetic)
    twice = back.reshape(n * n, 1) @ back.reshape(1, n * n)
    order = np.arange(n**4).reshape(n, n, n, n).transpose(0, 2, 1, 3).reshape(n * n, n * n)
    folded = operator(squares.folding(n))(twice.reshape(n**4)[order].T).T

    M = basis @ block([[loop.drift(back), _formed(loop) @ folded]])  # w' = M Y
    identity, zeros = of(np.eye(n, N)), of(np.zeros((n, N * N)))
    rows = [[zeros]]
    for i, j in zip(*np.triu_indices(n), strict=True):
        first, second = slice(i, i + 1), slice(j, j + 1)
        if region.system.discrete:
            form = M[first].T @ M[second]
        else:
            form = identity[first].T @ M[second] + M[first].T @ identity[second]
        rows.append([form.reshape(1, N * N)])
    A, H = block([[M], [of(np.zeros((N - n, N)))]]), block(rows)
    if p := plant.curved.shape[0]:
        g = block([[of(plant.linear) @ back, of(plant.curved.toarray()) @ folded]])
        multiplier = certificate.part("surface_multiplier", N, (N + 1) * p)
        A = A + of(multiplier[:, :p]) @ g
        H = H + (of(multiplier[:, p:].reshape(N * N, p)) @ g).reshape(N, N * N)
    H = (H + H[:, np.arange(N * N).reshape(N, N).T.ravel()]) * 0.5
    linear, curved = squares.relations(n)
    multiplier = certificate.part("square_multiplier", N, len(linear))
    return _with_multiplier(ClosedLoop(arithmetic, N, A, H), multiplier, linear, curved)


def inverse(data: Array, arithmetic: Arithmetic) -> Number:
    """That of a quartic V's basis. Columns are first scaled by powers of two, for any units."""
    basis: Number = arithmetic.of(data)
    scale = np.exp2(-np.frexp(np.abs(data).max(axis=0))[1].astype(float))
    try:
        return (basis * scale[None]).inverse() * scale[:, None]
    except np.linalg.LinAlgError:
        raise MalformedCertificate("the certificate's basis is invertible") from None
