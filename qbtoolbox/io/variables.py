"""What every format is reduced to: named variables, whose data are read only when wanted."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import scipy.sparse as sp

from .._util.arrays import Matrix
from .._util.errors import InputError, printable
from ..systems.system import MAX_STATES

MAX_ENTRIES = 125_000_000  # of one variable: 1 GB, or a dense H with 500 states
MAX_VARIABLES = 200_000
MAX_DEPTH = 12
DENSE, SPARSE, CELL, TEXT = "array", "sparse", "cell", "text"

# What is written: a tree of dicts, whose leaves are strings, arrays and sparse matrices.
Tree: TypeAlias = Mapping[str, Any]


@dataclass(frozen=True)
class Variable:
    """A variable's name is its path: ``model.A`` in a struct or group, ``D{2}`` in a cell.

    `kind` is one of the four above, or says what else it is. The shape is as its author saw it.
    """

    name: str
    kind: str
    shape: tuple[int, ...] = ()
    fetch: Callable[[], Any] | None = None

    @property
    def numeric(self) -> bool:
        return self.kind in (DENSE, SPARSE)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def empty(self) -> bool:
        """Whether it is MATLAB's [] or {}, which stand for an absent term."""
        return self.kind in (DENSE, SPARSE, CELL) and self.size == 0

    def read(self) -> Any:
        """The array, sparse matrix or string."""
        if self.fetch is None:
            raise InputError(
                f"{self.name} is a {self.kind}, which is not read. Save it as a plain array."
            )
        if self.size > MAX_ENTRIES and (self.kind != SPARSE or max(self.shape) > MAX_STATES**2):
            raise too_large(self.name, " x ".join(map(str, self.shape)))
        with damage_reported(f"the variable {self.name}"):
            return self.fetch()


@dataclass
class Contents:
    """A file's variables, under names in which control characters are escaped.

    `writer` is "matlab", "julia" or "python" where the file shows which wrote it. `stated` holds
    the options of `load` that the format itself settles. `classes` holds those that opinf gives
    to groups. Variables in `terms` are known to be part of the model, and those in `aside` not.
    A text file has no variables, but the bytes of its `equations`.
    """

    format: str
    writer: str | None
    variables: dict[str, Variable] = field(default_factory=dict)
    axes_known: bool = True
    stated: dict[str, Any] = field(default_factory=dict)
    classes: dict[str, str] = field(default_factory=dict)
    terms: frozenset[str] = frozenset()
    aside: frozenset[str] = frozenset()
    equations: bytes | None = None

    def add(self, variable: Variable) -> None:
        if len(self.variables) >= MAX_VARIABLES:
            raise InputError(f"The file has over {MAX_VARIABLES} variables. Save only the model.")
        name = printable(variable.name, keep="")
        self.variables[name] = replace(variable, name=name, kind=printable(variable.kind, keep=""))


def too_large(name: str, size: str) -> InputError:
    """The error for a variable past the limit."""
    return InputError(
        f"{name} is declared as {size}, past the limit of {MAX_ENTRIES} stored entries and "
        f"{MAX_STATES} states. Store H as a sparse matrix, or reduce the model."
    )


@contextmanager
def damage_reported(what: str) -> Iterator[None]:
    """Readers raise every kind of exception on a damaged file. Users get one that says so."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"Cannot read {what}: the file is truncated or damaged "
            f"({error or type(error).__name__}). "
            "Save or copy it again."
        ) from error


def sound(matrix: Matrix) -> Matrix:
    """A sparse matrix from a file, once its indices are known to be safe to use."""
    if matrix.format != "coo":
        matrix.check_format(full_check=True)
    return sp.coo_array(matrix)
