"""What `invert` hands to a method, and what it gets back."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from simpeg import Data
from simpeg.data_misfit import L2DataMisfit
from simpeg.inverse_problem import BaseInvProblem
from simpeg.optimization import ProjectedGNCG

from ..._checkpoint import Checkpoint
from ..._typing import Array
from ...regularization import Compactness
from .._survey.frame import MapFrame


@dataclass(frozen=True)
class Setup:
    """A checked gravity problem. Per-cell arrays run over the active cells.

    The simulation is linear in the density contrast, with an identity map, and `kernel` is its
    name. `hard_cells`, held at `reference_model`, include those outside `min_depth` and
    `max_depth`. A built mesh may be deepened to `deepest` metres. `regional`, `keep_outliers` and
    `error` are the arguments of `invert`, and `removed` is a regional that the data have lost.
    `outliers` are the indices of spikes, and `noise_ratio` is the noise over the errors.
    `as_released` asks for one plain run, as the first release made. A method that iterates hands
    its state to `checkpoint`, and starts from the one that it finds there.
    """

    data: Data
    mesh: Any
    active_cells: NDArray[np.bool_]
    lower: Array
    upper: Array
    reference_model: Array
    hard_cells: NDArray[np.bool_]
    min_depth: Any
    max_depth: float | None = None
    topography: Array | None = None
    deepest: float = 0.0
    regional: int | str | None = None
    removed: Array | None = None
    keep_outliers: bool = True
    error: tuple[float, float] | str | None = None
    noise_ratio: float = 1.0
    as_released: bool = False
    outliers: NDArray[np.intp] = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    frame: MapFrame = field(default_factory=MapFrame)
    simulation: Any = None
    kernel: str = "columns"
    random_seed: int | None = None
    client: Any = None
    checkpoint: Checkpoint = field(default_factory=Checkpoint)

    def inverse_problem(
        self, depth_exponent: float | None = None, blur: tuple[float, float] | None = None
    ) -> BaseInvProblem:
        """Least squares and `Compactness` within the bounds, as SimPEG states a problem."""
        shape: dict[str, Any] = {} if blur is None else {"blur": blur}
        cells = self.mesh, self.active_cells, self.reference_model, self.hard_cells
        return BaseInvProblem(
            L2DataMisfit(data=self.data, simulation=self.simulation),
            Compactness(*cells, depth_exponent=depth_exponent, **shape),
            ProjectedGNCG(maxIter=30, lower=self.lower, upper=self.upper, cg_rtol=1e-2),
            init_bfgs=False,
        )


@dataclass(frozen=True)
class Outcome:
    """A method's model and how it got there.

    `history` is chi2/N at the start and after each iteration. `details` (JSON values) go into the
    summary, and `cell_values` (one value per active cell) are written beside the model. The other
    fields are those of `Result`. Without `predicted`, the simulation predicts the data. `setup` is
    the problem that was solved, if the method changed its mesh, its errors or its outliers.
    """

    model: Array
    converged: bool
    stop_reason: str
    history: list[float]
    details: dict[str, Any] = field(default_factory=dict)
    cell_values: dict[str, Array] = field(default_factory=dict)
    predicted: Array | None = None
    regional: Array | None = None
    notes: list[str] = field(default_factory=list)
    basement: Any = None
    setup: Setup | None = None
