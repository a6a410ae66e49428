"""The table of the gravity methods. Each is loaded when it is first used."""

import inspect
import pkgutil
from typing import Any, NamedTuple

from ..._errors import InputError


class GravityMethod(NamedTuple):
    """A function from a `Setup` to an `Outcome`, and what it needs.

    `dense` asks for the kernel's entries. A method without `cells` gets no kernel, and finds the
    regional field itself. A `robust` one finds and names spikes itself.
    """

    function: str
    dense: bool
    cells: bool = True
    robust: bool = False


METHODS = {
    "compact": GravityMethod("compact:run_compact", dense=False),
    "lp": GravityMethod("lp:run_lp", dense=True, robust=True),
    "binary": GravityMethod("binary:run_binary", dense=True),
    "basin": GravityMethod("basin:run_basin", dense=False, cells=False),
}


def load_method(name: str, options: dict[str, Any]) -> Any:
    """The method's function, once it is known to take the options."""
    if name not in [*METHODS]:
        raise InputError(f"method must be one of {', '.join(METHODS)}, not {name!r}.")
    run = pkgutil.resolve_name(f"{__name__}.{METHODS[name].function}")
    known = list(inspect.signature(run).parameters)[1:]
    for option in options.keys() - known:
        takes = ", ".join(known) or "none"
        raise InputError(f"The {name} method has no option {option!r}; it takes {takes}.")
    return run
