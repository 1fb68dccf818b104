"""A model's source in a file, and the comparison of all else with what follows from it."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from .._util.errors import InputError
from ..models.equations.declared import laws_of
from ..models.law_texts import law_texts
from ..proof.plants import Plants
from ..systems.laws import standings
from ..systems.lifted import LiftedSystem
from ..systems.rest_point import polished
from ..systems.saved_data import SavedData
from ..systems.source import Arrays, Typed
from ..systems.system import QBSystem, altered, as_rounded, sourced

UNFAITHFUL = "its matrices are those of its equations"


def source_tree(system: QBSystem) -> dict[str, Any]:
    """The variables of the struct `source`. A shift leaves H and D alone, so they stand once."""
    source = system.source
    tree = SavedData.of_formulas(law=source.laws, held=source.held)
    if not isinstance(source, Arrays):
        return tree | SavedData.of_formulas(equation=source.written()) | _flag(source.rounded)
    base = source.system
    if not np.array_equal(base.point, system.point):
        tree |= {"A": base.A, "B": base.B, "center": base.center, "input_center": base.input_center}
    return tree | {"constant": source.constant} | _flag(source.rounded)


def with_source(system: QBSystem, data: Mapping[str, Any]) -> QBSystem:
    """The system, as its file gave it, with the source that `source_tree` wrote."""
    saved, n, m = SavedData(data, "source"), system.n, system.m
    parts: dict[str, Any] = {
        "laws": saved.formulas("law", n, len(system.constraints)),
        "held": saved.formulas("held", 0, m),
        "rounded": bool(saved.array("rounded", 1)[0]),
        "discrete": system.discrete,
    }
    if "equation_steps" in data:
        return sourced(altered(system), Typed(rates=saved.formulas("equation", n + m, n), **parts))
    shapes = {"A": (n, n), "B": (n, m), "center": (n,), "input_center": (m,)}
    base = system
    if "A" in data:
        base = altered(
            system, **{name: saved.array(name, *shape) for name, shape in shapes.items()}
        )
    return sourced(
        altered(system), Arrays(system=base, constant=saved.array("constant", n), **parts)
    )


def as_released(system: QBSystem) -> QBSystem:
    """Formats 1 and 2 hold no source. A shift or a law in them has been through rounding."""
    exact = not system.point.any() and all(one.holds for one in standings(system, False))
    return system if exact else as_rounded(altered(system))


def fault(model: Any) -> str | None:
    """What does not hold of a model. Its equilibrium may still wait for a law that settles it."""
    plants = Plants([model], model.m > 0 and not model.restrictions)
    if (failed := next((c for c in plants.conditions() if not c.ok), None)) is None:
        return None if plants.faithful() else UNFAITHFUL
    return None if failed.about == "equilibrium" and _waits(model) else failed.name


def retold(model: Any) -> Any:
    """With the text of each constraint derived from its law, unless it says the same."""
    if not model.restrictions:
        return model
    texts = list(law_texts(model.source.laws, model.names))
    for row, given in enumerate(model.restrictions):
        with suppress(InputError):
            if "..." not in texts[row] and law_texts(laws_of(model, given)[0], model.names) == (
                texts[row],
            ):
                texts[row] = given
    if isinstance(model, QBSystem):
        told = altered(model, constraints=replace(model.constraints, texts=tuple(texts)))
        return told if model.own else sourced(told, model.source)
    if isinstance(model, LiftedSystem):
        surface = model.lifted.constraints
        surface = replace(surface, texts=(*surface.texts[: -len(texts)], *texts))
        return replace(
            model, lifted=altered(model.lifted, constraints=surface), restrictions=tuple(texts)
        )
    return replace(model, restrictions=tuple(texts))


def _waits(model: Any) -> bool:
    true = polished(model.source, model.point)
    return true is not None and np.allclose(true, model.point, rtol=1e-12, atol=0)


def _flag(rounded: bool) -> dict[str, Any]:
    return {"rounded": float(rounded)}
