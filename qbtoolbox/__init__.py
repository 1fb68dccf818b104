"""Checked regions of attraction and stabilising feedback for quadratic-bilinear systems.

    x' = A x + H (x kron x) + sum_j D_j x u_j + B u

The names exported here are the public interface. Every other module is internal.
"""

from . import baselines, models, plots
from ._version import __version__
from .certificates.verify import verify
from .core.errors import InfeasibleError, InputError, QBError, QBWarning, SolverError
from .core.region import Region
from .core.sweep import Sweep
from .core.system import QBSystem
from .core.union import Union
from .design.certifying import certify
from .design.custom import LMI
from .design.enlarging import enlarge
from .design.escape import find_escape
from .design.regions import estimate_roa, max_eps, stabilize
from .design.simulation import simulate
from .design.sweeping import sweep, sweep_family
from .io.files import load, save

__all__ = [
    "LMI",
    "InfeasibleError",
    "InputError",
    "QBError",
    "QBSystem",
    "QBWarning",
    "Region",
    "SolverError",
    "Sweep",
    "Union",
    "__version__",
    "baselines",
    "certify",
    "enlarge",
    "estimate_roa",
    "find_escape",
    "load",
    "max_eps",
    "models",
    "plots",
    "save",
    "simulate",
    "stabilize",
    "sweep",
    "sweep_family",
    "verify",
]
