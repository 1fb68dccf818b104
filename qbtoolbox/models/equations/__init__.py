"""Models written as equations, in text or in SymPy, and lifted where they are not quadratic."""

from .functions import from_function
from .ranges import range_ends
from .reading import from_equations, liftings, read_equations
from .tokens import MAX_BYTES, decode

__all__ = [
    "MAX_BYTES",
    "decode",
    "from_equations",
    "from_function",
    "liftings",
    "range_ends",
    "read_equations",
]
