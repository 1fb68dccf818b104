"""A result as source code that runs without the toolbox."""

from .export import export

__all__ = ["export"]
