"""A limited-memory BFGS inverse Hessian."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._typing import Array

_ARRAYS = ("steps", "changes", "inverse", "curvatures")


class InverseHessian:
    """The last `memory` steps and gradient changes, applied as a few matrix products.

    `initial` multiplies by a first guess, which is scaled to the curvature along the last step.
    """

    def __init__(self, size: int, memory: int) -> None:
        self._steps = np.zeros((memory, size))
        self._changes = np.zeros((memory, size))
        # The inverse of the triangle of products steps[i] @ changes[j], with i not after j.
        self._inverse = np.zeros((memory, memory))
        self._curvatures = np.zeros(memory)
        self._count = 0
        self._scale = 1.0

    def state(self) -> dict[str, Any]:
        """A copy of the memory."""
        held = min(self._count, len(self._steps))
        arrays = {name: getattr(self, f"_{name}")[:held].copy() for name in _ARRAYS}
        return {"count": self._count, "scale": self._scale, **arrays}

    def restore(self, state: dict[str, Any]) -> None:
        """Take the memory from a `state`."""
        self._count, self._scale = state["count"], state["scale"]
        for name in _ARRAYS:
            getattr(self, f"_{name}")[: len(state[name])] = state[name]

    def clear(self) -> None:
        """Forget every step."""
        self._inverse[:] = 0.0
        self._count = 0
        self._scale = 1.0

    def update(self, step: Array, change: Array, initial: Callable[[Array], Array]) -> None:
        """Remember a step in place of the oldest, unless it shows no curvature."""
        curvature = step @ change
        if not curvature > 1e-10 * np.sqrt((step @ step) * (change @ change)):
            return
        slot = self._count % len(self._steps)
        self._count += 1
        held = min(self._count, len(self._steps))
        inverse = self._inverse[:held, :held]
        inverse[slot] = inverse[:, slot] = 0.0
        inverse[:, slot] = inverse @ (self._steps[:held] @ change) / -curvature
        inverse[slot, slot] = 1 / curvature
        self._steps[slot], self._changes[slot], self._curvatures[slot] = step, change, curvature
        self._scale = float(curvature / (change @ initial(change)))

    def apply(self, vector: Array, initial: Callable[[Array], Array]) -> Array:
        """Multiply by the inverse Hessian."""
        held = min(self._count, len(self._steps))
        steps, changes = self._steps[:held], self._changes[:held]
        inverse = self._inverse[:held, :held]
        along = inverse @ (steps @ vector)
        rest = self._scale * initial(vector - along @ changes)
        return rest + ((self._curvatures[:held] * along - changes @ rest) @ inverse) @ steps
