"""The arrays and texts of a saved model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._util import arrays
from .._util.arrays import Array
from .._util.errors import InputError
from .formulas import Formulas


@dataclass(frozen=True)
class SavedData:
    """Saved data, each part of which is checked as it is taken."""

    data: Mapping[str, Any]
    what: str

    @staticmethod
    def of_formulas(**named: Formulas) -> dict[str, Array]:
        """The variables from which `formulas` reads each again."""
        data = {f"{name}_steps": one.table() for name, one in named.items()}
        return data | {f"{name}_outputs": np.array(f.outputs, float) for name, f in named.items()}

    def part(self, key: str) -> Any:
        if key not in self.data:
            raise InputError(f"The {self.what} is incomplete: it has no {key}.")
        return self.data[key]

    def texts(self, key: str) -> tuple[str, ...]:
        text = self.part(key)
        if not isinstance(text, str) or not text.replace("\n", "").isprintable():
            raise InputError(f"The {self.what} is damaged: {key} must be printable text.")
        return tuple(text.split("\n")) if text else ()

    def array(self, key: str, *shape: int) -> Array:
        array = arrays.real_array(key, self.part(key))
        try:
            if array.size and array.squeeze().shape != array.reshape(shape).squeeze().shape:
                raise ValueError
            return array.reshape(shape)
        except ValueError:
            found = arrays.shape_text(array.shape)
            raise InputError(f"The {self.what} is damaged: {key} cannot be {found}.") from None

    def sparse(self, key: str, *shape: int) -> Any:
        table = self.array(key, -1, 3)
        places = table[:, :2]
        if np.any((places < 0) | (places >= shape) | (places != np.floor(places))):
            raise InputError(f"The {self.what} is damaged: {key} has an entry out of place.")
        return sp.csr_array((table[:, 2], tuple(places.T.astype(np.int64))), shape=shape)

    def formulas(self, name: str, variables: int, outputs: int) -> Formulas:
        steps, ends = self.array(f"{name}_steps", -1, 3), self.array(f"{name}_outputs", outputs)
        return Formulas.from_table(variables, steps, ends)
