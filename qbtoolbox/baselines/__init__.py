"""The two methods that the paper compares itself with. They too return only checked regions."""

from .dissipation import quadratic_constraints
from .polytopes import polytopic

__all__ = ["polytopic", "quadratic_constraints"]
