"""What a result asserts, and the certificate that comes with it, as the check sees them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

from .._util import arrays
from .._util.arrays import Array, frozen
from .._util.errors import InputError
from ..systems.system import QBSystem

PETERSEN = "petersen"
LEVEL = "level"
SEPARABLE = "separable"
DESCRIPTOR = "descriptor"
GLOBAL = "global"
QUADRATIC_CONSTRAINTS = "quadratic_constraints"
POLYTOPIC = "polytopic"
SHELL = "shell"


class MalformedCertificate(InputError):
    """A certificate lacks an array that its kind needs."""


@dataclass(frozen=True, eq=False)
class Certificate:
    """Which argument proves a region, and the named real arrays that the argument needs.

    The paper's LMI, ``"petersen"``, needs none beyond the region's own P, K and eps.
    """

    kind: str = PETERSEN
    data: Mapping[str, Array] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        data = {name: frozen(arrays.real_array(name, part)) for name, part in self.data.items()}
        object.__setattr__(self, "data", MappingProxyType(data))

    def part(self, name: str, *shape: int | None) -> Array:
        """One array, which must have this shape. None stands for any length."""
        array = self.data.get(name)
        if (
            array is None
            or array.ndim != len(shape)
            or any(
                wanted not in (None, length)
                for wanted, length in zip(shape, array.shape, strict=True)
            )
        ):
            raise MalformedCertificate(f"the certificate has a well-formed {name!r}")
        return array

    def __reduce__(self) -> tuple[Any, ...]:
        return Certificate, (self.kind, dict(self.data))


class Statement:
    """That the states with V <= 1 return. `Region`, which is one, describes the fields."""

    system: Any
    others: tuple[Any, ...]
    P: Any
    K: Array | None
    L: Array | None
    outputs: Array | None
    eps: float | None
    decay: float
    input_limit: Array | None
    bounds: Array | None
    certificate: Certificate

    @property
    def models(self) -> tuple[Any, ...]:
        """Those for every mixture of which it holds."""
        return (self.system, *self.others)

    @property
    def plain(self) -> bool:
        """Whether it is a whole ellipsoid of one quadratic system, under no observer."""
        whole = isinstance(self.system, QBSystem) and not len(self.system.constraints)
        return whole and self.P is not None and self.L is None and not self.others


class TrapStatement:
    """That states pass from one ellipsoid into another. `Trap` describes the fields."""

    system: Any
    center: Array
    P: Array
    width: float
    forcing: Array | None
    amplitude: float
    K: Array | None
    certificate: Certificate
    L = input_limit = None
    others: tuple[Any, ...] = ()
