"""The one way to compile a loop."""

from collections.abc import Callable
from typing import Any

import numba

_OPTIONS: dict[str, Any] = {"fastmath": True, "nogil": True, "error_model": "numpy"}


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """`function` under numba, cached on disk if there is a folder that can be written.

    Without one, as in a read-only install with a read-only home, each process compiles afresh.
    """
    try:
        return numba.njit(function, cache=True, **_OPTIONS | options)
    except RuntimeError:
        return numba.njit(function, **_OPTIONS | options)
