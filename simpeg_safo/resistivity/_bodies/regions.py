"""The anomalous regions of a section of cells."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..._typing import Array
from .._forward.mesh import core_window, node_grid

# All tuned; benchmarks/resistivity/parametric.py shows the effect of a change.
_WEAKEST = 0.26  # a resistivity within this logarithm of the host's, about 30 %, is no anomaly
_MOST_PEAKS, _SADDLE = 40, 0.75  # a peak is its own if the way to a higher one dips to this share
_SAME = 0.4  # regions that share this much of their cells are one body, seen in both sections
_UNSEEN = 0.01  # the relative sensitivity at which the plot of a section has faded fully


@dataclass(frozen=True)
class Region:
    """The cells round a peak that stand at least half as far from the host as it does."""

    cells: NDArray[np.intp]
    peak: int
    #: The peak's logarithmic contrast times the root of the area.
    strength: float


def depths_below_ground(mesh: Any, points: Array) -> Array:
    """Vertical distances from the top of the mesh."""
    return np.interp(points[..., 0], *node_grid(mesh)[-1].T) - points[..., 1]


def host_values(result: Any) -> tuple[float, float | None]:
    """The median resistivity and chargeability under the line."""
    eta = result.chargeability
    resistivity = float(np.median(result.resistivity[result.core]))
    return resistivity, None if eta is None else float(np.median(eta[result.core]))


def ip_contrast(result: Any, chargeability: Any, host: float) -> Any:
    """A logarithmic contrast, eased by the size of the errors so that it is finite at zero."""
    floor = np.nanmedian(result.ip.standard_deviation)
    return np.log((chargeability + floor) / (host + floor))


def find_regions(result: Any) -> list[Region]:
    """Resistive, conductive and chargeable regions, the strongest first.

    In an appraised section, cells that the data do not see belong to no region.
    """
    seen = result.core & (result.appraisal is None or result.appraisal.sensitivity > _UNSEEN)
    resistivity, chargeability = host_values(result)
    contrast = np.log(result.resistivity / resistivity)
    signals = [contrast, -contrast]
    if chargeability is not None:
        signals.append(ip_contrast(result, result.chargeability, chargeability))
    cells = core_window(result.mesh, result.core)[1]
    found = [
        region
        for signal in signals
        for region in _regions_of(
            np.where(result.core, signal, 0.0)[cells], cells, result.mesh, seen
        )
    ]
    kept: list[Region] = []
    for region in sorted(found, key=lambda region: -region.strength):
        sizes = [max(len(region.cells), len(other.cells)) for other in kept]
        shared = [np.intersect1d(region.cells, other.cells).size for other in kept]
        if np.all(np.less(shared, _SAME * np.array(sizes))):
            kept.append(region)
    return kept


def _regions_of(signal: Array, cells: NDArray[np.intp], mesh: Any, seen: Any) -> list[Region]:
    def around(peak: int, share: float) -> NDArray[np.bool_]:
        labels = ndimage.label(signal >= share * signal.flat[peak])[0]
        return (labels == labels.flat[peak]).ravel()

    tops = np.flatnonzero((signal == ndimage.maximum_filter(signal, 3)) & (signal > _WEAKEST))
    peaks: list[int] = []
    for peak in tops[np.argsort(-signal.flat[tops], kind="stable")]:
        if len(peaks) < _MOST_PEAKS and not around(peak, _SADDLE)[peaks].any():
            peaks.append(peak)
    numbers = cells.ravel()
    centres, regions = mesh.cell_centers[numbers], []
    for peak in peaks:
        inside = around(peak, 0.5)
        rivals = np.array([other for other in peaks if inside[other]])
        distances = np.linalg.norm(centres[inside, None] - centres[rivals], axis=2)
        own = np.flatnonzero(inside)[rivals[distances.argmin(axis=1)] == peak]
        if (own := own[seen[numbers[own]]]).size:
            top = peak if peak in own else own[np.argmax(signal.flat[own])]
            strength = signal.flat[top] * np.sqrt(mesh.cell_volumes[numbers[own]].sum())
            regions.append(Region(numbers[own], int(numbers[top]), float(strength)))
    return regions


def moments_box(mesh: Any, cells: NDArray[np.intp]) -> Array:
    """Two corners of the upright box with the centre and the spread of some cells."""
    row, column = np.divmod(cells, mesh.shape_cells[0])
    grid = node_grid(mesh)
    corners = np.stack([grid[row + i, column + j] for i in (0, 1) for j in (0, 1)], axis=1)
    weights, centres = mesh.cell_volumes[cells], corners.mean(axis=1)
    centre = np.average(centres, axis=0, weights=weights)
    spread = (centres - centre) ** 2 + corners.var(axis=1) / 3
    return centre + np.sqrt(3 * np.average(spread, axis=0, weights=weights)) * [[-1], [1]]
