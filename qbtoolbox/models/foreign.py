"""The one place where a model of another package becomes one of ours."""

from __future__ import annotations

import sys
from typing import Any


def accepted(given: Any) -> Any:
    """What a public function was given for a model, with python-control's systems converted."""
    if "control" not in sys.modules:  # then it is none of them
        return given
    from .equations.functions import converted

    if isinstance(given, list | tuple):
        return [converted(one) for one in given]
    return converted(given)
