"""The bodies in a density model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from .._mesh import cell_depths, cell_extents, neighbour_pairs
from .._typing import Array

KG_PER_M3 = 1000.0


@dataclass(frozen=True, kw_only=True)
class Body:
    """Cells of one sign that share faces and pass half of the model's peak of that sign.

    On a 2D mesh the volume and mass are for one metre of strike.

    Attributes
    ----------
    volume : float
        In m3.
    excess_mass : float
        Of these cells, in kg.
    top, bottom : float
        Least and greatest depth below the ground, in metres.
    centre : tuple of float
        Centre of mass in the mesh's coordinates, with elevation last.
    """

    volume: float
    excess_mass: float
    top: float
    bottom: float
    centre: tuple[float, ...]


def find_bodies(result: Any) -> list[Body]:
    """The connected bodies of a `Result`, the most massive first."""
    depths, bodies = cell_depths(result.mesh, result.active_cells), []
    for signed in (result.model, -result.model):
        if signed.max() > 0.1 * abs(signed).max():
            bodies += _connected(result, signed > signed.max() / 2, depths)
    return sorted(bodies, key=lambda body: -abs(body.excess_mass))


def _connected(result: Any, chosen: NDArray[np.bool_], depths: Array) -> list[Body]:
    mesh, cells = result.mesh, np.flatnonzero(result.active_cells)[chosen]
    mask = np.zeros(mesh.n_cells, dtype=bool)
    mask[cells] = True
    pairs = np.hstack([neighbour_pairs(mesh, mask, a) for a in range(mesh.dim)])
    graph = sp.coo_matrix((np.ones(pairs.shape[1]), tuple(pairs)), shape=(cells.size,) * 2)
    labels = connected_components(graph, directed=False)[1]
    low, high = cell_extents(mesh, cells)
    volume, half = np.prod(high - low, axis=1), (high - low)[:, -1] / 2
    mass, depth = KG_PER_M3 * result.model[chosen] * volume, depths[chosen]
    members = np.split(np.argsort(labels), np.cumsum(np.bincount(labels))[:-1])
    return [
        Body(
            volume=float(volume[i].sum()),
            excess_mass=float(mass[i].sum()),
            top=round(float((depth[i] - half[i]).min()), 6) + 0.0,
            bottom=round(float((depth[i] + half[i]).max()), 6),
            centre=tuple((mass[i] @ (low[i] + high[i]) / 2 / mass[i].sum()).tolist()),
        )
        for i in members
    ]


def body_notes(result: Any) -> list[str]:
    """Warnings about the bodies of a `Result`."""
    return []
