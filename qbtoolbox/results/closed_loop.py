"""A design's loop as a model of its own, with the saturation of its inputs written into it."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._util.arrays import Array
from ..systems.builder import Builder
from ..systems.nonlinear import NonlinearSystem


def closed_loop(design: Any, model: Any, limits: Array | None) -> NonlinearSystem:
    """For one of the design's models. An observer's estimate follows the plant's states."""
    builder, n, copies = Builder(), model.n, 1 + design.controller.dynamic
    law = builder.formulas(n, design.controller.written_control(builder))
    x = [*map(builder.variable, range(copies * n))]
    u, held = builder.include(law, x[-n:]), builder.include(model.source.held)
    for j, limit in enumerate(() if limits is None else limits):
        if np.isfinite(limit):
            ends = (builder.combine(side, held[j], builder.constant(limit)) for side in "-+")
            u[j] = builder.call("clip", u[j], *ends)
    rates, names = builder.include(model.formulas, x[:n] + u), model.names
    bounds = model.bounds if design.bounds is None else design.bounds
    if design.controller.dynamic:
        errors = [*map(builder.combine, "-" * n, x[:n], x[n:])]
        corrections = builder.linear(design.L, builder.linear(design.outputs, errors))
        predicted = builder.include(design.system.formulas, x[n:] + u)
        rates += map(builder.total, zip(predicted, corrections, strict=True))
        names += tuple(f"{name}_hat" for name in names)
        bounds = None if bounds is None else np.vstack([bounds, [[-np.inf, np.inf]] * n])
    return NonlinearSystem(
        builder.formulas(len(x), rates),
        np.tile(model.center, copies),
        names=names,
        discrete=model.discrete,
        laws=builder.formulas(len(x), builder.include(model.source.laws)),
        restrictions=model.restrictions,
        bounds=bounds,
    )
