"""The module names that pickles of versions 0.1 and 0.2 hold. Nothing else may import this."""

import sys
from importlib import import_module

_MOVED = {
    "_util": ("errors",),
    "systems": ("system", "constraints", "formulas", "lifted"),
    "results": ("region", "trap", "union", "sweep"),
}
for _package, _modules in _MOVED.items():
    for _name in _modules:
        sys.modules[f"{__name__}.{_name}"] = import_module(f"{__package__}.{_package}.{_name}")
