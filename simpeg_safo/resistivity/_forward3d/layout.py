"""A 3D survey as electrodes and sums of pole-pole potentials."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ..._errors import InputError
from ..._typing import Array
from .._survey.measurements import distinct_points
from .._survey.pole_sums import PoleSums, pole_terms


@dataclass(frozen=True)
class PoleSums3D(PoleSums):
    """Electrodes in x, y and z. Those that are not `on_line` lie far outside the survey."""

    @cached_property
    def partner_distances(self) -> Array:
        """From each electrode to the nearest one with which it forms a current-potential pair."""
        nearest = np.full(len(self.electrodes), np.inf)
        np.minimum.at(nearest, np.r_[self.source, self.receiver], np.tile(self.distances, 2))
        return nearest

    @cached_property
    def cancellation(self) -> Array:
        """The share of its potentials that a datum keeps, by the lengths of its dipoles alone."""
        starts = np.flatnonzero(np.diff(np.sort(self.datum), prepend=-1))
        order = np.argsort(self.datum, kind="stable")
        distance = np.bincount(self.datum) / self.total(1 / self.distances)
        share = np.ones(self.n_data)
        for ends in (self.source, self.receiver):
            points = self.electrodes[ends[order]]
            extent = np.maximum.reduceat(points, starts) - np.minimum.reduceat(points, starts)
            length = np.linalg.norm(extent, axis=1)
            share *= np.where(length > 0, np.minimum(length / distance, 1), 1)
        return share

    @cached_property
    def typical_signal(self) -> Array:
        """The size of each datum at unit resistivity, whichever way its dipoles point."""
        return self.cancellation * self.total(np.abs(self.weight) / (2 * np.pi * self.distances))

    @cached_property
    def _spacing(self) -> float:
        neighbours = KDTree(self.electrodes).query(self.electrodes, k=2)[0][:, 1]
        # Where lines cross, or readings skip electrodes, the arrays are wider than the gaps.
        usual = (np.median(self.partner_distances), np.quantile(neighbours, 0.75, method="lower"))
        return float(min(usual))

    @property
    def spacing(self) -> float:
        """The typical distance between neighbouring electrodes."""
        return self._spacing


def make_pole_sums_3d(
    survey: Any, remote_b: ArrayLike | None = None, remote_n: ArrayLike | None = None
) -> PoleSums3D:
    """The layout of a 3D SimPEG DC survey, whose poles may have their partner at (x, y, z)."""
    datum, sources, receivers, weight = pole_terms(
        survey, remote_b is not None, remote_n is not None, dim=3
    )
    ends = np.concatenate([sources, receivers])
    is_stated = np.isinf(ends[:, 0])
    for name, remote, points in zip(
        ("remote_b", "remote_n"), (remote_b, remote_n), np.split(ends, 2), strict=True
    ):
        if remote is not None:
            position = np.asarray(remote, dtype=float)
            if position.shape != (3,) or not np.isfinite(position).all():
                raise InputError(f"{name} must be three finite numbers: x, y and z.")
            points[np.isinf(points[:, 0])] = position
    electrodes, numbers = distinct_points(ends, 1e-7 * np.ptp(ends[~is_stated], axis=0).max())
    source, receiver = np.split(numbers, 2)
    if (source == receiver).any():
        term = np.argmax(source == receiver)
        raise InputError(
            f"Datum {datum[term] + 1} measures the potential at its own current electrode, at "
            f"{describe_point(electrodes[source[term]])}."
        )
    is_near = np.isin(np.arange(len(electrodes)), numbers[~is_stated])
    # Files often list a remote electrode like any other.
    low, high = np.quantile(electrodes[is_near], [0.05, 0.95], axis=0)
    outside = np.linalg.norm((electrodes - np.clip(electrodes, low, high))[:, :2], axis=1)
    is_near &= outside <= np.linalg.norm(high - low)
    return PoleSums3D(electrodes, survey.nD, datum, source, receiver, weight, is_near)


def describe_point(point: Array) -> str:
    """A position, for messages."""
    return "x = {:.10g}, y = {:.10g}, z = {:.10g} m".format(*point)
