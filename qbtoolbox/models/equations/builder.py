"""The builder of formulas is in `systems.builder`."""

from ...systems.builder import FUNCTIONS, MAX_DEGREE, MAX_POWER, Builder, product_text

__all__ = ["FUNCTIONS", "MAX_DEGREE", "MAX_POWER", "Builder", "product_text"]
