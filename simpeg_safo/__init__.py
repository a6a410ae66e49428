"""Sharp bodies from gravity and DC resistivity / IP surveys, as a SimPEG plugin.

The namespaces mirror SimPEG's and load on first use.
"""

import importlib
from types import ModuleType

from ._errors import ConvergenceWarning, InputError, InputWarning

__version__ = "0.1.0"

_NAMESPACES = (
    "data_misfit",
    "directives",
    "gravity",
    "inversion",
    "io",
    "maps",
    "optimization",
    "plotting",
    "regularization",
    "resistivity",
)

__all__ = ["ConvergenceWarning", "InputError", "InputWarning", "__version__"]


def __getattr__(name: str) -> ModuleType:
    if name in _NAMESPACES:
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_NAMESPACES]
