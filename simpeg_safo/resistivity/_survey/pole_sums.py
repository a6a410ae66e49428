"""A survey as electrodes and sums of pole-pole potentials, and its measures."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray
from simpeg.electromagnetics.static import resistivity as dc

from ..._checks import require_finite
from ..._errors import InputError
from ..._typing import Array
from .buried import usual_spacing
from .measurements import distinct_points

# A line counts as towed if a quarter of the gaps between its positions are under this share of its
# smallest array. A fixed line whose dipoles are all two spacings long does not.
_TOWED = 0.45
_SIGNS = np.array([[1.0], [-1.0]])


@dataclass(frozen=True)
class PoleSums:
    """Each datum as a sum of terms: a current at one electrode, seen at another."""

    electrodes: Array
    n_data: int
    datum: NDArray[np.intp]
    source: NDArray[np.intp]
    receiver: NDArray[np.intp]
    weight: Array
    #: Which electrodes belong to the line. The others are stated remote ones.
    on_line: NDArray[np.bool_]
    may_be_towed: bool = True
    #: For each term, how far apart its electrodes are across the line; None if all are on it.
    offsets: Array | None = None
    #: Of each electrode under the ground; None if none is buried.
    depths: Array | None = None

    @property
    def spans(self) -> Array:
        """From source to receiver within the section, for each term."""
        return np.linalg.norm(self.electrodes[self.source] - self.electrodes[self.receiver], axis=1)

    @property
    def distances(self) -> Array:
        """From source to receiver, for each term."""
        return self.spans if self.offsets is None else np.hypot(self.spans, self.offsets)

    @functools.cached_property
    def _gaps(self) -> Array:
        return np.linalg.norm(np.diff(self.electrodes[self.on_line], axis=0), axis=1)

    @functools.cached_property
    def array_size(self) -> float:
        """The least distance between two electrodes of one datum."""
        data, ends = np.tile(self.datum, 2), np.r_[self.source, self.receiver]
        order = np.lexsort((ends, data))
        order = order[self.on_line[ends[order]]]
        steps = np.linalg.norm(np.diff(self.electrodes[ends[order]], axis=0), axis=1)
        within = steps[(np.diff(data[order]) == 0) & (steps > 0)]
        return float(within.min() if within.size else self.distances.min())

    @functools.cached_property
    def is_towed(self) -> bool:
        """Whether the positions lie far closer together than any array can resolve."""
        if not self.may_be_towed or self.depths is not None:
            return False
        return bool(np.quantile(self._gaps, 0.25) < _TOWED * self.array_size)

    @functools.cached_property
    def spacing(self) -> float:
        """The typical distance between neighbours on the line; if it is towed, in its array."""
        if self.depths is not None:
            return usual_spacing(self.electrodes[self.on_line])
        if self.is_towed:
            return self.array_size
        return float(np.quantile(self._gaps, 0.5, method="lower"))

    @property
    def reach(self) -> float:
        """The distance out to which the ground matters."""
        # The fewer differences an array takes, the more it feels the far field.
        fewest_terms = np.bincount(self.datum).min()
        to_image = 0.0 if self.depths is None else 2 * self.depths.max()
        longest = max(float(self.distances.max()), 8 * self.spacing, to_image)
        return longest * {1: 30, 2: 8}.get(fewest_terms, 4)

    @property
    def is_shallow(self) -> NDArray[np.bool_]:
        """Which data have no buried electrode."""
        return self._deepest() <= 0

    def _deepest(self) -> Array:
        deepest = np.zeros(self.n_data)
        for end in (self.source, self.receiver) if self.depths is not None else ():
            np.maximum.at(deepest, self.datum, self.depths[end])  # type: ignore[index]
        return deepest

    def total(self, terms: Array) -> Array:
        """Sum one value per term into one value per datum."""
        return np.bincount(self.datum, terms, minlength=self.n_data).astype(float)

    def readings(self, factors: Array) -> sp.csr_matrix:
        """From the flattened pole-pole matrix (its upper triangle) to data; a factor a term."""
        n = len(self.electrodes)
        pair = np.minimum(self.source, self.receiver) * n + np.maximum(self.source, self.receiver)
        return sp.csr_matrix((self.weight * factors, (self.datum, pair)), (self.n_data, n * n))

    def median_depths(self) -> Array:
        """For each datum, the depth above which a half-space gives half of the signal.

        For buried electrodes it is at least the depth of the deepest.
        """
        return np.maximum(self.investigated(), self._deepest())

    def investigated(self) -> Array:
        """The median depth that each datum would have, were its electrodes on the surface."""
        near = self.on_line[self.source] & self.on_line[self.receiver]
        weight, distances = self.weight * near, self.distances
        whole = self.total(weight / distances)
        depth = np.zeros(self.n_data)
        np.maximum.at(depth, self.datum, distances * near / 2)
        step = depth / 2
        for _ in range(20):
            below = self.total(weight / np.hypot(distances, 2 * depth[self.datum]))
            depth = depth + np.where(below * whole > whole**2 / 2, step, -step)
            step = step / 2
        return depth


def make_pole_sums(
    survey: Any,
    remote_b: ArrayLike | None = None,
    remote_n: ArrayLike | None = None,
    offsets: ArrayLike | None = None,
) -> PoleSums:
    """The layout of a 2D SimPEG DC survey, whose poles may have their partner at (x, y, z).

    `offsets` has the y of A, B, M and N of each datum.
    """
    table = _term_table(survey, remote_b is not None, remote_n is not None, 2)
    datum, weight = table[:, 0].astype(np.intp), table[:, 5]
    ends = np.concatenate([table[:, 1:3], table[:, 3:5]])
    across = _offsets_of_ends(offsets, survey.nD, datum, table[:, 6:].astype(np.intp))
    is_remote = np.isinf(ends[:, 0])
    index = np.empty(len(ends), dtype=np.intp)
    electrodes, index[~is_remote] = _merge(ends[~is_remote])
    n_on_line, is_source = len(electrodes), np.arange(len(ends)) < len(datum)
    for name, remote, role in (
        ("remote_b", remote_b, is_source),
        ("remote_n", remote_n, ~is_source),
    ):
        if remote is not None and (is_remote & role).any():
            position = np.asarray(remote, dtype=float)
            if position.shape != (3,) or not np.isfinite(position).all():
                raise InputError(f"{name} must be three finite numbers: x, y and z.")
            index[is_remote & role], across[is_remote & role] = len(electrodes), position[1]
            electrodes = np.vstack([electrodes, position[::2]])
    order = np.lexsort((-electrodes[:, 1], electrodes[:, 0]))
    source, receiver = np.split(np.argsort(order)[index], 2)
    apart = np.abs(np.subtract(*np.split(across, 2)))
    terms = survey.nD, datum, source, receiver, weight
    sums = PoleSums(
        electrodes[order], *terms, order < n_on_line, offsets=apart if apart.any() else None
    )
    if not (distances := sums.distances).all():
        term = np.argmin(distances)
        raise InputError(
            f"Datum {datum[term] + 1} measures the potential at its own current electrode, "
            f"x = {sums.electrodes[source[term], 0]:g} m."
        )
    return sums


def _offsets_of_ends(offsets: Any, n_data: int, datum: NDArray, roles: NDArray) -> Array:
    """The y of each term's source, and then of each term's receiver."""
    if offsets is None:
        return np.zeros(2 * len(datum))
    offsets = np.asarray(offsets, dtype=float)
    if offsets.shape != (n_data, 4) or roles.max() > 1:
        raise InputError(
            f"offsets must have the y of A, B, M and N of {n_data} data, from poles or dipoles."
        )
    require_finite(offsets, "offsets")
    return np.r_[offsets[datum, roles[:, 0]], offsets[datum, 2 + roles[:, 1]]]


def _merge(points: Array) -> tuple[Array, NDArray[np.int64]]:
    """Distinct electrodes, each at the least x among its points, and the number of each point."""
    order = np.argsort(points[:, 0], kind="stable")
    electrodes, numbers = distinct_points(points[order], 1e-7 * np.ptp(points, axis=0).max())
    return electrodes, numbers[np.argsort(order)]


def pole_terms(
    survey: Any, has_b: bool, has_n: bool, dim: int = 2
) -> tuple[NDArray[np.intp], Array, Array, Array]:
    """Datum, source point, receiver point and weight of each term. Remote points are infinite."""
    table = _term_table(survey, has_b, has_n, dim)
    sources, receivers = table[:, 1 : 1 + dim], table[:, 1 + dim : -3]
    return table[:, 0].astype(np.intp), sources, receivers, table[:, -3]


def _term_table(survey: Any, has_b: bool, has_n: bool, dim: int) -> Array:
    """A row of those for each term, and then which pole of its source and receiver it has."""
    if not isinstance(survey, dc.Survey) or survey.nD == 0:
        raise InputError("Expected a SimPEG DC resistivity survey with at least one datum.")
    blocks, start, far = [], 0, [np.inf] + [0] * (dim - 1)
    for source in survey.source_list:
        poles = _points(source.location, dim)
        currents = source.current * np.ones(len(poles))
        if has_b and len(poles) == 1:
            poles, currents = np.vstack([poles, far]), np.r_[currents, -currents]
        for receiver in source.receiver_list:
            if receiver.projField != "phi" or receiver.orientation is not None:
                raise InputError("Only receivers of the potential are supported.")
            if isinstance(receiver, dc.receivers.Dipole):
                ends = [_points(locations, dim) for locations in receiver.locations]
            else:
                ends = [_points(receiver.locations, dim)]
                ends += [np.full_like(ends[0], np.inf)] * has_n
            block = np.empty((len(poles), len(ends), receiver.nD, 4 + 2 * dim))
            block[..., 0] = np.arange(start, start + receiver.nD)
            block[..., 1 : 1 + dim] = poles[:, None, None]
            block[..., 1 + dim : -3] = ends
            block[..., -3] = currents[:, None, None] * _SIGNS[: len(ends)]
            block[..., -2] = np.arange(len(poles))[:, None, None]
            block[..., -1] = np.arange(len(ends))[:, None]
            blocks.append(block.reshape(-1, 4 + 2 * dim))
            start += receiver.nD
    return np.concatenate(blocks)


def _points(locations: ArrayLike, dim: int) -> Array:
    points = np.array(locations, dtype=float, ndmin=2)
    if points.shape[1] != dim:
        axes = "(x, z)" if dim == 2 else "(x, y, z)"
        raise InputError(f"Expected a {dim}D survey, with electrodes given as {axes}.")
    if not math.isfinite(points.sum()):
        require_finite(points, "Electrode positions")
    return points
