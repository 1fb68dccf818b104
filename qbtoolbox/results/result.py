"""What regions and traps have in common: a claim, a set about a centre, and a controller."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields
from functools import cached_property
from typing import Any

from .._util import arrays
from .._util.arrays import Array
from .._util.errors import InputError
from .._util.rounding import down
from ..proof.claim import Claim
from ..proof.claims import claim_of
from .controllers import Controller, controller_of
from .sets import LevelSet


class Result:
    """The states with V(x) <= 1, of which something is proved."""

    system: Any
    K: Array | None
    input_limit: Any
    others: tuple[Any, ...]
    status: str
    center: Any
    set: Any

    @cached_property
    def claim(self: Any) -> Claim:
        """The argument that proves it, for the toolbox's own use."""
        return claim_of(self)

    @cached_property
    def controller(self) -> Controller:
        """Its feedback, which may be none, for the toolbox's own use."""
        return controller_of(self)

    @property
    def title(self) -> str:
        """What a picture's legend calls it."""
        return self.claim.title

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What the statement rests on, beside the model as given. It is empty if nothing."""
        return self.claim.assumptions

    @property
    def radius(self) -> float:
        """That of a ball which is proved to be inside: an ellipsoid's shortest semi-axis."""
        return self.set.radius

    @property
    def mean_radius(self) -> float:
        """The radius of the ball of equal volume; an estimate where the edge is no ellipsoid."""
        return self.set.mean_radius

    @property
    def extent(self) -> Array:
        """A lower and an upper bound on each state, shape (n, 2). Not all of that box is inside."""
        return self.center[:, None] + self.set.extent

    def level(self, x: Any) -> Any:
        """V, which is 0 at the centre and at most 1 inside.

        Parameters
        ----------
        x : (n,) or (..., n) array
            A state, or one in each row, in the user's coordinates.

        Returns
        -------
        float or (...) array
            It is infinite where the model is not defined.

        Raises
        ------
        InputError
            x has another length, or is not finite.

        Examples
        --------
        >>> import qbtoolbox as qb
        >>> region = qb.estimate_roa(qb.models.two_state(), 0.3)
        >>> region.level([0, 0])
        0.0
        """
        return self._at(x, self.set.level)

    def contains(self, x: Any) -> Any:
        """Whether a state is inside; for a trap, inside the inner ellipsoid.

        Under constraints it must be on their surface, but for its rounding.

        Parameters
        ----------
        x : (n,) or (..., n) array
            A state, or one in each row, in the user's coordinates.

        Returns
        -------
        bool or (...) array

        Raises
        ------
        InputError
            x has another length, or is not finite.

        Examples
        --------
        >>> import qbtoolbox as qb
        >>> region = qb.estimate_roa(qb.models.two_state(), 0.3)
        >>> region.contains([[1, 1], [9, 9]]).tolist()
        [True, False]
        """
        return self._at(x, self.set.contains)

    def _at(self, x: Any, function: Callable[[Array], Array]) -> Any:
        deviation = arrays.points("x", x, self.system.n) - self.center
        values = function(deviation.reshape(-1, self.system.n))
        return values.reshape(deviation.shape[:-1]) if deviation.ndim > 1 else values[0].item()

    def _facts(self) -> list[str]:
        """What its kind adds to `repr`."""
        return []

    def __reduce__(self: Any) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, part.name) for part in fields(self))

    def __repr__(self) -> str:
        parts = [f"n={self.system.n}", *self._facts()]
        # Sizes may be slow, so only those that are known are shown.
        held: LevelSet | None = vars(self).get("set")
        if held and "radius" in vars(held):
            parts.append(f"radius={down(held.radius)}")
        if held and "mean_radius" in vars(held):
            parts.append(f"mean_radius={held.mean_radius:.6g}" + " (estimate)" * held.measured)
        parts += [self.controller.title] * bool(self.controller)
        parts += [f"status={self.status!r}"] * (self.status != "optimal")
        return f"{type(self).__name__}({', '.join(parts)})"


def require_result(result: Any) -> Result:
    """The argument, if it is a region or a trap."""
    if not isinstance(result, Result):
        raise InputError(
            f"Expected a region, not {type(result).__name__}. "
            "Get one from best_region, estimate_roa, stabilize or certify."
        )
    return result
