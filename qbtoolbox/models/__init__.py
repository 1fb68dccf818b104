"""Built-in systems: the paper's examples, and families of any size for timing studies."""

from .examples import liao_three_state, three_state, two_state
from .families import burgers, chain, lorenz96, random, rotated, stacked
from .shear_flow import moehlis
from .staggered import cavity

__all__ = [
    "burgers",
    "cavity",
    "chain",
    "liao_three_state",
    "lorenz96",
    "moehlis",
    "random",
    "rotated",
    "stacked",
    "three_state",
    "two_state",
]
