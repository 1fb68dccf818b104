"""Checked regions of attraction and stabilising feedback for quadratic-bilinear systems.

    x' = A x + H (x kron x) + sum_j D_j x u_j + B u

The names exported here are the public interface. Every other module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from ._version import __version__

# Each name is imported at its first use, so that a command loads only what it needs.
_SUBPACKAGES = ("baselines", "models", "plots")
_HOMES = {
    "best_feedback": ".api.feedback",
    "best_region": ".api.region",
    "max_forcing": ".api.trap",
    "trapping_region": ".api.trap",
    "from_equations": ".models.equations",
    "from_function": ".models.equations",
    "from_matrices": ".models.matrices",
    "certify": ".api.certify",
    "enlarge": ".api.enlarge",
    "find_escape": ".api.escape",
    "verify": ".proof.verify",
    "InfeasibleError": "._util.errors",
    "InputError": "._util.errors",
    "QBError": "._util.errors",
    "QBWarning": "._util.errors",
    "SolverError": "._util.errors",
    "Region": ".results.region",
    "Sweep": ".results.sweep",
    "QBSystem": ".systems.system",
    "Trap": ".results.trap",
    "Union": ".results.union",
    "simulate": ".dynamics.simulation",
    "basin_share": ".dynamics.basin",
    "export": ".io.code",
    "load": ".io.files",
    "save": ".io.files",
    "LMI": ".lmi.custom",
    "estimate_roa": ".lmi.paper",
    "max_eps": ".lmi.paper",
    "stabilize": ".lmi.paper",
    "sweep": ".lmi.sweeps",
    "sweep_family": ".lmi.sweeps",
}

if TYPE_CHECKING:
    from . import baselines, models, plots
    from ._util.errors import InfeasibleError, InputError, QBError, QBWarning, SolverError
    from .api.certify import certify
    from .api.enlarge import enlarge
    from .api.escape import find_escape
    from .api.feedback import best_feedback
    from .api.region import best_region
    from .api.trap import max_forcing, trapping_region
    from .dynamics.basin import basin_share
    from .dynamics.simulation import simulate
    from .io.code import export
    from .io.files import load, save
    from .lmi.custom import LMI
    from .lmi.paper import estimate_roa, max_eps, stabilize
    from .lmi.sweeps import sweep, sweep_family
    from .models.equations import from_equations, from_function
    from .models.matrices import from_matrices
    from .proof.verify import verify
    from .results.region import Region
    from .results.sweep import Sweep
    from .results.trap import Trap
    from .results.union import Union
    from .systems.system import QBSystem
else:

    def __getattr__(name):
        if name in _SUBPACKAGES:
            return import_module(f".{name}", __name__)
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(import_module(_HOMES[name], __name__), name)
        return globals()[name]

    def __dir__():
        return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})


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
    "Trap",
    "Union",
    "__version__",
    "baselines",
    "basin_share",
    "best_feedback",
    "best_region",
    "certify",
    "enlarge",
    "estimate_roa",
    "export",
    "find_escape",
    "from_equations",
    "from_function",
    "from_matrices",
    "load",
    "max_eps",
    "max_forcing",
    "models",
    "plots",
    "save",
    "simulate",
    "stabilize",
    "sweep",
    "sweep_family",
    "trapping_region",
    "verify",
]
