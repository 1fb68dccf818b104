"""The union of several regions of one system."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.special import gammaln, logsumexp, softmax

from .._util import arrays
from .._util.arrays import Array, Matrix
from .._util.errors import InputError
from ..proof.verify import verify
from ..systems.descriptor import DescriptorSystem
from ..systems.model import Model
from ..systems.system import QBSystem
from .region import Region, require_region


class Estimate(NamedTuple):
    """A Monte Carlo estimate and its standard error."""

    value: float
    error: float


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Union:
    """The states that lie in at least one of these regions, each of which must pass `verify`.

    Under feedback each region has its own gain, so this is a set of states that can be stabilised.

    Parameters
    ----------
    regions : iterable of Region
        Ellipsoids of one system.

    Raises
    ------
    InputError
        A region fails its check, or is of another system.

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> union = qb.Union(qb.estimate_roa(qb.models.two_state(), eps) for eps in (0.1, 0.3))
    >>> len(union.regions)
    2
    """

    regions: tuple[Region, ...]

    def __init__(self, regions: Iterable[Region]) -> None:
        self._hold(regions)
        for index, region in enumerate(self.regions, 1):
            if not (report := verify(region)):
                raise InputError(
                    f"A union takes only checked regions, and region {index} is {report.message}. "
                    "Use certify to prove an ellipsoid of your own."
                )

    def _hold(self, regions: Iterable[Region]) -> None:
        members = tuple(map(require_region, regions))
        if not all(_same(region.system, members[0].system) for region in members):
            raise InputError("A union needs regions of one system, around one equilibrium.")
        object.__setattr__(self, "regions", members)

    def contains(self, x: Any) -> Any:
        """Whether a state is in any of the regions.

        Parameters
        ----------
        x : (n,) or (..., n) array

        Returns
        -------
        bool or (...) array

        Examples
        --------
        >>> import qbtoolbox as qb
        >>> qb.sweep(qb.models.two_state(), [0.1, 0.3]).union.contains([[1, 1], [9, 9]])
        array([ True, False])
        """
        if not self.regions:
            return np.zeros(np.shape(x)[:-1], bool) if np.ndim(x) > 1 else False
        inside = np.any([region.contains(x) for region in self.regions], axis=0)
        return inside if inside.ndim else bool(inside)

    def region_at(self, x: Any) -> Region:
        """The region in which the state x lies deepest.

        Parameters
        ----------
        x : (n,) array

        Returns
        -------
        Region

        Raises
        ------
        InputError
            It lies in none.

        Examples
        --------
        >>> import qbtoolbox as qb
        >>> qb.sweep(qb.models.two_state(), [0.01, 0.3]).union.region_at([1, 1]).eps
        0.3
        """
        holding = [
            region
            for region in self.regions
            if region.contains(arrays.vector("x", x, region.system.n))
        ]
        if not holding:
            raise InputError("x is outside the union, so nothing is proved from there.")
        return min(holding, key=lambda region: region.level(np.ravel(x)))

    def gain(self, x: Any) -> Array:
        """The K that brings the state x back. Keep it for the whole trajectory.

        Parameters
        ----------
        x : (n,) array

        Returns
        -------
        (m, n) array

        Raises
        ------
        InputError
            It lies in no region, or there is no feedback.

        Examples
        --------
        >>> import qbtoolbox as qb
        >>> qb.sweep(qb.models.three_state(), [1.0], control=True).union.gain([0.5, 0, 0]).shape
        (2, 3)
        """
        region = self.region_at(x)
        if (K := region.K) is None:
            raise InputError("This region is of the open loop and has no gain. Sweep with control.")
        if region.P is None or region.L is not None:
            raise InputError(
                "This region's gain acts on lifted states or on an estimate, not on x. "
                "Use region_at(x).control."
            )
        return K

    def area(self) -> float:
        """The area of a union in the plane, exact but for rounding.

        Returns
        -------
        float

        Raises
        ------
        InputError
            The system does not have two states.

        Examples
        --------
        >>> import qbtoolbox as qb
        >>> print(f"{qb.sweep(qb.models.two_state(), [0.3]).union.area():.1f}")
        12.8
        """
        self._require_ellipsoids()
        if not self.regions:
            return 0.0
        if self.regions[0].system.n != 2:
            raise InputError("area is for systems of two states. Use volume for others.")
        if any(region.globally_stable for region in self.regions):
            return math.inf
        return _area(np.array([region.P for region in self.regions]))

    def volume(self, samples: int = 20_000, seed: int = 0) -> Estimate:
        """The volume, estimated from points drawn inside the ellipsoids.

        Each point counts for 1 / (how many ellipsoids hold it), so the relative error does not
        grow with the dimension.

        Parameters
        ----------
        samples : int
            How many points to draw.
        seed : int

        Returns
        -------
        value, error : float
            The estimate and its standard error, as a named tuple.

        Examples
        --------
        >>> import qbtoolbox as qb
        >>> value, error = qb.sweep(qb.models.two_state(), [0.1, 0.3]).union.volume()
        >>> error < 0.01 * value
        True
        """
        self._require_ellipsoids()
        samples = arrays.count("samples", samples, least=2)
        generator = np.random.default_rng(arrays.count("seed", seed, least=0))
        if not self.regions or any(region.globally_stable for region in self.regions):
            return Estimate(math.inf if self.regions else 0.0, 0.0)
        n = self.regions[0].system.n
        ball = n / 2 * math.log(math.pi) - gammaln(n / 2 + 1)
        logs = np.array([ball + n * math.log(region.mean_radius) for region in self.regions])
        shares = []
        for region, size in zip(
            self.regions, generator.multinomial(samples, softmax(logs)), strict=True
        ):
            z = generator.standard_normal((size, n))
            z *= generator.random((size, 1)) ** (1 / n) / np.linalg.norm(z, axis=1, keepdims=True)
            x = region.center + z @ np.linalg.cholesky(region.P).T
            holders = np.sum([other.contains(x) for other in self.regions], axis=0)
            shares.append(1 / np.maximum(holders, 1))
        total, share = float(np.exp(logsumexp(logs))), np.concatenate(shares)
        return Estimate(
            total * float(share.mean()), total * float(share.std(ddof=1)) / samples**0.5
        )

    def _require_ellipsoids(self) -> None:
        if any(region.P is None or region.system.restrictions for region in self.regions):
            raise InputError(
                "A union's area and volume are for whole ellipsoids, not for regions that are "
                "lifted, quartic or on a surface. Each of those has its own mean_radius."
            )

    def __repr__(self) -> str:
        return f"Union({len(self.regions)} regions)"


def unchecked_union(regions: Iterable[Region]) -> Union:
    """For a reader of files, which checks the regions itself and reports on each."""
    union = Union(())
    union._hold(regions)
    return union


def _same(one: Model, other: Model) -> bool:
    def agree(*names: str) -> bool:
        return all(np.array_equal(getattr(one, name), getattr(other, name)) for name in names)

    if one is other:
        return True
    if type(one) is not type(other) or not agree("discrete", "center", "input_center"):
        return False
    if not isinstance(one, QBSystem | DescriptorSystem):
        return one.formulas == other.formulas  # however they were lifted
    pairs = zip(_matrices(one), _matrices(other), strict=True)
    return all(a.shape == b.shape and not (a != b).nnz for a, b in pairs)


def _matrices(model: Any) -> list[Matrix]:
    parts = [model.A, model.H, model.B, *model.D]
    if isinstance(model, DescriptorSystem):
        parts += [model.E, model.J, model.J_value[None], model.constant[None]]
    return [sp.csr_array(part) for part in parts]


def _area(shapes: Array) -> float:
    """Between the angles at which two ellipses cross, the outermost sweeps a known sector."""
    whiten = np.linalg.inv(np.linalg.cholesky(shapes.mean(axis=0)))
    Q = np.linalg.inv(whiten @ shapes @ whiten.T)
    # Along the angle theta, 1 / r^2 = mean + cosine cos(2 theta) + sine sin(2 theta).
    terms = np.stack([Q[:, 0, 0] + Q[:, 1, 1], Q[:, 0, 0] - Q[:, 1, 1], 2 * Q[:, 0, 1]]) / 2
    first, second = np.triu_indices(len(Q), 1)
    mean, cosine, sine = terms[:, first] - terms[:, second]
    crossing = np.hypot(cosine, sine) > np.abs(mean)
    phase = np.arctan2(sine, cosine)[crossing]
    offset = np.arccos(-mean[crossing] / np.hypot(cosine, sine)[crossing])
    angles = np.unique(
        np.r_[(phase + offset) / 2 % np.pi, (phase - offset) / 2 % np.pi, 0, np.pi / 2, np.pi]
    )

    middle = angles[:-1] + angles[1:]
    waves = np.stack([np.ones_like(middle), np.cos(middle), np.sin(middle)], axis=1)
    outermost = Q[[np.argmin(wave @ terms) for wave in waves]]
    rays = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    root = np.sqrt(np.linalg.det(outermost))
    inner = np.einsum("ai,aij,aj->a", rays[:-1], outermost, rays[1:])
    sectors = np.arctan2(root * np.sin(np.diff(angles)), inner) / root
    return float(sectors.sum() / np.linalg.det(whiten))
