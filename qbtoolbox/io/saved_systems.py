"""The marks of the toolbox's own files, and the system in one. It needs none of the results."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._util import arrays
from .._util.arrays import Array
from .._util.errors import InputError
from ..systems.constraints import Constraints
from ..systems.model import Model, saved_bounds
from ..systems.system import QBSystem, altered, as_rounded, require_size
from .variables import TEXT, Contents

FORMAT_VERSION = 3
VERSION, KIND = "qbtoolbox_format", "qbtoolbox_kind"
MODELS = ("lifted", "nonlinear", "descriptor")  # those that are more than a system's terms
KINDS = ("system", *MODELS, "region", "trap", "union", "sweep")
# What a saved system holds besides its terms.
ADDITIONS = frozenset(
    {"center", "input_center", "state_bounds", "constraints.linear", "constraints.quadratic"}
)


def kind_of(contents: Contents) -> str | None:
    """What one of our files holds, or None for anyone else's."""
    if VERSION not in contents.variables:
        return None
    fields = Fields(contents)
    version = fields.array(VERSION, 1)[0]
    if version > FORMAT_VERSION:
        raise InputError(
            f"The file has format version {version:g}, which is newer than this qbtoolbox, whose "
            f"format is version {FORMAT_VERSION}. Upgrade qbtoolbox."
        )
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(f"The file claims format version {version:g}, which has never existed.")
    return arrays.choice(KIND, fields.text(KIND), KINDS)


def completed(
    system: QBSystem, contents: Contents, prefix: str = "", editable: bool = False
) -> QBSystem:
    """The system with the equilibrium, names, constraints and source that our file records.

    If it is `editable` and has been edited, its matrices are the model, and the source is left out.
    """
    fields, surface = Fields(contents, prefix), Fields(contents, f"{prefix}constraints.")
    parts: dict[str, Any] = {
        name: fields.lines(name) for name in ("names", "input_names") if fields.has(name)
    }
    if fields.has("state_bounds"):
        parts["bounds"] = fields.raw("state_bounds")
    if surface.names():
        texts, n = surface.lines("texts"), system.n
        quadratic = surface.raw("quadratic")
        if quadratic.shape != (len(texts), n * n):
            raise InputError("The file is damaged or was edited: its constraints do not fit.")
        linear = arrays.matrix("constraints.linear", surface.raw("linear"), len(texts), n)
        parts["constraints"] = Constraints(linear, sp.coo_array(quadratic), texts)
    system = altered(
        system,
        center=fields.array("center", system.n),
        input_center=fields.array("input_center", system.m) if system.m else None,
        **parts,
    )
    released = Fields(contents).array(VERSION, 1)[0] < 3 and (system.point.any() or surface.names())
    if not ((data := Fields(contents, f"{prefix}source.").data()) or released or surface.names()):
        return system
    from . import saved_sources  # late, since most files hold none

    if not data:
        return saved_sources.retold(saved_sources.as_released(system) if released else system)
    try:
        return _checked(saved_sources.with_source(system, data), whole=editable)
    except InputError:
        if not editable:
            raise
        return saved_sources.retold(as_rounded(system))


def _checked(model: Any, whole: bool = False) -> Any:
    """With the texts that follow from its source. Unless `whole`, most is left to `verify`."""
    from . import saved_sources

    if (fault := saved_sources.fault(model)) and (whole or fault == saved_sources.UNFAITHFUL):
        raise InputError(
            f"The file has a model that fails the check that {fault}. It was edited or damaged."
        )
    return saved_sources.retold(model)


def system_tree(system: Any, matlab: bool) -> dict[str, Any]:
    """A model's variables. For `matlab`, D is n x n x m."""
    if not isinstance(system, QBSystem):
        return system.to_data()
    D = np.moveaxis(system.D, 0, -1) if matlab else system.D
    tree: dict[str, Any] = {
        "A": system.A,
        "H": system.H,
        "B": system.B,
        "D": D if D.any() else np.zeros((0, 0)),
        "discrete": float(system.discrete),
        "center": system.center,
        "input_center": system.input_center,
        **saved_bounds(system),
    }
    for key, letter in ("names", "x"), ("input_names", "u"):
        names = getattr(system, key)
        if any(name != f"{letter}{index}" for index, name in enumerate(names, 1)):
            tree[key] = "\n".join(names)
    if len(surface := system.constraints):
        parts = {"linear": surface.linear, "quadratic": surface.quadratic}
        tree["constraints"] = parts | {"texts": "\n".join(surface.texts)}
    if not system.own:
        from .saved_sources import source_tree  # late, since most systems have none

        tree["source"] = source_tree(system)
    return tree


class Fields:
    """The variables of one struct of our own format."""

    def __init__(self, contents: Contents, prefix: str = "") -> None:
        self._contents, self._prefix = contents, prefix

    def has(self, name: str) -> bool:
        return self._prefix + name in self._contents.variables

    def names(self) -> list[str]:
        """Those of the struct's own variables."""
        inside = (path for path in self._contents.variables if path.startswith(self._prefix))
        return [name for path in inside if "." not in (name := path[len(self._prefix) :])]

    def data(self) -> dict[str, Any]:
        """The struct's own variables, all read."""
        return {name: self._contents.variables[self._prefix + name].read() for name in self.names()}

    def raw(self, name: str, text: bool = False) -> Any:
        variable = self._contents.variables.get(self._prefix + name)
        if variable is None or (variable.kind == TEXT) != text:
            raise InputError(
                f"The file is incomplete or was edited: it has no usable {self._prefix}{name}. "
                "Save it again."
            )
        return variable.read()

    def text(self, name: str) -> str:
        return self.raw(name, text=True)

    def lines(self, name: str) -> tuple[str, ...]:
        return tuple(filter(None, self.text(name).split("\n")))

    def array(self, name: str, length: int) -> Array:
        return arrays.vector(self._prefix + name, self.raw(name), length)

    @property
    def has_system(self) -> bool:
        return self.has("A") or self.has("equation_steps")

    def system(self) -> Model:
        if self.has("equation_steps") or self.has("lifted_A") or self.has("J_value"):
            from ..systems.descriptor import DescriptorSystem  # late, since most files hold none
            from ..systems.lifted import LiftedSystem
            from ..systems.nonlinear import NonlinearSystem

            kind: Any = LiftedSystem if self.has("lifted_A") else NonlinearSystem
            kind = DescriptorSystem if self.has("J_value") else kind
            model = kind.from_data(self.data())
            return model if kind is DescriptorSystem else _checked(model)
        require_size(
            max(self._contents.variables[self._prefix + "A"].shape, default=1)
            if self.has("A")
            else 0
        )
        B, D = self.raw("B"), arrays.real_array("D", self.raw("D"))
        if D.ndim == 3 and self._contents.format.startswith("MATLAB"):
            D = np.moveaxis(D, -1, 0)
        discrete = bool(self.array("discrete", 1)[0])
        plain = QBSystem(
            self.raw("A"),
            self.raw("H"),
            None if 0 in B.shape else B,
            D if D.size else None,
            discrete,
        )
        return completed(plain, self._contents, self._prefix)
