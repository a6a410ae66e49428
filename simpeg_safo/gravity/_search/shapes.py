"""Simple shapes in place of bodies of cells, where the data cannot tell the two apart.

Noise has its own chi-squared, which may lie above the target. Cells then fit the noise, and split a
faint body to do so. A shape with twelve parameters cannot, and it needs no depth weights.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares
from scipy.spatial import KDTree

from ..._mesh import cell_depths, cell_extents, connected_cells
from ..._numerics import superellipsoids as shape
from ..._numerics.superellipsoids import Superellipsoid
from ..._numerics.threads import serial_blas
from ..._typing import Array
from .._forward.dense import survey_rows
from .trials import TrialRun

# The prior standard deviations of a shape's parameters, chosen by judgement: a semi-axis from the
# mean of the three, the lean, the taper and the squareness. Shapes start nearer to a sphere.
_OF_AXES, _OF_LEAN, _OF_TAPER, _OF_SQUARENESS, _START = 0.25, 0.25, 0.1, 0.6, 0.6
_USUAL_SQUARENESS = 0.15  # between an ellipsoid's and a box's
# The others are tuned on the bodies of seeds under 100 in benchmarks/gravity/field_conditions.py.
_LIMITS = ((shape.AXES, -2.5, 2.5), (shape.TAPER, -1.0, 1.0), (shape.SQUARENESS, -0.3, 2.0))
_BODY, _SOLID, _LEAST_MASS = 0.3, 0.9, 0.02  # of the way to the bound; and of all the mass
_MOST_BODIES, _MOST_EVALUATIONS, _SETTLED = 4, 14, 0.4  # the last is a gain in chi-squared
_STALE = 0.06  # the change of a parameter after which a shape's derivatives are computed again
_FAINT, _PRICE_OF_BODY = (
    100.0,
    15.0,
)  # in chi-squared: a body that may be noise, and each one's cost
_NEIGHBOURS, _MOST_COHERENCE = (4, 16, 64), 2.0  # the last is in standard deviations
_ON_TARGET = 0.9  # standard deviations of chi-squared from the target
_MOST_BORROWED, _MOST_LOST = 0.4, 0.03  # shares of the cells' model, and of the shapes' mass

Cells = NDArray[np.intp]


class ShapeFit(NamedTuple):
    """Fitted shapes, their model and weighted residual, and the objective with their price."""

    shapes: list[Superellipsoid]
    model: Array
    residual: Array
    cost: float


def simplified(trial: TrialRun) -> TrialRun:
    """The trial with a few simple shapes as its model if they explain the data; else itself."""
    setup = trial.setup
    if not trial.converged or setup.mesh.dim != 3 or _is_drilled(trial):
        return trial
    with serial_blas():
        fitter = ShapeFitter(trial)
        fits = [fitter.fit(groups) for groups in fitter.groupings()]
    if not fits:
        return trial
    best = min(fits, key=lambda fit: fit.cost)
    if _coherence(trial, best.residual) > _MOST_COHERENCE:
        return trial
    # The method's target has two sides. Shapes that fit too badly borrow from the cells, and those
    # that fit too well give up a little of their edge.
    misfit, target = best.residual @ best.residual, trial.degrees_of_freedom
    aim = np.clip(misfit, *(target + _ON_TARGET * np.sqrt(2 * target) * np.array([-1, 1])))
    model, departure = best.model, best.model - setup.reference_model
    if aim != misfit:
        thinner = setup.reference_model + departure * abs(trial.layout.filled(model))
        other = trial.model if aim < misfit else thinner
        share = _share_for_misfit(best.residual, fitter.residual(other), aim)
        if aim < misfit and share > _MOST_BORROWED:
            return trial
        if aim < misfit or share * abs(other - model).sum() < _MOST_LOST * abs(departure).sum():
            model = np.clip(model + min(share, 1) * (other - model), setup.lower, setup.upper)
    return trial.with_shapes(model, len(best.shapes))


class ShapeFitter:
    """Fits shapes, filled to the bounds, to the data of a trial that may hold a regional."""

    def __init__(self, trial: TrialRun) -> None:
        self._trial, setup = trial, trial.setup
        low, high = cell_extents(setup.mesh, np.flatnonzero(setup.active_cells))
        self._centres, self._sides = (
            np.asfortranarray((low + high) / 2),
            np.asfortranarray(high - low),
        )
        self._kernel, self._reference = setup.simulation.G, setup.reference_model
        self._departure = trial.model - self._reference
        #: For each sign, the way from the reference to the bound.
        self._room = {
            sign: np.where(setup.hard_cells, 0.0, bound - self._reference)
            for sign, bound in ((-1, setup.lower), (1, setup.upper))
        }
        self._filled = abs(trial.layout.filled(trial.model))
        self._volumes = self._filled * self._sides.prod(axis=1)

    def residual(self, model: Array) -> Array:
        """The weighted residual, without what the regional takes."""
        field = self._kernel @ model.astype(self._kernel.dtype)
        return self._trial.whitened(field - self._trial.setup.data.dobs)

    def groupings(self) -> list[list[Cells]]:
        """Ways to divide the cells into few bodies: as they are, merged, and less the faint."""
        setup, mass = self._trial.setup, self._volumes.sum()
        signs = [sign for sign in self._room if (sign * self._departure > 0).any()]
        if not all(np.isfinite(self._room[sign]).all() for sign in signs):
            return []
        groups = [
            cells
            for sign in signs
            for cells in connected_cells(
                setup.mesh,
                setup.active_cells,
                (sign * self._departure > 0) & (self._filled > _BODY),
            )
            if self._volumes[cells].sum() > _LEAST_MASS * mass
        ]
        if not groups or self._filled.max() < _SOLID or len(groups) > 2 * _MOST_BODIES:
            return []
        merged = self._merged(groups)
        strong = [cells for cells in merged if len(merged) == 1 or self._power(cells) > _FAINT]
        ways = {len(way): way for way in (groups, merged, strong)}
        return [way for count, way in sorted(ways.items()) if 0 < count <= _MOST_BODIES]

    def _merged(self, groups: list[Cells]) -> list[Cells]:
        """Bodies of one sign that are nearer to each other than to any station become one."""
        stations = survey_rows(self._trial.setup.data.survey)[0]
        while len(groups) > 1:
            centres = np.array([np.average(self._centres[g], 0, self._volumes[g]) for g in groups])
            depths = np.linalg.norm(centres[:, None] - stations, axis=2).min(axis=1)
            gaps = np.linalg.norm(centres[:, None] - centres, axis=2)
            gaps /= np.maximum.outer(depths, depths)
            signs = np.array([*map(self._sign, groups)])
            gaps[(signs[:, None] != signs) | np.eye(len(groups), dtype=bool)] = np.inf
            if gaps.min() > 1:
                break
            pair = np.unravel_index(gaps.argmin(), gaps.shape)
            rest = [cells for number, cells in enumerate(groups) if number not in pair]
            groups = [*rest, np.concatenate([groups[number] for number in pair])]
        return groups

    def _sign(self, cells: Cells) -> int:
        return int(np.sign(self._departure[cells[0]]))

    def _power(self, cells: Cells) -> float:
        return float(np.sum(self._fields(cells, self._departure[None, cells]) ** 2))

    def _fields(self, cells: Cells, rows: Array) -> Array:
        """The whitened field of each row of values on some cells."""
        kernel = self._kernel
        if isinstance(kernel, np.ndarray):
            fields = rows.astype(kernel.dtype) @ kernel[:, cells].T
        else:
            models = np.zeros((len(rows), kernel.shape[1]), dtype=kernel.dtype)
            models[:, cells] = rows
            fields = np.array([kernel @ model for model in models])
        return np.array([*map(self._trial.whitened, fields)])

    def fit(self, groups: list[Cells]) -> ShapeFit:
        """The most probable shapes, starting from one for each group of cells."""
        starts = [
            Superellipsoid.like(self._centres[g], self._sides[g], self._volumes[g]) for g in groups
        ]
        rooms = [self._room[self._sign(cells)] for cells in groups]
        prior = np.kron(np.eye(len(groups)), _prior_weights())
        first = np.array([start.parameters for start in starts])
        first[:, shape.AXES] *= _START
        first[:, shape.LEAN] *= _START
        usual = np.zeros(first.shape)
        first[:, shape.SQUARENESS] = usual[:, shape.SQUARENESS] = _USUAL_SQUARENESS
        bounds = np.multiply.outer([-np.inf, np.inf], np.ones(first.shape))
        for part, *ends in _LIMITS:
            bounds[0, :, part], bounds[1, :, part] = ends
        first = first.clip(*bounds)

        @lru_cache(maxsize=2)
        def state(changes: bytes) -> tuple[list[Superellipsoid], list[shape.Filling], Array]:
            values = first + np.frombuffer(changes).reshape(first.shape)
            shapes = [s._replace(parameters=v) for s, v in zip(starts, values, strict=True)]
            fillings = [each.fill(self._centres, self._sides) for each in shapes]
            model = self._reference.astype(float)
            for filling, room in zip(fillings, rooms, strict=True):
                model[filling.cells] += filling.shares * room[filling.cells]
            return (
                shapes,
                fillings,
                np.clip(model, self._trial.setup.lower, self._trial.setup.upper),
            )

        def residuals(changes: Array) -> Array:
            return np.r_[
                self.residual(state(changes.tobytes())[2]),
                prior @ ((first - usual).ravel() + changes),
            ]

        known: dict[int, tuple[Array, Array]] = {}

        def jacobian(changes: Array) -> Array:
            for n, (own, filling) in enumerate(zip(*state(changes.tobytes())[:2], strict=True)):
                if n not in known or abs(own.parameters - known[n][0]).max() > _STALE:
                    rows = filling.derivatives * rooms[n][filling.edge]
                    known[n] = own.parameters, self._fields(filling.edge, rows)
            return np.vstack([np.vstack([fields for _, fields in known.values()]).T, prior])

        size = self._trial.setup.data.nD
        solution = least_squares(
            residuals,
            np.zeros(first.size),
            jacobian,
            (bounds - first).reshape(2, -1),
            ftol=_SETTLED / size,
            max_nfev=_MOST_EVALUATIONS,
        )
        shapes, _, model = state(solution.x.tobytes())
        cost = 2 * solution.cost + _PRICE_OF_BODY * len(groups)
        return ShapeFit(shapes, model, solution.fun[:size], cost)


def _prior_weights() -> Array:
    """The matrix that makes a shape's parameters standard normal. Place, size and turn are free."""
    weights = np.zeros(shape.N_PARAMETERS)
    weights[shape.LEAN], weights[shape.TAPER] = 1 / _OF_LEAN, 1 / _OF_TAPER
    weights[shape.SQUARENESS] = 1 / _OF_SQUARENESS
    matrix = np.diag(weights)
    matrix[shape.AXES, shape.AXES] = (np.eye(3) - 1 / 3) / _OF_AXES
    return matrix


def _is_drilled(trial: TrialRun) -> bool:
    """Whether hard cells lie among the free ones. A shape would not grow around them."""
    setup = trial.setup
    if not setup.hard_cells.any():
        return False
    depths = cell_depths(setup.mesh, setup.active_cells)
    free, held = depths[~setup.hard_cells], depths[setup.hard_cells]
    return bool(((held >= free.min()) & (held <= free.max())).any())


def _share_for_misfit(own: Array, other: Array, aim: float) -> float:
    """The least share of the `other` residual in a blend that has this misfit, or infinity."""
    step = other - own
    roots = np.roots([step @ step, 2 * step @ own, own @ own - aim])
    return float(roots.real[np.isreal(roots) & (roots.real > 0)].min(initial=np.inf))


def _coherence(trial: TrialRun, residual: Array) -> float:
    """How alike the residuals of neighbours are: the greatest Moran's I, in standard deviations."""
    stations, components = survey_rows(trial.setup.data.survey)
    sums, pairs = np.zeros((2, len(_NEIGHBOURS)))
    for component in np.unique(components):
        own, values = stations[components == component], residual[components == component]
        count = min(max(_NEIGHBOURS), len(own) - 1)
        near = KDTree(own).query(own, [*range(1, count + 2)])[1]
        is_other = near != np.arange(len(own))[:, None]
        products = np.cumsum(values @ (is_other * values[near]))
        sums += products[np.minimum(_NEIGHBOURS, count)]
        pairs += len(own) * np.minimum(_NEIGHBOURS, count)
    # Nearly every pair is counted twice.
    return float(np.max(sums / np.sqrt(2 * pairs + 1)) / np.mean(residual**2))
