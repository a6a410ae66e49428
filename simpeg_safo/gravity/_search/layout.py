"""Where a model's mass lies, and what shape it has: the signs by which trial runs are judged."""

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull

from ..._mesh import cell_depths, cell_extents
from ..._typing import Array
from .._forward.dense import survey_rows
from .._methods.interface import Setup

_RIM = 0.04  # of the survey's width: cells this near to its outline count as beside it
_FLOOR = 0.92  # of the greatest depth that is free
_FOOTPRINT_BINS = 10  # along a side of the survey
_MAIN = 0.8  # of the mass under the survey
_NEAR_TOP = 0.3  # of the depth to a body's bottom: a top below this hides the body's shape
_BODY = 0.3  # of the peak: fainter cells, or columns, belong to no body


def outline_distance(stations: Array, places: Array) -> tuple[Array, float]:
    """How far horizontal `places` lie inside the stations' outline, and the survey's width."""
    own = stations[:, : places.shape[1]]
    if places.shape[1] == 1:
        return np.minimum(places - own.min(), own.max() - places)[:, 0], float(np.ptp(own))
    centre, size = own.mean(axis=0), np.ptp(own, axis=0).max() or 1.0
    # A small triangle in the middle gives an outline to stations that lie on one line.
    hull = ConvexHull(np.vstack([own - centre, 1e-3 * size * np.array([[1, 0], [0, 1], [-1, -1]])]))
    x, y = (places - centre).T
    inside = np.full(len(places), np.inf)
    for east, north, offset in hull.equations:
        np.minimum(inside, -(east * x + north * y + offset), out=inside)
    return inside, float(np.sqrt(hull.volume))


class MassLayout:
    """Measures models of one problem. All measure the departure from the reference model."""

    def __init__(self, setup: Setup) -> None:
        self._setup, mesh = setup, setup.mesh
        low, high = cell_extents(mesh, np.flatnonzero(setup.active_cells))
        self._centres, self._sides = (low + high) / 2, high - low
        self._volumes = self._sides.prod(axis=1)
        self._stations = survey_rows(setup.data.survey)[0][:, : mesh.dim - 1]
        inside, width = outline_distance(self._stations, self._centres[:, :-1])
        self.is_under, self._is_beside = inside > 0, inside < _RIM * width
        #: In 2D it is the length.
        self.survey_area = width ** (mesh.dim - 1)
        free = ~setup.hard_cells & (setup.lower < setup.upper)
        self._depths = depths = cell_depths(mesh, setup.active_cells)
        #: The depth of the deepest free cell's centre, in metres.
        self.floor = float(depths[free].max())
        self._is_on_floor = (depths >= _FLOOR * self.floor) | (low[:, -1] <= low[free, -1].min())

    def _masses(self, model: Array) -> Array:
        return abs(model - self._setup.reference_model) * self._volumes + 1e-300

    def share_beside(self, model: Array) -> float:
        """The share of the mass that lies at the survey's edge or beyond it."""
        return float(np.average(self._is_beside, weights=self._masses(model)))

    def share_on_floor(self, model: Array) -> float:
        """The share of the mass that lies in the deepest free cells."""
        return float(np.average(self._is_on_floor, weights=self._masses(model)))

    def footprint(self, model: Array) -> float:
        """The share of the survey over the main body; 0 if there are others of any weight."""
        box = [*zip(self._stations.min(axis=0), self._stations.max(axis=0), strict=True)]
        places, departure = self._centres[self.is_under, :-1], model - self._setup.reference_model
        masses, volumes = (
            np.histogramdd(places, _FOOTPRINT_BINS, box, weights=weights[self.is_under])[0]
            for weights in (departure * self._volumes, self._volumes)
        )
        densities = masses * np.sign(masses.sum()) / np.where(volumes > 0, volumes, np.inf)
        labels = ndimage.label(densities > _BODY**2 * densities.max())[0]
        main = (labels == labels.flat[densities.argmax()]) & (labels > 0)
        is_alone = abs(masses[main].sum()) > _MAIN * self._masses(model)[self.is_under].sum()
        return float(main.sum() / (volumes > 0).sum()) if is_alone else 0.0

    def elongation(self, model: Array) -> float:
        """Height over width of the bodies, as a mean by mass. Bodies above each other are one.

        It is 0 for bodies so deep that the data cannot tell their shape.
        """
        departure = abs(model - self._setup.reference_model)
        body = departure > _BODY * departure.max()
        if not body.any() or self._depths[body].min() > _NEAR_TOP * self._depths[body].max():
            return 0.0
        centres, sides, masses = self._centres[body], self._sides[body], self._masses(model)[body]
        corners = (centres - centres.min(axis=0))[:, :-1] / np.median(sides[:, :-1], axis=0)
        columns = tuple(np.round(corners).astype(int).T)
        plan = np.zeros([index.max() + 1 for index in columns])
        plan[columns] = 1
        labels = ndimage.label(plan)[0][columns] - 1
        totals = np.bincount(labels, masses)

        def mean(values: Array) -> Array:
            return np.array([np.bincount(labels, masses * v) / totals for v in values.T]).T

        variances = mean((centres - mean(centres)[labels]) ** 2 + sides**2 / 12)
        ratios = np.sqrt(variances[:, -1] / variances[:, :-1].mean(axis=1))
        return float(np.average(ratios, weights=totals))

    def filled(self, model: Array) -> Array:
        """Each cell's departure as a share of the way to its bound; without one, in g/cm3."""
        setup = self._setup
        departure = model - setup.reference_model
        room = abs(np.where(departure < 0, setup.lower, setup.upper) - setup.reference_model)
        return departure / np.where((room > 0) & (room < np.inf), room, 1.0)

    def solidity(self, model: Array) -> float:
        """How near the mass lies to the bounds: 1 for sharp bodies, and little for a haze."""
        return float(np.average(abs(self.filled(model)), weights=self._masses(model)))

    def boundary_area(self, model: Array, *, beside: bool) -> float:
        """The area of the bodies' surfaces on a tensor mesh, where it is not the mesh's top.

        Area beside the survey counts only with `beside`. A haze counts as if it were solid.
        """
        mesh, active = self._setup.mesh, self._setup.active_cells
        filled = self.filled(model)
        if not filled.any():
            return 0.0

        def on_grid(values: Array, air: float) -> Array:
            grid = np.full(mesh.n_cells, air)
            grid[active] = values
            return grid.reshape(mesh.shape_cells, order="F")

        grid, area = on_grid(filled, np.nan), 0.0
        weights = (self.is_under | beside) * self._volumes
        for axis in range(mesh.dim):
            top = np.nan if axis == mesh.dim - 1 else 0.0
            steps = np.nan_to_num(abs(np.diff(grid, axis=axis, prepend=0.0, append=top)))
            faces = (np.delete(steps, 0, axis) + np.delete(steps, -1, axis)) / 2
            area += np.sum(faces * on_grid(weights / self._sides[:, axis], 0.0))
        return float(area / self.solidity(model))
