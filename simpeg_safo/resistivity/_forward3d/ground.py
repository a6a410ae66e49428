"""From a discretize mesh and a survey to hexahedra, their orders and the electrodes' places."""

from typing import Any

import numpy as np
from discretize import CurvilinearMesh, TensorMesh, TreeMesh
from numpy.typing import NDArray

from ..._checks import cell_mask, require_positive
from ..._errors import InputError
from ..._numerics.fem3d.basis import CORNERS
from ..._numerics.fem3d.cells import TOP, Hexahedra, Index
from ..._typing import Array
from .._forward.stock_options import is_insulated
from .layout import PoleSums3D, describe_point
from .terrain import SKIN

# Scripts give the air 1e-8 S/m, and a few as much as 1e-6, which ice can have too. It must also be
# a thousand times below the rock.
_AIR, _AIR_OR_ICE = 1.001e-8, 1.001e-6
# Tuned on layers and contacts. The unit of length is an electrode's shortest array. Within `_NEAR`
# of it the unknowns lie at most `_FINEST` apart. Elsewhere a cell has a parabola along an axis if
# its width there is over `_CURVED` times its distance from the electrode, plus a half.
_NEAR, _FINEST, _CURVED = 0.7, 0.33, 0.3
# An electrode between nodes errs more. Within this distance of it, the unknowns lie this far apart,
# in the cells that need it most, while their matrices gain at most so many entries, or as
# many as all cells have.
_BETWEEN_NODES, _SPARE_ENTRIES = 0.2, 10e6


def check_mesh(mesh: Any) -> None:
    """Refuse a mesh that is not made of hexahedra."""
    if not isinstance(mesh, CurvilinearMesh | TensorMesh | TreeMesh) or mesh.dim != 3:
        raise InputError(
            f"Expected a 3D CurvilinearMesh, TensorMesh or TreeMesh, not a {mesh.dim}D "
            f"{type(mesh).__name__}. resistivity.build_mesh builds one."
        )


def air_cells(mesh: Any, conductivity: Array, electrodes: Array) -> NDArray[np.bool_]:
    """The cells of a tensor or tree mesh that stand for the air above the ground."""
    require_positive(conductivity, "The conductivity")
    is_air = conductivity <= min(_AIR_OR_ICE, 1e-3 * conductivity.max())
    if not is_air.any():
        return is_air
    limits = mesh.cell_centers.min(axis=0), mesh.cell_centers.max(axis=0)
    under = np.clip(electrodes - [0, 0, mesh.h[2].min() / 4], *limits)
    if is_air[mesh.point2index(under)].mean() > 0.5:
        is_air &= conductivity <= _AIR
    # A cave, or a resistive rock, has ground above it.
    above = mesh.cell_centers + mesh.h_gridded * [0, 0, 0.5] + [0, 0, mesh.h[2].min() / 2]
    is_top = above[:, 2] > mesh.nodes_z[-1]
    above[is_top] = mesh.cell_centers[is_top]
    over = mesh.point2index(above)
    while (is_covered := is_air & ~is_air[over]).any():
        is_air &= ~is_covered
    return is_air


def hexahedra(mesh: Any, cells: Index) -> Hexahedra:
    """These cells of a mesh."""
    if isinstance(mesh, CurvilinearMesh):
        shape = np.array(mesh.shape_cells)
        low = np.column_stack(np.unravel_index(cells, shape, order="F"))
        nodes = np.asarray(mesh.nodes, dtype=float).reshape(*shape + 1, 3, order="F")
        ground = Hexahedra(
            nodes[tuple((low[:, None] + CORNERS).T)].swapaxes(0, 1), low, low + 1, shape
        )
        if not ground.are_upright():
            raise InputError("The mesh must have convex cells, and its third axis must point up.")
        return ground
    lines = (mesh.nodes_x, mesh.nodes_y, mesh.nodes_z)
    sizes = mesh.h_gridded[cells, None]
    corners = mesh.cell_centers[cells, None] + (CORNERS - 0.5) * sizes
    middles = [(line[1:] + line[:-1]) / 2 for line in lines]
    steps = np.stack([m.searchsorted(corners[..., i]) for i, m in enumerate(middles)], axis=2)
    corners = np.stack([line[steps[..., i]] for i, line in enumerate(lines)], axis=2)
    return Hexahedra(corners, steps[:, 0], steps[:, -1], np.array([len(m) for m in middles]))


def level_of(ground: Hexahedra) -> float | None:
    """The elevation of the ground, if it is level."""
    faces_air = ground.is_boundary & ~ground.is_open
    heights = ground.corners[faces_air[:, TOP], 4:, 2]
    is_level = np.ptp(heights) <= 1e-9 * ground.widths.min() and not faces_air[:, :TOP].any()
    return float(heights.max()) if is_level else None


def place_electrodes(ground: Hexahedra, sums: PoleSums3D, insulated: bool) -> tuple[Index, Array]:
    """The cell of each electrode and its place there. One just off the ground is put on it."""
    cells, local = ground.locate(sums.electrodes)
    offsets = sums.electrodes - ground.position(cells, local)
    widths = ground.widths[cells]
    on_side = np.stack([local == 0, local == 1], axis=2).reshape(-1, 6) & ground.is_open[cells]
    beyond = np.linalg.norm(np.minimum(offsets, [np.inf, np.inf, 0]), axis=1)
    is_outside = (on_side.any(axis=1) & (not insulated)) | (beyond > 0.5 * widths.min(axis=1))
    if is_outside.any():
        raise InputError(
            f"The electrode at {describe_point(sums.electrodes[is_outside.argmax()])} must lie "
            "inside the mesh, and not on or beyond its sides or its bottom."
        )
    if (is_flying := offsets[:, 2] > widths.max(axis=1)).any():
        raise InputError(
            f"The electrode at {describe_point(sums.electrodes[is_flying.argmax()])} lies "
            f"{offsets[is_flying.argmax(), 2]:.3g} m above the ground of the mesh."
        )
    # The top of a cell only comes near to curved ground. That of a level one is the ground.
    is_draped = ground.is_boundary[cells, TOP] & (np.ptp(ground.corners[cells, 4:, 2], axis=1) > 0)
    is_shallow = (1 - local[:, 2]) * widths[:, 2] < SKIN * np.maximum(
        np.hypot(*widths.T[:2]), sums.spacing
    ).clip(0, 2 * sums.spacing)
    local[is_draped & is_shallow, 2] = 1
    return cells, local


def cell_orders(ground: Hexahedra, sums: PoleSums3D, local: Array) -> Index:
    """The order of each cell along each axis, for electrodes at these places in their cells."""
    distances, nearest = ground.distances(sums.electrodes, 6)
    lengths = np.maximum(sums.partner_distances, sums.spacing / 16)[nearest]

    def parts(is_near: NDArray[np.bool_], step: float) -> Array:
        # Thin layers that are resolved better than their columns only add to the ripple.
        steps = np.where(is_near, step * lengths, np.inf).min(axis=1)
        return ground.widths / np.maximum(steps, ground.widths.max(axis=1) / 9)[:, None]

    is_curved = ground.widths > _CURVED * (distances + lengths / 2).min(axis=1)[:, None]
    orders = 2 ** np.searchsorted([1, 2], parts(distances < _NEAR * lengths, _FINEST))
    orders = np.maximum(orders, 1 + is_curved)
    is_close = distances < _BETWEEN_NODES * lengths
    is_between = (np.abs(local - local.round()) > 0.02)[nearest]
    wanted = parts(is_close, _FINEST)
    for axis in range(3):
        along = parts(is_close & is_between[..., axis], _BETWEEN_NODES)[:, axis]
        wanted[:, axis] = np.maximum(wanted[:, axis], along)
    finer = np.clip(2 ** np.searchsorted([1, 2, 4], wanted), orders, [8, 8, 4])
    cells = np.argsort(-(wanted / orders).max(axis=1), kind="stable")
    cost = np.prod(finer + 1, axis=1) ** 2 - np.prod(orders + 1, axis=1) ** 2
    spare = max(_SPARE_ENTRIES, float((np.prod(orders + 1, axis=1) ** 2).sum()))
    cells = cells[cost[cells].cumsum() <= spare]
    orders[cells] = finer[cells]
    return orders


def is_closed(mesh: Any, bc_type: Any, surface_faces: Any) -> bool:
    """Whether no current may leave through the sides and the bottom of the mesh."""
    if is_insulated(mesh, bc_type, None) or surface_faces is None:
        return is_insulated(mesh, bc_type, None)
    normals = mesh.boundary_face_outward_normals
    closed = cell_mask(surface_faces, len(normals), "surface_faces", default=False)
    if not closed.all() and (closed != (normals[:, 2] > 1e-9)).any():
        raise InputError(
            "surface_faces must be the faces of the mesh's top, or all its boundary faces. For "
            "any other boundary, use SimPEG's Simulation3DNodal."
        )
    return bool(closed.all())


def solver_bytes(orders: Index, n_electrodes: int, itemsize: int) -> float:
    """The memory that a simulation needs without its Jacobian. The factors are fitted."""
    inner = np.prod(orders - 1, axis=1)
    unknowns = float((np.prod(orders, axis=1) - inner).sum())
    entries = float(((np.prod(orders + 1, axis=1) - inner) ** 2).sum())
    return 36 * entries + itemsize * unknowns * (2 * n_electrodes + 14 * unknowns ** (1 / 3))
