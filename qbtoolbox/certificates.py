"""The module name that a pickled report of versions 0.1 and 0.2 holds. Nothing may import this."""

import sys
from importlib import import_module

sys.modules[f"{__name__}.report"] = import_module(f"{__package__}.proof.report")
