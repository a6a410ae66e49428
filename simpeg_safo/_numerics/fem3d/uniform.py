"""The potentials between points in uniform ground, free of the error of the point sources."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from ..._typing import Array
from ..threads import batches, serial_blas, thread_map
from .hexahedral import CellGroup, HexahedralElements

# A point of integration that meets an electrode is moved off by this share of its own patch.
_SOFTENING = 1e-3


def _free_space(points: Array, sources: Array) -> Array:
    distances = cdist(points, sources)
    return np.divide(1 / (4 * np.pi), distances, out=distances, where=distances > 0)


def under_a_plane(points: Array, level: float) -> Array:
    """The pole-pole matrix at unit conductivity, by images. Its diagonal has no meaning."""
    return _free_space(points, points) + _free_space(
        points, points * [1, 1, -1] + [0, 0, 2 * level]
    )


def under_terrain(elements: HexahedralElements, solutions: NDArray) -> Array:
    """The same for ground of any shape, from the elements' solutions at unit conductivity.

    By Green's identity, with g = 1 / (4 pi r) around a point, its potential u satisfies
    c u = g(source) - the boundary integral of (u dg/dn - g du/dn), where c is the share of the
    sphere that lies in the ground there. The singular part is thus exact, and the elements give
    only a smooth remainder.
    """
    origin = elements.points.mean(axis=0)
    points = elements.points - origin
    squares = (points**2).sum(axis=1)[:, None]

    def integrate(group: CellGroup) -> tuple[Array, Array]:
        integral, share = np.zeros((len(points), len(points))), np.zeros(len(points))
        for face in elements.faces(group, elements.ground.is_boundary):
            count = face.values.shape[1]
            for part in batches(len(face.rows), 2**18 // (count * len(points))):
                x = face.points[:, part].reshape(3, -1) - origin[:, None]
                normals = face.normals[:, part].reshape(3, -1)
                softening = _SOFTENING**2 * np.linalg.norm(normals, axis=0)
                inverse = 1 / (squares + ((x**2).sum(axis=0) + softening) - 2 * points @ x)
                green = np.sqrt(inverse) / (4 * np.pi)
                kernel = (points @ normals - (x * normals).sum(axis=0)) * inverse * green
                share -= kernel.sum(axis=1)
                kernel += green * face.leakage[part].ravel()
                loads = (kernel.reshape(-1, count) @ face.values.T).reshape(len(points), -1)
                unknowns = group.unknowns[face.rows[part, None], face.functions]
                integral += loads @ solutions[unknowns.ravel()]
        return integral, share

    with serial_blas():
        integrals, shares = zip(*thread_map(integrate, elements.groups), strict=True)
    potentials = (_free_space(points, points) - sum(integrals)) / np.sum(shares, axis=0)[:, None]
    return (potentials + potentials.T) / 2
