"""Standardised indices of abundance from fishing logbooks.

The names in `__all__` are the whole public API. They load on first use, so that importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cpuedsl.api import CpueError, Result, Spec, load, parse, run

__all__ = ["CpueError", "Result", "Spec", "load", "parse", "run"]

if not TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'cpuedsl' has no attribute {name!r}")
        return getattr(import_module("cpuedsl.api"), name)

    def __dir__() -> list[str]:
        return list(__all__)
