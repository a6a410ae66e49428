"""A mesh for a gravity survey, and its cells below the ground."""

import warnings
from typing import Any

import numpy as np
from discretize import TensorMesh
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import ConvexHull, KDTree, QhullError
from simpeg import Data

from ..._checks import active_mask, require_finite, require_positive
from ..._errors import InputError, InputWarning
from ..._log import logger
from ..._memory import require_memory
from ..._typing import Array
from .._forward.dense import survey_rows
from .frame import to_mesh_frame
from .stations import check_metres, nearest_spacing

_MARGIN = 2  # even cells beyond the outermost stations
_PADDING = 1.5 ** np.arange(1, 5)  # then these, in cell widths
_EVEN_LAYERS, LAYER_GROWTH = 12, 1.08  # below the lowest ground
_FEW_CELLS, _MOST_DEFAULT_CELLS = 10_000, 1_000_000
# Work arrays of an inversion, whatever its kernel.
BYTES_PER_CELL = 260


def build_mesh(
    data: Data,
    *,
    topography: ArrayLike | None = None,
    cell_size: tuple[float, float] | None = None,
    depth: float | None = None,
) -> tuple[TensorMesh, NDArray[np.bool_]]:
    """Build a tensor mesh under a survey, and mark its cells below the ground.

    The cells are even under the stations, with padding around them, and thicken with depth.
    Gridded stations lie over cell centres. Stations that all share one y give a 2D mesh (x, z).

    Parameters
    ----------
    data : simpeg.Data
        Gravity data, with stations in metres.
    topography : (n, 3) array_like, optional
        Points on the ground. By default the stations are taken to stand on it.
    cell_size : tuple of float, optional
        Width and height of the cells, in metres. By default the width is the station spacing:
        halved if that gives under 10,000 cells, and widened if over a million. The height is half
        of the width.
    depth : float, optional
        How far the mesh reaches below the lowest ground, in metres. By default, half the side
        of a square with the survey's area, or a third of a profile's length.

    Returns
    -------
    mesh : discretize.TensorMesh
    active_cells : numpy.ndarray of bool

    Examples
    --------
    >>> from simpeg_safo.gravity.synthetic import make_case
    >>> mesh, active_cells = build_mesh(make_case("slab").data)
    >>> mesh.shape_cells, float(mesh.h[0].min()), float(mesh.h[2].min())
    ((32, 32, 18), 5.0, 2.5)
    """
    data, topography, _ = to_mesh_frame(data, None, topography)
    check_metres(data)
    stations, _ = survey_rows(data.survey)
    ground = None if topography is None else checked_topography(topography, stations)
    return mesh_under(stations, ground, cell_size, depth)


def mesh_under(
    stations: Array,
    ground: Array | None,
    cell_size: tuple[float, float] | None = None,
    depth: float | None = None,
    *,
    limit: float = np.inf,
) -> tuple[TensorMesh, NDArray[np.bool_]]:
    """`build_mesh` for checked stations and points on the ground, in the mesh's coordinates.

    The default depth is at most `limit`, unless that is only a few station spacings.
    """
    xy = stations[:, : 2 if np.ptp(stations[:, 1]) else 1].copy()
    spacing, extent = _spacing(xy)
    if cell_size is not None:
        if np.shape(cell_size) != (2,):
            raise InputError(f"cell_size needs a width and a height, not {cell_size!r}.")
        require_positive(cell_size, "cell_size")
    if depth is None:
        depth = min(extent / (2 if xy.shape[1] == 2 else 3), max(limit, 4 * spacing.min()))
    require_positive(depth, "depth")
    points = stations if ground is None else ground
    lowest, highest = _ground_range(points, xy)

    factor = 1.0
    while True:
        widths = spacing * factor if cell_size is None else np.full(xy.shape[1], cell_size[0])
        height = widths.min() / 2 if cell_size is None else cell_size[1]
        counts = np.ceil(np.ptp(xy, axis=0) / widths - 1e-6) + 1 + 2 * _MARGIN
        relief = np.ceil((highest - lowest) / height - 1e-6)
        layers = _layers(depth + (highest - lowest) - relief * height, height)
        n_cells = np.prod(counts + 2 * _PADDING.size) * (relief + layers.size)
        if cell_size is None and factor == 1 and n_cells < _FEW_CELLS:
            # A body under a small survey is only a spacing or two across.
            factor = 0.5
        elif cell_size is None and n_cells > _MOST_DEFAULT_CELLS:
            factor += 1 + factor // 4
        else:
            break
    require_memory(
        BYTES_PER_CELL * n_cells,
        f"A mesh of {n_cells:,.0f} cells",
        "Use larger cells (--cell-size) or a shallower mesh (--depth).",
    )
    sides = [
        w * np.r_[_PADDING[::-1], np.ones(int(n)), _PADDING]
        for w, n in zip(widths, counts, strict=True)
    ]
    vertical = np.r_[layers[::-1], np.full(int(relief), height)]
    corner = xy.min(axis=0) - widths * (_MARGIN + 0.5 + _PADDING.sum())
    mesh = TensorMesh([*sides, vertical], origin=[*corner, highest - vertical.sum()])
    active = below_ground(mesh, points)
    logger.info(
        "Mesh: %s cells of %s m, %s below the ground",
        " x ".join(map(str, mesh.shape_cells)),
        " x ".join(f"{size:.4g}" for size in (*widths, height)),
        f"{active.sum():,}",
    )
    return mesh, active


def checked_topography(topography: ArrayLike, stations: Array) -> Array:
    """Topography as (n, 3) finite points that lie where the stations do."""
    points = np.asarray(topography, dtype=float)
    if points.ndim != 2 or points.shape[1] != 3 or not points.size:
        raise InputError(f"The topography needs rows of x, y and z, not shape {points.shape}.")
    require_finite(points, "The topography")
    axes = slice(0, 2 if np.ptp(stations[:, 1]) and np.ptp(points[:, 1]) else 1)
    if len(points) > 1:
        slack = 0.05 * np.ptp(stations[:, axes], axis=0).max()
        low, high = points[:, axes].min(axis=0) - slack, points[:, axes].max(axis=0) + slack
        beyond = ((stations[:, axes] < low) | (stations[:, axes] > high)).any(axis=1)
        if beyond.all():
            raise InputError(
                f"The topography (x {points[:, 0].min():.8g} to {points[:, 0].max():.8g}, y "
                f"{points[:, 1].min():.8g} to {points[:, 1].max():.8g}) lies under no station. "
                "Are both in the same coordinates?"
            )
        if beyond.any():
            message = (
                f"{beyond.sum()} stations lie beyond the topography, which is held level there."
            )
            warnings.warn(message, InputWarning, stacklevel=3)
    return points


def interpolate_ground(points: Array, where: Array) -> Array:
    """Elevation at horizontal places: linear between the points, and the nearest one's beyond."""
    if not np.ptp(points[:, 2]):
        return np.full(len(where), points[0, 2])
    if where.shape[1] == 1:
        order = np.argsort(points[:, 0])
        return np.interp(where[:, 0], points[order, 0], points[order, 2])
    centre = points[:, :2].mean(axis=0)
    try:
        ground = LinearNDInterpolator(points[:, :2] - centre, points[:, 2])(where - centre)
    except (QhullError, ValueError):  # too few points, or all on one line
        ground = np.full(len(where), np.nan)
    beyond = np.isnan(ground)
    ground[beyond] = points[KDTree(points[:, :2]).query(where[beyond])[1], 2]
    return ground


def below_ground(mesh: Any, points: Array) -> NDArray[np.bool_]:
    """The cells whose centres lie below the surface through the points."""
    if not isinstance(mesh, TensorMesh):
        centres = mesh.cell_centers
        return active_mask(mesh, centres[:, -1] < interpolate_ground(points, centres[:, :-1]))
    ground = interpolate_ground(
        points, TensorMesh(mesh.h[:-1], mesh.origin[:-1]).cell_centers.reshape(-1, mesh.dim - 1)
    )
    heights = mesh.cell_centers_z if mesh.dim == 3 else mesh.cell_centers_y
    return active_mask(mesh, (heights[:, None] < ground).ravel())


def _spacing(xy: Array) -> tuple[Array, float]:
    """The stations' spacing along each axis, and the side of a square of their area."""
    nearest = nearest_spacing(xy)
    if not nearest:
        raise InputError("All stations lie at one place, so no mesh can be built from them.")
    size = float(np.ptp(xy))
    if xy.shape[1] == 2:
        across = np.linalg.svd(xy - xy.mean(axis=0), compute_uv=False)
        if across[1] < 1e-3 * across[0]:
            raise InputError(
                "The stations lie on one line. For a 2D profile give the distance along it as x, "
                "with y constant; for a 3D inversion give a mesh."
            )
        size = float(np.sqrt(ConvexHull(xy - xy.mean(axis=0)).volume))
    steps = []
    for values in xy.T:
        distinct = np.unique(np.round(values - values.min(), 6))
        step = np.diff(distinct).min()
        step = np.ptp(values) / np.round(np.ptp(values) / step)
        on_grid = abs((distinct / step + 0.5) % 1 - 0.5).max() < 1e-4 and step > 0.49 * nearest
        steps.append(step if on_grid else np.nan)
    if np.isfinite(steps).all():
        # Lines far apart get several cells between them.
        return np.array(steps) / np.ceil(np.array(steps) / min(steps) / 1.5 - 1e-6), size
    mean = size / len(np.unique(xy, axis=0)) ** (1 / xy.shape[1])
    return np.full(xy.shape[1], float(f"{max(np.sqrt(nearest * mean), mean / 2):.2g}")), size


def _ground_range(points: Array, xy: Array) -> tuple[float, float]:
    """Lowest and highest ground under the survey."""
    horizontal = points[:, : xy.shape[1]]
    under = ((horizontal >= xy.min(axis=0)) & (horizontal <= xy.max(axis=0))).all(axis=1)
    heights = np.r_[points[under, 2], interpolate_ground(points, xy)]
    return float(heights.min()), float(heights.max())


def _layers(depth: float, height: float) -> Array:
    """Thicknesses from the top down that just reach `depth`."""
    layers, total = [height], height
    while total < depth * (1 - 1e-9):
        layers.append(layers[-1] * (LAYER_GROWTH if len(layers) >= _EVEN_LAYERS else 1.0))
        total += layers[-1]
    return np.array(layers)
