"""Where the electrodes of a survey lie on a mesh: on its top, in it, or in the water over it."""

import dataclasses
import warnings
from typing import Any

import numpy as np
from discretize import CurvilinearMesh, TensorMesh
from numpy.typing import NDArray

from ..._errors import InputError, InputWarning
from ..._numerics.fem.elements import is_convex
from ..._numerics.fem.points import locate
from ..._typing import Array
from .._survey.buried import ON_THE_GROUND
from .._survey.pole_sums import PoleSums
from .._survey.water import Water
from .flooding import flood
from .mesh import node_grid
from .refine import subdivide_nodes

# Water carries the current farther than ground does. Tuned on benchmarks/resistivity/buried.py.
_WATER_REACH = 8


@dataclasses.dataclass(frozen=True, eq=False)
class Placement:
    """A survey on a grid. The grid and the electrodes' `rows` are as `Elements` takes them."""

    sums: PoleSums
    nodes: Array
    rows: NDArray[np.intp]
    cover: Array | None
    #: The distance out to which the sum over wavenumbers must hold.
    reach: float

    @property
    def image_spans(self) -> Array | None:
        """From the mirror image of each term's source to its receiver, if the top is level."""
        top, sums = self.nodes[-1, :, 1], self.sums
        if np.ptp(top) > 1e-9 * sums.spacing:
            return None
        depths = np.maximum(top[0] - sums.electrodes[:, 1], 0)
        return np.sqrt(sums.spans**2 + 4 * depths[sums.source] * depths[sums.receiver])

    def refined(self) -> "Placement":
        """A grid for uniform ground that is twice as fine at the electrodes."""
        nodes, top = self.nodes, len(self.nodes) - 1
        if self.cover is None and (self.rows == top).all():
            # Under a line on land, it can be coarser at depth.
            kept = [nodes[-1], (nodes[-1] + nodes[-2]) / 2]
            depths = np.median(np.linalg.norm(nodes - nodes[-1], axis=2), axis=1)
            last = 0.0
            for i in range(top - 1, -1, -1):
                if i == 0 or depths[i] > 1.4 * last:
                    kept.append(nodes[i])
                    last = depths[i]
            finer = np.array(kept[::-1])
            return dataclasses.replace(self, nodes=finer, rows=0 * self.rows + len(finer) - 1)
        row, column = np.divmod(
            locate(nodes, self.sums.electrodes, self.rows)[0], len(nodes[0]) - 1
        )
        rows, columns = np.ones(top, np.intp), np.ones(len(nodes[0]) - 1, np.intp)
        # An electrode on a row needs no more columns, since the elements have pieces there.
        for counts, near in ((rows, row), (columns, column[self.rows == 0])):
            counts[np.clip(near[:, None] + [-1, 0, 1], 0, len(counts) - 1)] = 2
        cover = self.cover
        if cover is not None:
            cover = cover.repeat(rows[-len(cover) :], axis=0).repeat(columns, axis=1)
        finer, moved = subdivide_nodes(nodes, rows, columns), np.r_[0, np.cumsum(rows)][self.rows]
        return dataclasses.replace(self, nodes=finer, rows=moved, cover=cover)


def place_electrodes(mesh: Any, sums: PoleSums, water: Water | None) -> Placement:
    """The placement, if the mesh is of a usable kind and holds the electrodes."""
    nodes = _checked_nodes(mesh, sums.electrodes)
    x, z = sums.electrodes.T
    bed = np.interp(x, *nodes[-1].T)
    is_wet = np.zeros(len(x), dtype=bool) if water is None else water.covers(x, bed)
    top = bed if water is None else np.where(is_wet, water.level, bed)
    nearer = np.where(top - z < z - bed, top, bed)
    if ((bed - z > ON_THE_GROUND * sums.spacing) & sums.on_line).any():
        sums = dataclasses.replace(sums, depths=bed - z)
    is_on_row = (np.abs(z - nearer) <= ON_THE_GROUND * sums.spacing) | ~sums.on_line
    height = np.where(is_on_row, 0, z - top)
    if height.max() > 0:
        raise InputError(
            f"The electrode at x = {x[np.argmax(height)]:g} m lies {height.max():.3g} m above "
            + ("the water." if is_wet[np.argmax(height)] else "the top of the mesh, the ground.")
        )
    moved = dataclasses.replace(
        sums,
        electrodes=np.c_[x, np.where(is_on_row, nearer, z)],
        depths=None if sums.depths is None else np.where(is_on_row, 0, bed - z),
    )
    if not sums.on_line.all():
        # A remote electrode is simulated on the ground, and scaled to its stated elevation.
        is_far = ~(sums.on_line[sums.source] & sums.on_line[sums.receiver])
        scale = np.where(is_far, moved.distances / sums.distances, 1.0)
        moved = dataclasses.replace(moved, weight=sums.weight * scale)
    rows, cover, reach = np.where(is_on_row, len(nodes) - 1, 0), None, moved.reach
    if moved.depths is not None:
        _check_resolution(nodes, moved, rows)
    if water is not None and water.covers(*nodes[-1].T).any():
        heights = (moved.electrodes[:, 1] - bed) / np.where(is_wet, top - bed, np.inf)
        above, cover = flood(nodes[-1], water, moved.spacing, heights[heights >= 0])
        nodes = np.concatenate([nodes, above])
        rows[is_on_row & (nearer > bed)] = len(nodes) - 1
        reach = max(reach, _WATER_REACH * float((top - bed).max()))
    return Placement(moved, nodes, rows, cover, reach)


def _checked_nodes(mesh: Any, points: Array) -> Array:
    if not isinstance(mesh, CurvilinearMesh | TensorMesh) or mesh.dim != 2:
        raise InputError(
            f"Expected a 2D CurvilinearMesh or TensorMesh, not a {mesh.dim}D "
            f"{type(mesh).__name__}. resistivity.build_mesh builds one."
        )
    nodes = node_grid(mesh)
    surface, x = nodes[-1], points[:, 0]
    if (np.diff(surface[:, 0]) <= 0).any() or not is_convex(nodes).all():
        raise InputError("The mesh must have convex cells, numbered to the right and upwards.")
    if x[0] <= surface[0, 0] or x[-1] >= surface[-1, 0]:
        raise InputError(
            f"The electrodes, from x = {x[0]:g} to {x[-1]:g} m, must lie inside the mesh, which "
            f"runs from {surface[0, 0]:g} to {surface[-1, 0]:g} m."
        )
    return nodes


def _check_resolution(nodes: Array, sums: PoleSums, rows: NDArray[np.intp]) -> None:
    """Refuse electrodes under the mesh, and warn of cells that are too large for buried ones."""
    x, z = sums.electrodes.T
    if (is_under := z <= np.interp(x, *nodes[0].T)).any():
        raise InputError(f"The electrode at z = {z[is_under][0]:g} m lies below the mesh.")
    cells = locate(nodes, sums.electrodes, rows)[0]
    row, column = np.divmod(cells, len(nodes[0]) - 1)
    corner = nodes[row, column]
    width = np.abs(nodes[row, column + 1, 0] - corner[:, 0])
    size = np.maximum(width, np.abs(nodes[row + 1, column, 1] - corner[:, 1])) * (rows == 0)
    if (np.maximum(size[sums.source], size[sums.receiver]) > 1.5 * sums.distances).any():
        message = (
            "Some cells are larger than the distance between the buried electrodes in them, so the "
            "data are not accurate. resistivity.build_mesh builds a mesh that suits them."
        )
        warnings.warn(message, InputWarning, stacklevel=5)
