"""Depth weights that suit a simulation, whatever its mesh, from how its sensitivity decays."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from discretize import TensorMesh, TreeMesh

from .._log import logger
from .._mesh import cell_sides, height_above_ground
from .._typing import Array
from ..regularization._internal import GRAVITY_DEPTH_EXPONENT, Support
from .diagonal_weights import parameters
from .misfits import DataSet, flatten

_SAMPLED_ROWS = 16  # of each data set, at a product each
# The decay is measured down to the depth above which this share of the sensitivity lies.
_BULK = 0.9
# It starts this many cells down, clear of the steps of the terrain, unless the mesh is too shallow
# for the least range of depths; and it goes on to the wanted range. Tuned on 16 meshes.
_CLEARANCE, _LEAST_RANGE, _WANTED_RANGE = 2.0, 3.0, 6.0
# The exponent over the power by which the sensitivity falls. From a half on, the floor of a deep
# mesh would cost less than its effect on the data, and draw the bodies down.
_EXPONENT_SHARE = GRAVITY_DEPTH_EXPONENT / 2
# Vectors that may point anywhere can cancel, and sink under steep weights. Tuned on blocks.
_VECTOR_SOFTENING = 2 / 3


def choose_depth_weights(
    regularization: Any,
    sets: list[DataSet],
    adjoint: Callable[[Array], Array],
    model: Array,
    *,
    steep: bool = False,
) -> None:
    """Give `depth_weights` to each `Compactness` that has none of the user's.

    `adjoint` multiplies a vector of all the data by the transposed Jacobian at `model`.
    """

    def row(index: Any, slope: Any, datum: int) -> Array:
        return adjoint(np.eye(1, sets[-1].rows.stop, datum)[0])[index] / slope

    for _, term in flatten(regularization):
        if isinstance(term, Support) and term.has_own_depth_weights:
            rows = partial(row, *parameters(term, model))
            term.set_depth_weights(depth_weights(term, sets, rows, steep=steep))


def depth_weights(
    term: Support,
    sets: list[DataSet],
    row: Callable[[int], Array],
    softening: float = 1.0,
    *,
    steep: bool = False,
) -> Array:
    """The weight of each cell's square: its distance below the stations to the power ``-2 q``.

    `row` gives the sensitivity of a datum, numbered among all the sets, to the term's values. The
    exponent q is the term's own. Failing that, it is 0.4 of the power that `_decay` measures,
    times `softening`, and the mean over the data sets that sense the term. `steep` doubles its
    excess over that of gz, as runs that continue from a checkpoint of the first release need.
    """
    if len(sets) > 1:
        # With several properties, each has data sets and stations of its own.
        sets = [each for each in sets if any(row(i).any() for i in _sample(each))] or sets
    heights = [_station_height(term, each.misfit.simulation) for each in sets]
    exponent = term.depth_exponent
    if exponent is None:
        rows = (map(row, _sample(each)) for each in sets)
        power = float(np.mean([*map(partial(_decay, term), rows, heights)]))
        power += steep * max(power - _power_of_gz(term), 0.0)
        exponent = softening * _EXPONENT_SHARE * power
        exponent *= _VECTOR_SOFTENING if term.components > 1 else 1.0
    logger.info("Depth weighting: exponent %.2g, offset %.3g m", exponent, min(heights))
    return (term.depths + min(heights)) ** (-2 * exponent)


def _sample(data_set: DataSet) -> list[int]:
    order = np.random.default_rng(0).permutation(data_set.size)
    return (data_set.rows.start + order[:_SAMPLED_ROWS]).tolist()


def _stations(simulation: Any) -> Iterable[Any]:
    yield getattr(simulation.survey, "receiver_locations", None)
    for part in getattr(simulation, "simulations", ()):  # of a MetaSimulation
        yield from _stations(part)


def _station_height(term: Support, simulation: Any) -> float:
    """Median height of the receivers above the ground, or zero where the survey does not tell."""
    mesh = term.regularization_mesh.mesh
    shapes = (mesh.dim,), (3,)
    places = [
        p for p in _stations(simulation) if isinstance(p, np.ndarray) and p.shape[1:] in shapes
    ]
    if not places or not isinstance(mesh, TensorMesh | TreeMesh):
        return 0.0
    return max(0.0, height_above_ground(mesh, term.active, np.vstack(places)))


def _power_of_gz(term: Support) -> int:
    return int(term.regularization_mesh.dim) - 1


def _decay(term: Support, rows: Iterable[Array], height: float) -> int:
    """The whole power of depth by which the sensitivity under a station falls.

    It is 2 for gz, 3 for its gradients and for magnetics, and one less along a profile. A steeper
    fall, as of resistivity below its depth of investigation, counts as that of magnetics.
    Coarse cells do not spoil it, as they do a level's mean square: the mean of a harmonic field
    over a cell is nearly its value at the centre.
    """
    mesh, volumes = term.regularization_mesh.mesh, term.regularization_mesh.vol
    elevations = np.reshape(mesh.cell_centers, (-1, mesh.dim))[term.active, -1]
    # Each cell's greatest sensitivity, and its depth below the station that has it.
    peaks, depths, total = np.zeros((3, volumes.size))
    for values in rows:
        shares = np.linalg.norm(np.reshape(values, (-1, volumes.size)).astype(float), axis=0)
        shares /= shares.sum() or 1.0
        densities, total = shares / volumes, total + shares
        nearest, greater = densities.argmax(), densities > peaks
        station = elevations[nearest] + term.depths[nearest] + height
        peaks[greater], depths[greater] = densities[greater], station - elevations[greater]
    dim, (width, thickness) = mesh.dim, cell_sides(mesh, term.active)
    # A flat cell acts as if it lay deeper than its centre, and a tall one shallower.
    distances = np.sqrt(np.maximum(depths**2 + (width**2 - thickness**2) / 4, 0.0))
    usable = thickness <= 1.01 * depths
    if not usable.any():
        return _power_of_gz(term)
    order = np.argsort(depths)
    bulk = depths[order[np.searchsorted(np.cumsum(total[order]), _BULK * total.sum())]]
    first = _CLEARANCE * np.maximum(width, thickness)[usable].min()
    first = max(min(first, depths[usable].max() / _LEAST_RANGE), depths[usable].min())
    usable &= (depths >= first) & (depths <= max(bulk, _WANTED_RANGE * first))
    # Wide cells beside the survey would stretch the range of the distances.
    usable &= width <= np.maximum(1.01 * depths, 2 * width[usable].min())
    place, value = np.log(distances[usable]), np.log(peaks[usable])
    third = np.ptp(place) / 3
    if third < 0.1:
        return _power_of_gz(term)
    # The right power makes the peaks of the shallowest and the deepest third equal.
    thirds = place <= place.min() + third, place >= place.max() - third
    powers = np.arange(dim + 1)
    shallow, deep = (np.array([(value[t] + n * place[t]).max() for n in powers]) for t in thirds)
    return int(powers[abs(deep - shallow).argmin()])
