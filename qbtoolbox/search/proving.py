"""From what a descent found to a result that has passed the check, for regions and traps alike."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from .._util.arrays import Array
from ..proof.arithmetic import Rounded
from ..proof.verify import verify
from ..results.region import Region
from ..results.trap import Trap

# Shares of a radius that are given up in turn, until rounding no longer spoils the check.
FINE = (1e-7, 3e-6, 5e-5, 1e-3, 5e-3, 0.03, 0.15, 0.5, 0.9, 0.99, 0.999, 0.9999, 1 - 1e-6)
COARSE = (1e-6, 1e-4, 3e-3, 0.1, 0.9, 0.99, 0.9999, 1 - 1e-6)

Result = TypeVar("Result", Region, Trap)
Item = TypeVar("Item")


def retreating(
    claim: Callable[..., Result | None], ladder: Sequence[float] = FINE, parts: Sequence[str] = ()
) -> tuple[Result, float] | None:
    """The first claim(retreat, ...) down the ladder that passes the check, and its first retreat.

    Each of the `parts` has a further retreat, which moves when a condition `about` it fails.
    A claim of None, as one that rounding has spoilt, counts as failing everywhere.
    """
    places = dict.fromkeys(("", *parts), 0)
    while max(places.values()) < len(ladder):
        result, failed = claim(*(ladder[place] for place in places.values())), set(places)
        if result is not None:
            if report := verify(result):
                return result, ladder[places[""]]
            failed = {one.about for one in report.conditions if not one.ok}
        if "energy" in failed:  # which is conserved or not, whatever the size
            break
        for part in {about if about in places else "" for about in failed}:
            places[part] += 1
    return None


def worth_checking(ranked: Sequence[Item], count: int) -> list[Item]:
    """The best, and ever earlier and better conditioned ones, should rounding spoil its proof."""
    places = np.unique(np.geomspace(1, len(ranked) or 1, count).round().astype(int)) - 1
    return [ranked[place] for place in places if ranked]


def whitening(P: Array, G: Array) -> Array:
    """W near inv(G)', with W' P W = I for P as it was rounded."""
    sizes = np.linalg.norm(G, axis=1, keepdims=True)
    W = Rounded.of(np.linalg.inv(G / sizes).T / sizes)
    values, axes = np.linalg.eigh(W.T.times(Rounded.of(P).times(W)).value)
    if not values[0] > 0:
        raise np.linalg.LinAlgError("rounding has left P indefinite")
    return W.value @ (axes / np.sqrt(values) @ axes.T)
