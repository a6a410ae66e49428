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

BURIED = "Buried and borehole electrodes are not supported"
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
    #: Which electrodes belong to the line. The others stand in for stated remote ones.
    on_line: NDArray[np.bool_]
    may_be_towed: bool = True

    @property
    def distances(self) -> Array:
        """From source to receiver, for each term."""
        return np.linalg.norm(self.electrodes[self.source] - self.electrodes[self.receiver], axis=1)

    @functools.cached_property
    def _gaps(self) -> Array:
        return np.linalg.norm(np.diff(self.electrodes[self.on_line], axis=0), axis=1)

    @functools.cached_property
    def array_size(self) -> float:
        """The least distance between two electrodes of one datum."""
        data, ends = np.tile(self.datum, 2), np.r_[self.source, self.receiver]
        order = np.lexsort((ends, data))
        steps = np.linalg.norm(np.diff(self.electrodes[ends[order]], axis=0), axis=1)
        return float(steps[(np.diff(data[order]) == 0) & (steps > 0)].min())

    @functools.cached_property
    def is_towed(self) -> bool:
        """Whether the positions lie far closer together than any array can resolve."""
        return self.may_be_towed and bool(np.quantile(self._gaps, 0.25) < _TOWED * self.array_size)

    @property
    def spacing(self) -> float:
        """The typical distance between neighbours on the line; if it is towed, in its array."""
        if self.is_towed:
            return self.array_size
        return float(np.quantile(self._gaps, 0.5, method="lower"))

    @property
    def reach(self) -> float:
        """The distance out to which the ground matters."""
        # The fewer differences an array takes, the more it feels the far field.
        fewest_terms = np.bincount(self.datum).min()
        return max(float(self.distances.max()), 8 * self.spacing) * {1: 30, 2: 8}.get(
            fewest_terms, 4
        )

    def total(self, terms: Array) -> Array:
        """Sum one value a term into one value a datum."""
        return np.bincount(self.datum, terms, minlength=self.n_data).astype(float)

    def readings(self, factors: Array) -> sp.csr_matrix:
        """From the flattened pole-pole matrix (its upper triangle) to data; a factor a term."""
        n = len(self.electrodes)
        pair = np.minimum(self.source, self.receiver) * n + np.maximum(self.source, self.receiver)
        return sp.csr_matrix((self.weight * factors, (self.datum, pair)), (self.n_data, n * n))

    def median_depths(self) -> Array:
        """For each datum, the depth above which a half-space gives half of the signal."""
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
    survey: Any, remote_b: ArrayLike | None = None, remote_n: ArrayLike | None = None
) -> PoleSums:
    """The layout of a 2D SimPEG DC survey, whose poles may have their partner at (x, y, z)."""
    datum, sources, receivers, weight = pole_terms(
        survey, remote_b is not None, remote_n is not None
    )
    ends = np.concatenate([sources, receivers])
    is_remote = np.isinf(ends[:, 0])
    line, numbers = _merge(ends[~is_remote])
    points = np.insert(line, 1, 0.0, axis=1)
    index = np.empty(len(ends), dtype=np.intp)
    index[~is_remote] = numbers
    stand_ins: list[list[float]] = []
    is_source = np.arange(len(ends)) < len(datum)
    for name, remote, role in (
        ("remote_b", remote_b, is_source),
        ("remote_n", remote_n, ~is_source),
    ):
        if remote is not None and (is_remote & role).any():
            position = np.asarray(remote, dtype=float)
            if position.shape != (3,) or not np.isfinite(position).all():
                raise InputError(f"{name} must be three finite numbers: x, y and z.")
            index[is_remote & role] = len(points)
            points = np.vstack([points, position])
            stand_ins.append(_stand_in(position, line, stand_ins))
    electrodes = np.vstack([line, *stand_ins])
    source, receiver = np.split(index, 2)

    true = np.linalg.norm(points[source] - points[receiver], axis=1)
    if (true == 0).any():
        term = np.argmin(true)
        raise InputError(
            f"Datum {datum[term]} measures the potential at its own current electrode, "
            f"x = {points[source[term], 0]:g} m."
        )
    weight = weight * np.linalg.norm(electrodes[source] - electrodes[receiver], axis=1) / true
    order = np.argsort(electrodes[:, 0])
    rank = np.argsort(order)
    return PoleSums(
        electrodes[order], survey.nD, datum, rank[source], rank[receiver], weight, order < len(line)
    )


def _stand_in(remote: Array, line: Array, taken: list[list[float]]) -> list[float]:
    """A point beyond an end of the line, as far from its middle as the remote electrode."""
    middle, half = (line[0, 0] + line[-1, 0]) / 2, (line[-1, 0] - line[0, 0]) / 2
    gap = 2 * half / (len(line) - 1)
    side = 1 if remote[0] > middle else -1
    x = middle + side * max(np.hypot(remote[0] - middle, remote[1]), half + gap)
    if taken and abs(x - taken[0][0]) < 0.5 * (abs(x - middle) - half):
        x = 2 * middle - x
    return [x, line[-1 if x > middle else 0, 1]]


def _merge(points: Array) -> tuple[Array, NDArray[np.intp]]:
    """Distinct electrodes by increasing x, and the number of each point."""
    order = np.argsort(points[:, 0], kind="stable")
    steps = np.abs(np.diff(points[order], axis=0))
    tolerance = 1e-7 * np.ptp(points, axis=0).max()
    is_new = steps[:, 0] > tolerance
    stacked = ~is_new & (steps[:, 1] > 1e3 * tolerance)
    if stacked.any():
        x = points[order[np.argmax(stacked)], 0]
        raise InputError(f"Two electrodes lie one above the other at x = {x:g} m. {BURIED}.")
    numbers = np.empty(len(points), dtype=np.intp)
    numbers[order] = np.r_[0, np.cumsum(is_new)]
    return points[order[np.r_[True, is_new]]], numbers


def pole_terms(
    survey: Any, has_b: bool, has_n: bool, dim: int = 2
) -> tuple[NDArray[np.intp], Array, Array, Array]:
    """Datum, source point, receiver point and weight of each term. Remote points are infinite."""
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
            block = np.empty((len(poles), len(ends), receiver.nD, 2 + 2 * dim))
            block[..., 0] = np.arange(start, start + receiver.nD)
            block[..., 1 : 1 + dim] = poles[:, None, None]
            block[..., 1 + dim : -1] = ends
            block[..., -1] = currents[:, None, None] * _SIGNS[: len(ends)]
            blocks.append(block.reshape(-1, 2 + 2 * dim))
            start += receiver.nD
    table = np.concatenate(blocks)
    return table[:, 0].astype(np.intp), table[:, 1 : 1 + dim], table[:, 1 + dim : -1], table[:, -1]


def _points(locations: ArrayLike, dim: int) -> Array:
    points = np.array(locations, dtype=float, ndmin=2)
    if points.shape[1] != dim:
        axes = "(x, z)" if dim == 2 else "(x, y, z)"
        raise InputError(f"Expected a {dim}D survey, with electrodes given as {axes}.")
    if not math.isfinite(points.sum()):
        require_finite(points, "Electrode positions")
    return points
