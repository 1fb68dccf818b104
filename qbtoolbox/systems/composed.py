"""What a model computes, as steps of a builder whose first variables are the user's states."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from .._util.arrays import Array
from ..linalg import quadratic
from .builder import Builder
from .constraints import ON_SURFACE
from .descriptor import ON_PLANE, DescriptorSystem
from .formulas import Formulas
from .lifted import LiftedSystem
from .model import Model
from .system import QBSystem

_NUDGE = 2.0**-26


def lifted_steps(builder: Builder, model: Model) -> list[int]:
    """y = `model.lift(x - center)`."""
    if not isinstance(model, LiftedSystem):
        return builder.deviations(model.center)
    pairs = zip(builder.include(model.lifting), model.lifting(model.center), strict=True)
    return [builder.combine("-", step, builder.constant(value)) for step, value in pairs]


def input_steps(builder: Builder, model: Model, K: Array | None) -> list[int]:
    """The input under u = K y, or else the operating one."""
    held = [builder.constant(value) for value in model.input_center]
    if K is None:
        return held
    changes = builder.linear(K, lifted_steps(builder, model))
    return [builder.total(pair) for pair in zip(held, changes, strict=True)]


def loop_formulas(model: Model, K: Array | None) -> Formulas:
    """f of the states alone, under that input."""
    if not model.m:
        return model.formulas
    builder = Builder()
    both = [*map(builder.variable, range(model.n)), *input_steps(builder, model, K)]
    return builder.formulas(model.n, builder.include(model.formulas, both))


def rate_steps(builder: Builder, model: Model, u: list[int]) -> list[int]:
    """f(x, u). A quadratic system's is one matrix, which a builder may keep as data."""
    n, x = model.n, [*map(builder.variable, range(model.n))]
    if not isinstance(model, QBSystem):
        return builder.include(model.formulas, x + u)
    held = [builder.constant(value) for value in model.input_center]
    moved = [*builder.deviations(model.center), *map(builder.combine, "-" * len(u), u, held)]
    k, i, j, values = quadratic.entries(model.H)
    inputs, rows, states = model.D.nonzero()
    pairs = np.r_[np.minimum(i, j), states] * len(moved) + np.r_[np.maximum(i, j), inputs + n]
    pairs, columns = np.unique(pairs, return_inverse=True)
    entries = np.r_[values, model.D[inputs, rows, states]], (np.r_[k, rows], columns)
    products = [builder.product([moved[a] for a in divmod(pair, len(moved))]) for pair in pairs]
    matrix = sp.hstack(
        [sp.csr_array(np.c_[model.A, model.B]), sp.csr_array(entries, (n, len(pairs)))]
    )
    offsets = map(builder.constant, model.center * model.discrete)
    return [
        *map(builder.total, zip(builder.linear(matrix, moved + products), offsets, strict=True))
    ]


def surface_steps(builder: Builder, model: Model) -> list[int]:
    """Steps that are all at most 0 where `model.on_surface` holds."""
    if not model.restrictions:
        return []
    center, moved = model.center, builder.deviations(model.center)
    sizes = [
        builder.total([builder.call("abs", step), builder.constant(abs(value))])
        for step, value in zip(moved, center, strict=True)
    ]
    if isinstance(model, DescriptorSystem):
        rows, units = model.plane.rows, model.plane.sizes
        largest = builder.call(
            "max", *builder.linear(sp.diags(1 / units), sizes), builder.constant(0)
        )
        values = builder.linear(rows, moved)
        allowed = [builder.product([largest], size) for size in ON_PLANE * abs(rows) @ units]
    elif model.curved:  # differences stand for the slopes, which only scale the tolerance
        laws = model.source.laws
        x, values, changes = [*map(builder.variable, range(model.n))], builder.include(laws), []
        for i, size in enumerate(sizes):
            nudged = builder.total([x[i], builder.product([size], _NUDGE)])
            there = builder.include(laws, [*x[:i], nudged, *x[i + 1 :]])
            changes.append([*zip(there, values, strict=True)])
        terms = [
            builder.total(
                [builder.call("abs", builder.combine("-", a, b)) for a, b in row if a != b]
            )
            for row in zip(*changes, strict=True)
        ]
        allowed = [builder.product([step], ON_SURFACE / _NUDGE) for step in terms]
    else:
        laws = model.source.laws
        normals, offsets = laws.jacobian(center), map(builder.constant, laws(center))
        values = [*map(builder.total, zip(builder.linear(normals, moved), offsets, strict=True))]
        allowed = builder.linear(ON_SURFACE * np.abs(normals), sizes)
    pairs = zip(values, allowed, strict=True)
    return [builder.combine("-", builder.call("abs", value), most) for value, most in pairs]
