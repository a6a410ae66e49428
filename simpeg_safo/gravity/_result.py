"""The result of a gravity inversion."""

import contextlib
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from simpeg import Data

from .._display import Displayed
from .._drilling.holes import ProposedHole
from .._errors import ConvergenceWarning, InputWarning
from .._typing import Array
from ._bodies import KG_PER_M3, Body, find_bodies
from ._survey.frame import MapFrame


@dataclass(frozen=True, kw_only=True, eq=False)
class Result(Displayed):
    """What `invert` returns. Data are in SimPEG's convention: mGal, positive up.

    Attributes
    ----------
    model : numpy.ndarray
        Density contrast of the active cells, in g/cm3.
    mesh : discretize.TensorMesh or discretize.TreeMesh
    active_cells : numpy.ndarray of bool
    data : simpeg.Data
        The data that were fitted, with the errors that were used. A regional of a given degree
        has been removed from them, and they have been continued upward if that was asked for.
    predicted : numpy.ndarray
        The values to compare with `data`: the model's field, plus the regional if it was
        ``"auto"``.
    regional : numpy.ndarray
        The regional field at each datum; zeros if there is none.
    method : str
    converged : bool
        Whether the method reached its target.
    stop_reason : str
    history : list of float
        chi2/N at the start and after each iteration.
    seconds : float
        Wall time, with the mesh and the kernel.
    details : dict
        ``"regional"`` (kind, description and coefficients), ``"errors"`` (which were used, and
        why), ``"outliers"`` (indices from 0), and figures that depend on the method.
        An ensemble adds ``"excess_mass_interval"``, the 10th and 90th percentiles in kg, and
        ``"percentiles"``, those of the whole and of each body.
    cell_values : dict of numpy.ndarray
        Further values for each active cell that the method gives. An ensemble adds
        ``"probability"``, that of lying in a body.
    notes : list of str
        Every warning and assumption of the run.
    basement : Basement or None
        From the basin method.
    frame : MapFrame
        Where the mesh lies on the map.
    holes : list of ProposedHole
        From an ensemble: vertical holes that would test the bodies, the best first.
    """

    model: Array = field(repr=False)
    mesh: Any = field(repr=False)
    active_cells: NDArray[np.bool_] = field(repr=False)
    data: Data = field(repr=False)
    predicted: Array = field(repr=False)
    method: str
    converged: bool
    stop_reason: str
    history: list[float] = field(repr=False)
    seconds: float
    details: dict[str, Any]
    cell_values: dict[str, Array] = field(repr=False)
    regional: Array = field(default_factory=lambda: np.zeros(0), repr=False)
    notes: list[str] = field(default_factory=list, repr=False)
    basement: Any = field(default=None, repr=False)
    frame: MapFrame = field(default_factory=MapFrame, repr=False)
    holes: list[ProposedHole] = field(default_factory=list, repr=False)

    def __post_init__(self) -> None:
        if not self.regional.size:
            object.__setattr__(self, "regional", np.zeros(self.predicted.size))

    @property
    def chi2_per_datum(self) -> float:
        """Mean square of the residuals over their standard deviations, without outliers."""
        residuals = (self.data.dobs - self.predicted) / self.data.standard_deviation
        return float(np.mean(np.delete(residuals, self.details.get("outliers", [])) ** 2))

    @property
    def iterations(self) -> int:
        """The number of iterations."""
        return len(self.history) - 1

    @property
    def excess_mass(self) -> float:
        """Density contrast times volume over all cells, in kg (on a 2D mesh, kg/m)."""
        return KG_PER_M3 * float(self.model @ self.mesh.cell_volumes[self.active_cells])

    @cached_property
    def bodies(self) -> list[Body]:
        """The connected bodies, the most massive first.

        A sign whose peak is under a tenth of the other's has none.
        """
        return [body for body, _ in self.bodies_and_cells]

    @cached_property
    def bodies_and_cells(self) -> list[tuple[Body, NDArray[np.intp]]]:
        """Each of the bodies with its cells.

        :meta private:
        """
        return find_bodies(self)


@contextlib.contextmanager
def noting_warnings(notes: list[str]) -> Iterator[None]:
    """Add the package's warnings to `notes`, whatever the caller's filters, and pass all on."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            for category in (InputWarning, ConvergenceWarning):
                warnings.simplefilter("always", category)
            yield
    finally:
        for warning in caught:
            if str(warning.message) in notes:
                continue
            if issubclass(warning.category, InputWarning | ConvergenceWarning):
                notes.append(str(warning.message))
            # The levels are this function, the context manager, `invert` and its caller.
            warnings.warn(warning.message, stacklevel=4)
