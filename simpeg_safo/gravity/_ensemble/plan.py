"""What an ensemble of bodies and one of basins have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..._checkpoint import Checkpoint, State
from .._methods.interface import Outcome
from .cells import CellGeometry, Member

# There are this many variants, or one for every few members if that is more.
_VARIANTS, _MEMBERS_EACH = 10, 4
_ASSUMPTIONS = 4  # the contrast, the regional, the depth weights and the shape
_GOLDEN = (np.sqrt(5) - 1) / 2


class Plan(ABC):
    """Makes a few variants of a method's outcome, and then the function that draws members.

    A variant is an inversion under other assumptions. `options` are those of the method.

    Attributes
    ----------
    count : int
        The number of variants.
    logged : numpy.ndarray
        The hard cells, but for those that a least or a greatest depth holds.
    uses_threads : bool
        Whether members may be drawn side by side in one process.
    """

    uses_threads = True

    def __init__(
        self,
        outcome: Outcome,
        cells: CellGeometry,
        size: int,
        seed: int,
        contrast_range: tuple[float, float] | None,
        options: dict[str, Any],
    ) -> None:
        assert outcome.setup is not None
        self._setup = setup = replace(outcome.setup, checkpoint=Checkpoint(), deepest=0.0)
        self._outcome, self._cells, self._seed = outcome, cells, seed
        self._range, self._options = contrast_range, options
        self.count = min(size, max(_VARIANTS, size // _MEMBERS_EACH))
        # From 0 to 1, evenly spread over each assumption and paired at random.
        strata = np.tile((np.arange(self.count) + 0.5) / self.count, (_ASSUMPTIONS, 1))
        self._design = np.random.default_rng(seed).permuted(strata, axis=1).T
        least, most = setup.min_depth or 0, setup.max_depth or np.inf
        self.logged = np.flatnonzero(
            setup.hard_cells & (cells.depths.clip(least, most) == cells.depths)
        )

    def _contrast(self, number: int) -> float:
        """A variant's contrast, if a range was given."""
        assert self._range is not None
        return float(np.interp(self._design[number, 0], (0, 1), self._range))

    @abstractmethod
    def variant(self, number: int) -> State:
        """One variant. Its ``"fits"`` says whether it explains the data."""

    @abstractmethod
    def drawer(self, variants: list[State]) -> Callable[[int], Member]:
        """The function from a member's number to the member. It can be pickled."""


def pick(weights: Any, number: int) -> int:
    """The variant of a member. Any first few members share the variants by their weights."""
    shares = np.cumsum(weights) / np.sum(weights)
    return int(np.searchsorted(shares[:-1], (0.5 + number * _GOLDEN) % 1))
