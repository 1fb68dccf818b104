"""Checked regions of attraction and stabilising feedback for quadratic-bilinear systems.

    x' = A x + H (x kron x) + sum_j D_j x u_j + B u

The names exported here are the public interface. Every other module is internal.
"""

from . import models
from ._version import __version__
from .certificates.verify import verify
from .core.errors import InfeasibleError, InputError, QBError, QBWarning, SolverError
from .core.region import Region
from .core.system import QBSystem
from .design.certifying import certify
from .design.enlarging import enlarge
from .design.regions import estimate_roa, max_eps, stabilize

__all__ = [
    "InfeasibleError",
    "InputError",
    "QBError",
    "QBSystem",
    "QBWarning",
    "Region",
    "SolverError",
    "__version__",
    "certify",
    "enlarge",
    "estimate_roa",
    "max_eps",
    "models",
    "stabilize",
    "verify",
]
