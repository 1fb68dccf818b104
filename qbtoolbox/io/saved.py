"""The toolbox's own files, as docs/saved-files.md describes them. Every version stays readable."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._util import arrays
from .._util.errors import InputError
from ..proof.statement import Certificate
from ..results.region import Region
from ..results.sweep import SOLVED, STATUSES, Sweep, SweepPoint
from ..results.trap import Trap
from ..results.union import Union, unchecked_union
from ..solvers.problem import OBJECTIVES
from ..systems.descriptor import DescriptorSystem
from ..systems.lifted import LiftedSystem
from ..systems.mixtures import MAX_VERTICES
from ..systems.model import Model
from ..systems.nonlinear import NonlinearSystem
from ..systems.system import QBSystem
from .saved_systems import FORMAT_VERSION, KIND, VERSION, Fields, system_tree
from .variables import Contents, Tree

Result = Region | Trap | Union | Sweep
_MODELS = {
    QBSystem: "system",
    LiftedSystem: "lifted",
    NonlinearSystem: "nonlinear",
    DescriptorSystem: "descriptor",
}


def to_tree(item: Any, matlab: bool) -> Tree:
    """The variables to write. For `matlab`, D is n x n x m."""
    if isinstance(item, Model):
        kind, body = _MODELS[type(item)], system_tree(item, matlab)
    elif isinstance(item, Trap):  # its system is kept apart, as each has a centre of its own
        kind, body = "trap", {"system": system_tree(item.system, matlab)} | _trap_tree(item)
    elif isinstance(item, Region):
        kind, body = "region", system_tree(item.system, matlab) | _region_tree(item, matlab)
    elif isinstance(item, Union):
        kind, body = "union", _members_tree("region", item.regions, matlab)
    elif isinstance(item, Sweep):
        kind, body = "sweep", _members_tree("point", item.regions, matlab)
        body |= {"parameter": item.parameter, "objective": item.objective, "values": item.values}
        for index, point in enumerate(item.points, 1):
            body[f"point{index}"] |= {"outcome": point.status, "message": str(point.message)}
    else:
        raise InputError(
            f"Cannot save a {type(item).__name__}. The call is save(path, item), "
            "with a system, a region, a trap, a union or a sweep."
        )
    return {VERSION: float(FORMAT_VERSION), KIND: kind} | body


def from_contents(contents: Contents, kind: str) -> Result:
    """A saved result, not yet checked."""
    top = _Fields(contents)
    if kind == "trap":
        return top.trap()
    shared = top.system() if top.has_system or kind == "region" else None
    if kind == "region":
        return top.region(shared)
    stem = "region" if kind == "union" else "point"
    members = list(top.members(stem, "count", len(contents.variables)))
    if kind == "union":
        return unchecked_union(member.region(shared) for member in members)
    points = []
    for member, value in zip(members, top.array("values", len(members)).tolist(), strict=True):
        status = arrays.choice("outcome", member.text("outcome"), STATUSES)
        region = member.region(shared) if status == SOLVED else None
        points.append(SweepPoint(value, status, region, member.text("message")))
    return Sweep(
        top.text("parameter"),
        arrays.choice("objective", top.text("objective"), OBJECTIVES),
        tuple(points),
    )


def claims_in(item: Any) -> list[Any]:
    """Every region or trap that an item holds."""
    if isinstance(item, Union | Sweep):
        return list(filter(None, item.regions))
    return [item] if isinstance(item, Region | Trap) else []


def _claim_tree(claim: Region | Trap, *names: str) -> dict[str, Any]:
    """The certificate and notes, and those of these fields that the claim has."""
    certificate: dict[str, Any] = {"kind": claim.certificate.kind}
    for name, array in claim.certificate.data.items():
        # MATLAB has no vectors, and drops trailing axes of length 1.
        certificate |= {name: array, f"{name}_axes": float(array.ndim)}
    tree = {name: getattr(claim, name) for name in names if getattr(claim, name) is not None}
    return tree | {
        "status": claim.status,
        "notes": "\n".join(claim.notes),
        "certificate": certificate,
    }


def _trap_tree(trap: Trap) -> dict[str, Any]:
    return _claim_tree(trap, "center", "P", "width", "forcing", "amplitude", "K")


def _region_tree(region: Region, matlab: bool) -> dict[str, Any]:
    loop = ("K", "L", "outputs", "input_limit", "bounds", "shape")
    tree = _claim_tree(region, "P", "decay", *loop, "eps", "objective", "solver", "gap")
    if region.others:
        tree["other_count"] = float(len(region.others))
    return tree | {f"other{i}": system_tree(one, matlab) for i, one in enumerate(region.others, 1)}


def _members_tree(stem: str, regions: Any, matlab: bool) -> dict[str, Any]:
    """The first system goes at the top, and any other with its region."""
    shared = next((region.system for region in regions if region), None)
    tree = {"count": float(len(regions))} | (system_tree(shared, matlab) if shared else {})
    for index, region in enumerate(regions, 1):
        own = system_tree(region.system, matlab) if region and region.system is not shared else {}
        tree[f"{stem}{index}"] = own | (_region_tree(region, matlab) if region else {})
    return tree


class _Fields(Fields):
    """The variables of one struct that holds a region or a trap."""

    def struct(self, name: str) -> _Fields:
        return _Fields(self._contents, f"{self._prefix}{name}.")

    def members(self, stem: str, counter: str, most: int) -> Iterator[_Fields]:
        count = self.array(counter, 1)[0]
        if count not in range(most + 1):
            raise InputError(f"The file is damaged: its {counter} cannot be {count:g}.")
        return (self.struct(f"{stem}{index}") for index in range(1, int(count) + 1))

    def region(self, shared: Model | None) -> Region:
        system = self.system() if shared is None or (self._prefix and self.has_system) else shared
        optional = self._present("K", "L", "outputs", "input_limit", "bounds", "shape")
        optional |= {name: self.array(name, 1)[0] for name in ("eps", "gap") if self.has(name)}
        optional |= {name: self.text(name) for name in ("objective", "solver") if self.has(name)}
        if self.has("other_count") or self.struct("other1").has_system:
            others = self.members("other", "other_count", MAX_VERTICES)
            optional["others"] = tuple(other.system() for other in others)
        P = self.raw("P") if self.has("P") else None
        return Region(system, P, decay=self.array("decay", 1)[0], **optional, **self._evidence())

    def trap(self) -> Trap:
        system: Any = self.struct("system").system()
        parts = {name: self.raw(name) for name in ("center", "P", "width", "amplitude")}
        return Trap(system, **parts, **self._present("forcing", "K"), **self._evidence())

    def _present(self, *names: str) -> dict[str, Any]:
        return {name: self.raw(name) for name in names if self.has(name)}

    def _evidence(self) -> dict[str, Any]:
        return {
            "certificate": self.struct("certificate").certificate(),
            "status": self.text("status"),
            "notes": self.lines("notes"),
        }

    def certificate(self) -> Certificate:
        data = {}
        for name in (name[: -len("_axes")] for name in self.names() if name.endswith("_axes")):
            array, axes = arrays.real_array(name, self.raw(name)), self.array(f"{name}_axes", 1)[0]
            if axes in (0, 1):
                array = array.ravel() if axes else array.squeeze()
            data[name] = np.atleast_3d(array) if axes == 3 else array
        return Certificate(self.text("kind"), data)
