"""The result of solving at many values of eps or of a parameter."""

from __future__ import annotations

import csv
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._util.arrays import Array
from .._util.errors import InputError
from .._util.files import replacing
from .region import Region, size_of
from .union import Union

STATUSES = SOLVED, INFEASIBLE, FAILED, PENDING = "solved", "infeasible", "failed", "pending"
_COLUMNS = ("eps", "trace", "radius", "mean_radius", "gap", "solver")
RESERVED = ("status", "gain_norm", "message", "estimate", "assumptions", *_COLUMNS)


@dataclass(frozen=True)
class SweepPoint:
    """One value of a sweep, and what came of it.

    Attributes
    ----------
    value : float
    status : str
        "solved"; "infeasible", which is proved; "failed", which says nothing about feasibility; or
        "pending", if the sweep was interrupted first.
    region : Region or None
    message : str
        The region's notes, or why there is none.

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> qb.sweep(qb.models.two_state(), [2.0]).points[0].message
    'The LMI is infeasible at eps = 2. ...'
    """

    value: float
    status: str = PENDING
    region: Region | None = None
    message: str = ""


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The points of a sweep, in the order in which the values were given.

    Attributes
    ----------
    parameter : str
        "eps", or the name of a family's parameter.
    objective : str
        What was maximised.
    points : tuple of SweepPoint

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> qb.sweep(qb.models.two_state(), [0.01, 0.3]).best.eps
    0.3
    """

    parameter: str
    objective: str
    points: tuple[SweepPoint, ...]

    @property
    def values(self) -> Array:
        """The values of the parameter."""
        return np.array([point.value for point in self.points])

    @property
    def regions(self) -> list[Region | None]:
        """One entry for each value: its region, or None where there is none."""
        return [point.region for point in self.points]

    @property
    def interrupted(self) -> bool:
        """Whether some values were not reached."""
        return any(point.status == PENDING for point in self.points)

    @property
    def best(self) -> Region | None:
        """The region with the largest objective; of those equal to within their gaps, the one of
        largest volume. None if there is no region."""
        regions = list(filter(None, self.regions))
        top = max((size_of(region, self.objective) for region in regions), default=0.0)
        tied = [
            region
            for region in regions
            if size_of(region, self.objective) >= top * (1 - min(region.gap or 0, 1e-3) - 1e-6)
        ]
        return max(tied, key=lambda region: region.mean_radius, default=None)

    @property
    def union(self) -> Union:
        """The union of the regions of a sweep over eps."""
        if self.parameter != "eps":
            raise InputError(
                f"The regions of a sweep over {self.parameter} belong to different systems, "
                "so their union proves nothing. Sweep one system over eps."
            )
        return Union(filter(None, self.regions))

    def table(self) -> list[dict[str, Any]]:
        """The figures of each point.

        Returns
        -------
        list of dict
            One row for each value. Sizes have all their digits, and are None where there is no
            region. "estimate" names a size that is only sampled.

        Examples
        --------
        >>> import qbtoolbox as qb
        >>> (row,) = qb.sweep(qb.models.two_state(), [0.3]).table()
        >>> row["status"], round(row["trace"], 3)
        ('solved', 8.335)
        """
        rows = []
        for point in self.points:
            region = point.region
            gain = (
                None if region is None or region.K is None else float(np.linalg.norm(region.K, 2))
            )
            row: dict[str, Any] = {self.parameter: point.value, "status": point.status}
            row |= {
                name: getattr(region, name, None) for name in _COLUMNS if name != self.parameter
            }
            if region is not None and np.isnan(region.trace):  # it is not all of an ellipsoid
                row["trace"] = None
            row |= {"gain_norm": gain, "message": point.message}
            row["estimate"] = "mean_radius" if region and region.measured else None
            rows.append(row | {"assumptions": region and "; ".join(region.assumptions)})
        return rows

    def to_csv(self, path: Any) -> None:
        """Write the `table` as UTF-8.

        Parameters
        ----------
        path : str or path

        Examples
        --------
        >>> import qbtoolbox as qb
        >>> qb.sweep(qb.models.two_state(), [0.3]).to_csv("sweep.csv")
        """
        rows = self.table()
        with (
            replacing(path) as temporary,
            temporary.open("w", newline="", encoding="utf-8") as file,
        ):
            csv.writer(file).writerows(
                map(inert, line) for line in (rows[0], *(row.values() for row in rows))
            )

    def __repr__(self) -> str:
        statuses = [point.status for point in self.points]
        counts = [f"{statuses.count(name)} {name}" for name in STATUSES if name in statuses]
        return f"Sweep(over {self.parameter}: {', '.join(counts)}; best={self.best!r})"


def parameter_name(name: Any) -> str:
    """A name for the parameter of a family, which no other column of the table has."""
    if not isinstance(name, str) or name in ("", *RESERVED):
        raise InputError(f"{name!r} cannot name a family's parameter. Choose another name.")
    return name


def inert(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula, marked as text."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell
