"""The layouts of H and D, turned into ours. One that the shape leaves open is never guessed."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._util.arrays import Array, Matrix, shape_text
from .._util.errors import InputError
from .._util.messages import Message, hint
from ..linalg import quadratic
from .options import D_LAYOUTS, H_LAYOUTS, ambiguous
from .variables import MAX_ENTRIES, too_large


def quadratic_term(name: str, value: Any, n: int, layout: str | None) -> tuple[Matrix, str]:
    """H as n x n^2, and the layout in which it was read."""
    if isinstance(value, list):
        return _from_blocks(name, value, n, layout)
    shape = value.shape
    readings: dict[str, Callable[[], Matrix]] = {}
    if shape == (n, n * n) or (n == 1 and set(shape) <= {1}):
        readings["kron"] = lambda: value.reshape(n, n * n)
    if shape == (n, n, n) or (n == 1 and readings):
        readings["equation-first"] = lambda: value.reshape(n, n * n)
        readings["equation-last"] = lambda: np.moveaxis(value, -1, 0).reshape(n, n * n)
    if shape == (n, n * (n + 1) // 2):
        readings["lower"] = lambda: _expanded(value, *np.tril_indices(n))
        readings["upper"] = lambda: _expanded(value, *np.triu_indices(n))
    if not readings:
        cure = (
            Message(" To transpose it, use {}.", hint(H=name + chr(39)))
            if shape[::-1] == (n, n * n)
            else ""
        )
        raise InputError(
            Message(
                "{} is {}, which is no quadratic term for {} states. That is {} x {}, {} x {} if "
                "compressed, {} x {} x {}, or {} blocks.{}",
                name,
                shape_text(shape),
                n,
                n,
                n * n,
                n,
                n * (n + 1) // 2,
                n,
                n,
                n,
                n,
                cure,
            )
        )
    return _chosen("H", f"{name} ({shape_text(shape)})", readings, layout)


def bilinear_term(
    name: str, value: Any, n: int, layout: str | None, matlab: bool
) -> tuple[Array, str]:
    """D as (m, n, n), and the layout in which it was read. MATLAB's cubes have the input last."""
    if isinstance(value, list):
        _require_room(name, len(value) * n * n)
        return np.array(
            [_dense(block) for block in _square_blocks(name, value, n)]
        ), "one matrix for each input"
    shape = value.shape
    _require_room(name, int(np.prod(shape, dtype=float)))
    array = _dense(value)
    readings: dict[str, Callable[[], Matrix]] = {}
    if shape == (n, n) or array.size == n == 1:
        return array.reshape(1, n, n), "one matrix"
    if len(shape) == 3 and shape[:2] == (n, n):
        readings["input-last"] = lambda: np.moveaxis(array, -1, 0)
    if len(shape) == 3 and shape[1:] == (n, n) and not (matlab and readings and layout is None):
        readings["input-first"] = lambda: array
    if len(shape) == 2 and shape[0] == n and shape[1] % n == 0:
        readings["kron-u-x"] = lambda: array.reshape(n, -1, n).transpose(1, 0, 2)
        readings["kron-x-u"] = lambda: array.reshape(n, n, -1).transpose(2, 0, 1)
    if not readings:
        raise InputError(
            Message(
                "{} is {}, which is no bilinear term for {} states. That is one {} x {} matrix "
                "for each input: in a cell, along a third axis, or side by side. If it is "
                "something else, such as a feedthrough, use {}.",
                name,
                shape_text(shape),
                n,
                n,
                n,
                hint(ignore=[name]),
            )
        )
    return _chosen("D", f"{name} ({shape_text(shape)})", readings, layout)


def is_made_of(whole: Any, blocks: list[Array]) -> bool:
    """Whether a cell, a stack or a row of matrices is just these blocks."""
    if isinstance(whole, list):
        return len(whole) == len(blocks) and all(map(np.array_equal, map(_dense, whole), blocks))
    joined = np.stack(blocks, axis=-1) if whole.ndim == 3 else np.hstack(blocks)
    return whole.shape == joined.shape and np.array_equal(_dense(whole), joined)


def _chosen(
    role: str, what: str, readings: dict[str, Callable[[], Matrix]], layout: str | None
) -> tuple[Matrix, str]:
    """The reading asked for; or the only one, counting those that give the same dynamics as one."""
    if layout in readings:
        return readings[layout](), layout
    first, *others = readings
    result = readings[first]()
    canonical = quadratic.symmetrise if role == "H" else np.asarray
    if layout is None and not any(
        (canonical(readings[other]()) != canonical(result)).sum() for other in others
    ):
        return result, first
    meanings = H_LAYOUTS if role == "H" else D_LAYOUTS
    problem = (
        "can be read in more than one way"
        if layout is None
        else f"cannot have the layout {layout!r}"
    )
    raise ambiguous(
        f"{what} {problem}.", {hint(**{f"{role}_layout": key}): meanings[key] for key in readings}
    )


def _from_blocks(name: str, value: list[Matrix], n: int, layout: str | None) -> tuple[Matrix, str]:
    if len(value) != n:
        raise InputError(f"{name} has {len(value)} blocks, but a system of {n} states needs {n}.")
    blocks = [sp.coo_array(block) for block in _square_blocks(name, value, n)]
    which = np.repeat(np.arange(n), [block.nnz for block in blocks])
    row, column, data = (
        np.concatenate([getattr(b, part) for b in blocks]) for part in ("row", "col", "data")
    )

    def assembled(k: Array, i: Array) -> Matrix:
        H = quadratic.from_entries(n, k, i, column, data)
        return H if any(map(sp.issparse, value)) else H.toarray()

    readings: dict[str, Callable[[], Matrix]] = {"equation-first": lambda: assembled(row, which)}
    # Blocks H_i are the paper's convention. But matrices that are each symmetric, or each
    # triangular, and are not the blocks of a symmetric H, may well be one form for each equation.
    H = assembled(row, which)
    forms = not any((block != block.T).sum() for block in blocks) or np.all(row <= column)
    if layout is not None or (forms and (quadratic.symmetrise(H) != H).sum()):
        readings["equation-last"] = lambda: assembled(which, row)
    return _chosen("H", f"{name} ({n} matrices)", readings, layout)


def _square_blocks(name: str, value: list[Matrix], n: int) -> list[Matrix]:
    """The blocks, with [] as zero."""
    for block in value:
        if block.shape != (n, n) and 0 not in block.shape and not block.size == n == 1:
            raise InputError(
                f"Each matrix of {name} must be {n} x {n}, but one is {shape_text(block.shape)}."
            )
    return [np.zeros((n, n)) if 0 in block.shape else block.reshape(n, n) for block in value]


def _expanded(compressed: Matrix, i: Array, j: Array) -> Matrix:
    coo = sp.coo_array(compressed)
    H = quadratic.from_entries(coo.shape[0], coo.row, i[coo.col], j[coo.col], coo.data)
    return H if sp.issparse(compressed) else H.toarray()


def _dense(value: Matrix) -> Array:
    return value.toarray() if sp.issparse(value) else value


def _require_room(name: str, entries: int) -> None:
    if entries > MAX_ENTRIES:
        raise too_large(name, f"{entries} entries, once dense")
