"""Depth weights that suit a simulation, from how its sensitivity decays."""

from typing import Any

import numpy as np
from discretize import TensorMesh, TreeMesh

from .._mesh import height_above_ground
from .._typing import Array
from ..regularization._internal import GRAVITY_DEPTH_EXPONENT, Support


def probe_sensitivity(operator: Any, n_probes: int = 4) -> Array:
    """An estimate of the squared norm of each column, from products with fixed random signs."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (n_probes, operator.n_data))
    return np.mean([operator.adjoint(probe).astype(float) ** 2 for probe in signs], axis=0)


def station_height(term: Support, surveys: list[Any]) -> float:
    """Median height of the receivers above the ground, or zero where the surveys do not tell."""
    mesh = term.regularization_mesh.mesh
    found = [getattr(survey, "receiver_locations", None) for survey in surveys]
    places = [p for p in found if isinstance(p, np.ndarray) and p.shape[1:] in ((mesh.dim,), (3,))]
    if not places or not isinstance(mesh, TensorMesh | TreeMesh):
        return 0.0
    return max(0.0, height_above_ground(mesh, term.active, np.vstack(places)))


def depth_exponent(term: Support, squared_norms: Array, height: float) -> float:
    """0.8 times the power of depth by which a layer's root-mean-square sensitivity falls.

    That power is 1 for gravity and 2 for its gradients and for magnetics, however the stations
    are spaced. It is rounded to a half. Layers shallower than their cells are wide do not
    follow it, nor do those so deep that their sensitivity spreads beyond the mesh.
    """
    volumes = term.regularization_mesh.vol
    depths = np.log(term.depths + height)
    mesh = term.regularization_mesh.mesh
    width = mesh.h[0].min() if hasattr(mesh, "h") else volumes.min() ** (1 / mesh.dim)
    first = min(max(0.7 * width, np.exp(depths.min())), np.exp(depths.max()) / 3)
    shallow = (depths >= np.log(0.99 * first)) & (depths <= np.log(5.1 * first))
    layer = np.round((depths[shallow] - depths.min()) / 0.1).astype(int)
    volume = np.bincount(layer, volumes[shallow])
    energy = np.bincount(layer, (squared_norms / volumes)[shallow])
    depth = np.bincount(layer, (depths * volumes)[shallow])
    seen = energy > 0
    if seen.sum() < 2:
        return GRAVITY_DEPTH_EXPONENT
    slope = np.polyfit(depth[seen] / volume[seen], np.log(energy[seen] / volume[seen]), 1)[0]
    return GRAVITY_DEPTH_EXPONENT * float(np.clip(np.round(-slope) / 2, 0.0, 2.0))
