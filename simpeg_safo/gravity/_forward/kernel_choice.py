"""The fastest simulation that fits in memory."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from simpeg import Data
from simpeg.maps import IdentityMap

from ..._errors import InputError
from ..._log import logger
from ..._memory import format_bytes, require_memory
from ..._numerics.prism_fields.grid_layout import BEST_ACCURACY
from .._survey.meshing import BYTES_PER_CELL
from .convolution import Simulation3DConvolution
from .dense import Simulation3DDense
from .profile import Simulation2DProfile

# Below this many data, a product with the dense kernel beats one with the corrected FFT.
_FEW_DATA = 100


def choose_simulation(
    data: Data, mesh: Any, active: NDArray[np.bool_], *, explicit: bool, client: Any
) -> tuple[Any, str]:
    """A simulation for the data, and its kernel's name. `explicit` asks for a stored kernel."""
    n_cells = int(active.sum())
    parts = {"survey": data.survey, "rhoMap": IdentityMap(nP=n_cells), "active_cells": active}
    if mesh.dim == 2:
        logger.info("Kernel: dense, for a profile with infinite strike")
        return Simulation2DProfile(mesh, **parts), "profile"
    # The kernel's error must stay well under the smallest standard deviation.
    # A level under the anomaly is no part of the kernel's field.
    peak = min(abs(data.dobs).max(), 2 * np.ptp(data.dobs) or np.inf)
    resolution = data.standard_deviation.min() / max(peak, 1e-300)
    dtype = np.float32 if resolution > 1e-4 else np.float64
    parts["sensitivity_dtype"] = dtype
    work = BYTES_PER_CELL * float(n_cells)
    dense = np.dtype(dtype).itemsize * float(data.nD) * n_cells
    reason, advice = "this method needs the whole matrix", "or the compact method"
    if not explicit:
        try:
            accuracy = float(np.clip(resolution / 3, BEST_ACCURACY, 1e-3))
            simulation = Simulation3DConvolution(mesh, accuracy=accuracy, **parts)
        except InputError as error:
            reason, advice = str(error).split(". ")[0], "a tensor mesh with even cells, or Dask"
        else:
            layout, memory = simulation.plan(), simulation.planned_memory
            small = data.nD < _FEW_DATA and dense < 1e9
            if not layout.radius or not (small or dense < 4 * memory):
                what = f"An inversion of {data.nD:,} data on {n_cells:,} cells"
                require_memory(
                    work + memory,
                    what,
                    "Use larger cells (--cell-size) or a shallower mesh (--depth).",
                )
                name = "corrected FFT" if layout.radius else "FFT"
                logger.info("Kernel: %s, about %s", name, format_bytes(memory))
                return simulation, name
            reason, client = "the stations are few and not on a level grid", None
    if client is not None and not explicit:
        from .distributed import Simulation3DDistributed

        require_memory(work, f"An inversion on {n_cells:,} cells", "Use larger cells.")
        simulation = Simulation3DDistributed(mesh, client=client, **parts)
        logger.info("Kernel: dense on the Dask workers, %s (%s)", format_bytes(dense), reason)
        return simulation, "distributed"
    require_memory(
        work + dense,
        f"The dense kernel of {data.nD:,} data and {n_cells:,} cells ({reason})",
        f"Use larger cells or fewer stations, {advice}.",
    )
    logger.info("Kernel: dense, %s (%s)", format_bytes(dense), reason)
    return Simulation3DDense(mesh, **parts), "dense"
