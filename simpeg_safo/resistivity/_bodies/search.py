"""Bodies proposed from a smooth section, then added, removed and reshaped as the data ask."""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..._errors import InputError
from ..._log import Progress
from ..._typing import Array
from ...maps import PolygonMap, Shape
from ...maps._internal import outline
from .body import Body
from .problem import LOG_SPREAD, BodyProblem, Trial
from .regions import Region, depths_below_ground, find_regions, host_values, moments_box

#: The gain in the score that a change promises, its name, and the bodies after it.
Change = tuple[float, str, list[Body]]

#: From this misfit per datum the ground is no few bodies: a long search or a fine mesh is wasted.
POOR_FIT = 10.0
_FIRST_BODIES = 5
_MOST_SHAPES = 10
_MOST_CORNERS = 8
_MOST_BOXES = 1500


def propose_bodies(problem: BodyProblem, smooth: Any) -> list[Body]:
    """Few bodies that fit the data of the smooth result, numbered from left to right."""
    search = _Search(problem, smooth)
    with Progress("Proposal") as progress:
        best = search.begin()
        progress.step(search.describe(best, "from the smooth section"))
        while (better := search.improve(best)) is not None:
            best = better[0]
            progress.step(search.describe(*better))
    closed = {b: b.shape.points[:, 0].mean() for b in best.bodies if b.shape and b.shape.is_closed}
    places = sorted(closed, key=closed.__getitem__)
    named = [dataclasses.replace(body, name=f"body {places.index(body) + 1}") for body in closed]
    return [body for body in best.bodies if body not in closed] + named


def moderated(bodies: list[Body], smooth: Any) -> list[Body]:
    """The prior of proposed bodies: their resistivities within the smooth section's range."""
    seen = smooth.resistivity[smooth.core]
    low, high = float(seen.min()), float(seen.max())
    return [
        dataclasses.replace(body, resistivity=min(max(body.resistivity or low, low), high))
        for body in bodies
    ]


class _Search:
    """A greedy search, in which the linearised problem says which change to try next."""

    def __init__(self, problem: BodyProblem, smooth: Any) -> None:
        self._problem, self._smooth, self._mesh = problem, smooth, problem.mesh
        self._regions = find_regions(smooth)
        self._depths = depths_below_ground(self._mesh, self._mesh.cell_centers)
        self._count = problem.data.count
        # A parameter must earn its keep, as in the Bayesian information criterion; and on a long
        # line, where small things are significant, it must lower the misfit by half a per cent.
        self._price = max(math.log(self._count), 0.005 * self._count)
        self._budget = np.clip(1.1e7 / problem.work, 60, 300)
        self._variance = 1.0
        self._probes = self._make_probes()

    def fit(self, bodies: list[Body], iterations: int = 12) -> Trial:
        prior = moderated(bodies, self._smooth)
        return self._problem.fit(bodies, iterations, 1e-2, prior=prior, variance=self._variance)

    def begin(self) -> Trial:
        """The best of the starts. A few steps first show what misfit to expect."""
        heats = []
        for bodies in self.starts():
            self._variance = self._problem.fit(bodies, 0, 1.0).value / self._count / 4
            heats.append(self.fit(bodies, 3))
        self._variance = min(heat.value for heat in heats) / self._count
        return min((self.fit(heat.bodies) for heat in heats), key=self.score)

    def describe(self, trial: Trial, change: str) -> str:
        return f"{change}; {len(trial.bodies) - 1} bodies, misfit {trial.value / self._count:.3g}"

    def _deviance(self, misfit: Any) -> Any:
        """Chi-squared up to its target; beyond it the errors count as too small in proportion."""
        ratio = np.maximum(misfit / self._count, 1e-300)
        # Far above the target the misfit is ground that is missing, not noise: it counts double.
        excess = np.log(ratio) + np.log(np.maximum(ratio / 2, 1))
        return self._count * np.where(ratio > 1, 1 + excess, ratio)

    def score(self, trial: Trial) -> float:
        overlaps = len(list(_touching(trial.bodies, 0.0)))
        return float(self._deviance(trial.value)) + self._price * (len(trial.model) + 4 * overlaps)

    def _body(self, shape: Shape | None, cells: Any) -> Body:
        """A body with the smooth section's values in some cells."""
        eta = self._smooth.chargeability
        return Body(
            shape,
            float(np.median(self._smooth.resistivity[cells])),
            None if eta is None else float(np.median(eta[cells])),
        )

    def _box(self, region: Region) -> Shape:
        """The box of a region, less the third by which smoothing draws an anomaly downwards."""
        corners = moments_box(self._smooth.mesh, region.cells)
        corners[0, 1] += np.ptp(corners[:, 1]) / 3
        return Shape("box", corners)

    def _cover(self, depth: float) -> Shape:
        return Shape("cover", [(sum(self._problem.ends) / 2, depth)])

    def starts(self) -> Iterator[list[Body]]:
        """The strongest regions as boxes: in uniform ground, and in the section's mean layers."""
        smooth, mesh = self._smooth, self._smooth.mesh
        regions = [r for r in self._regions if r.strength > 0.15 * self._regions[0].strength]
        boxes = [self._body(self._box(region), [region.peak]) for region in regions]
        yield [Body(None, *host_values(smooth)), *_small_first(boxes[:_FIRST_BODIES])]

        shape = mesh.shape_cells[::-1]
        rows = [
            np.flatnonzero(row) + k * shape[1] for k, row in enumerate(smooth.core.reshape(shape))
        ]
        rows = [row for row in rows[::-1] if row.size]
        levels = np.array([np.median(np.log(smooth.resistivity[row])) for row in rows])
        depths = [np.median(depths_below_ground(mesh, mesh.cell_centers[row])) for row in rows]
        length = np.ptp(self._problem.ends)
        narrow = [b for b in boxes if b.shape and np.ptp(b.shape.points[:, 0]) < 0.4 * length]
        for n_layers in (1, 2):
            cuts = min(
                itertools.combinations(range(1, len(rows)), n_layers),
                key=lambda cuts: sum(part.var() * len(part) for part in np.split(levels, cuts)),
                default=(),
            )
            means = [part.mean() for part in np.split(levels, cuts)]
            if not cuts or np.abs(np.diff(means)).min() < 0.15 * n_layers:
                return
            parts = [np.concatenate(rows[a:b]) for a, b in itertools.pairwise((0, *cuts, None))]
            layers = [
                self._body(self._cover((depths[cut - 1] + depths[cut]) / 2), part)
                for cut, part in zip(cuts, parts[:-1], strict=True)
            ]
            yield [self._body(None, parts[-1]), *layers, *_small_first(narrow[: _FIRST_BODIES - 1])]

    def improve(self, best: Trial) -> tuple[Trial, str] | None:
        """A change that lowers the score: a simpler model if there is one, or else a richer."""
        share = 0.4 if best.value > POOR_FIT * self._count else 1.0
        if self._problem.steps >= share * self._budget:
            return None
        local, self._variance = _Local(best), best.value / self._count
        removals = _best(self._removals(best, local), 2, -3 * self._price)
        reshapings = list(self._reshapings(best, local))
        names = sorted({name for _, name, _ in reshapings})
        richer = [_best((c for c in reshapings if c[1] == name), 1, -np.inf)[0] for name in names]
        richer = _best(richer, 2, -self._price) + _best(
            self._additions(best, local), 3, -self._price
        )
        sure = [change for change in removals if change[0] > 0]
        doubtful = removals[len(sure) :] + list(self._untanglings(best))[:4]
        for changes in (sure, richer, doubtful):
            if changes and self._problem.steps < self._budget:
                # A few steps of each tell more than the promises; the two leaders then run on.
                heats = [(self.fit(bodies, 3), name) for _, name, bodies in changes]
                for heat, name in sorted(heats, key=lambda heat: self.score(heat[0]))[:2]:
                    trial = self.fit(heat.bodies)
                    if self.score(trial) < self.score(best) - 1:
                        return trial, name
        return None

    def _untanglings(self, best: Trial) -> Iterator[Change]:
        """For two bodies that meet: one polygon round both, or the two side by side."""
        for i, j in _touching(best.bodies, self._problem.spacing / 2):
            pair = best.bodies[i], best.bodies[j]
            rest = [body for body in best.bodies if body not in pair]
            outlines = [outline(b.shape, self._problem.ground) for b in pair if b.shape]
            levels = np.log([b.resistivity or 1.0 for b in (*pair, best.bodies[0])])
            stronger = pair[int(np.argmax(np.abs(levels[:2] - levels[2])))]
            if np.prod(levels[:2] - levels[2]) > 0:
                merged = dataclasses.replace(stronger, shape=_quadrilateral(np.vstack(outlines)))
                yield 0.0, "merged two bodies", [*rest, merged]
            (left, bottom), (right, top) = outlines[1].min(axis=0), outlines[1].max(axis=0)
            (start, low), (end, high) = outlines[0].min(axis=0), outlines[0].max(axis=0)
            gap = 0.05 * (right - left)
            if left < (start + end) / 2 < right and low < top and high > bottom:
                cut = (start + end) / 2
                if stronger is pair[0]:
                    cut = end + gap if right - end > start - left else start - gap
                if left + 2 * gap < cut < right - 2 * gap:
                    yield (
                        0.0,
                        "parted two bodies",
                        rest
                        + [
                            dataclasses.replace(stronger, shape=Shape("box", corners))
                            for corners in (
                                [(left, bottom), (cut - gap, top)],
                                [(cut + gap, bottom), (right, top)],
                            )
                        ],
                    )

    def _promise(self, best: Trial, gain: Any, extra: Any) -> Any:
        after = np.maximum(best.value - gain, 0.02 * best.value)
        return self._deviance(best.value) - self._deviance(after) - self._price * extra

    def _removals(self, best: Trial, local: "_Local") -> Iterator[Change]:
        shares = best.mapping.fractions(best.model[: best.mapping.nP]).T
        for k in range(1, len(best.bodies)):
            rest = list(best.bodies)
            for i, j in _touching(best.bodies, 0.0):
                # A box that this body partly hid keeps to what was seen of it.
                if (
                    i == k
                    and rest[j].kind == "box"
                    and (seen := np.flatnonzero(shares[j] > 0.5)).size
                ):
                    rest[j] = dataclasses.replace(
                        rest[j], shape=Shape("box", moments_box(self._mesh, seen))
                    )
            del rest[k]
            own = np.array([number == k for number, _ in best.labels])
            loss = local.loss_without(own, self._problem.fit(rest, 0, 1.0))
            yield float(self._promise(best, -loss, -own.sum())), "removed a body", rest

    def _make_probes(self) -> tuple[list[Shape], sp.csr_matrix]:
        """Places for a new body: the smooth regions, covers, and boxes of many sizes."""
        problem, mesh = self._problem, self._mesh
        shapes = [self._box(region) for region in self._regions]
        tops = [0.0, problem.spacing / 4]
        while tops[-1] < 1.5 * problem.depth:
            tops.append(tops[-1] * 1.7)
        centres = mesh.cell_centers
        members = [
            np.flatnonzero(((centres > box.points[0]) & (centres < box.points[1])).all(axis=1))
            for box in shapes
        ]
        for depth in tops[1:]:
            shapes.append(self._cover(depth))
            members.append(np.flatnonzero(self._depths < depth))
        places, (first, last) = [], problem.ends
        for (i, top), bottom in itertools.product(enumerate(tops), tops):
            if top < bottom <= tops[min(i + 3, len(tops) - 1)]:
                for width in max(bottom - top, problem.spacing) * np.array([0.7, 1.5, 4.0]):
                    lefts = np.arange(first - width / 2, last - width / 4, width / 2)
                    places += [(left, left + width, top, bottom) for left in lefts]
        x = mesh.cell_centers[:, 0]
        for left, right, top, bottom in sorted(places, key=lambda p: p[0] - p[1])[:_MOST_BOXES]:
            inside = (x > left) & (x < right) & (self._depths > top) & (self._depths < bottom)
            level = np.interp((left + right) / 2, *problem.ground.T)
            shapes.append(Shape("box", [(left, level - bottom), (right, level - top)]))
            members.append(np.flatnonzero(inside))
        kept = [k for k, cells in enumerate(members) if cells.size]
        starts = np.cumsum([0, *(members[k].size for k in kept)])
        table = (np.ones(starts[-1], np.float32), np.concatenate(members), starts)
        return [shapes[k] for k in kept], sp.csr_matrix(table, (len(kept), mesh.n_cells))

    def _additions(self, best: Trial, local: "_Local") -> Iterator[Change]:
        if len(best.bodies) > _MOST_SHAPES:
            return
        shapes, members = self._probes
        columns = local.of_cells(members).reshape(len(local.residuals), -1, len(shapes))
        has_ip = columns.shape[1] > 1
        spreads = [LOG_SPREAD / 2, self._problem.data.ip_scale * 3 if has_ip else 0.0]
        gains, steps = local.gains(columns.transpose(2, 0, 1), np.array(spreads[: 1 + has_ip]))
        extra = np.array([1 + has_ip + len(shape.names) for shape in shapes])
        # The place is a first guess, so the fit will gain more than is promised.
        promises = self._promise(best, 1.5 * gains, extra)
        sizes = np.diff(members.indptr)
        shares = members @ best.mapping.fractions(best.model[: best.mapping.nP]) / sizes[:, None]
        is_cover = np.array([shape.kind == "cover" for shape in shapes])
        for wanted in (is_cover, ~is_cover, ~is_cover):
            k = int(np.argmax(np.where(wanted, promises, -np.inf)))
            level = shares[k] @ best.model[: len(best.bodies)] + np.clip(steps[k, 0], -2, 2)
            eta = (
                max(shares[k] @ best.model[best.mapping.nP :] + steps[k, 1], 0) if has_ip else None
            )
            new = Body(shapes[k], math.exp(level), eta)
            bodies = [best.bodies[0], new, *best.bodies[1:]]
            yield float(promises[k]), f"added a {new.kind}", _stacked(bodies)
            overlap = (members @ members[k].T).toarray().ravel()
            promises[wanted & (overlap > 0.2 * np.maximum(sizes, sizes[k]))] = -np.inf

    def _reshapings(self, best: Trial, local: "_Local") -> Iterator[Change]:
        for k, body in enumerate(best.bodies):
            for name, shapes in self._richer(body.shape, len(best.bodies) <= _MOST_SHAPES):
                new = [dataclasses.replace(body, shape=shape) for shape in shapes]
                bodies = [*best.bodies[:k], *new, *best.bodies[k + 1 :]]
                rows = self._problem.parameters(bodies)
                own = np.array([k <= row[0] < k + len(new) for row in rows])
                model, spreads = np.array([row[2:4] for row in rows], dtype=float).T
                mapping = PolygonMap(self._mesh, [b.shape for b in bodies if b.shape is not None])
                columns = local.of_map(mapping, model)[:, own]
                gain = local.gains(columns[None], spreads[own] / 2)[0][0]
                yield float(self._promise(best, gain, len(rows) - len(best.model))), name, bodies

    def _richer(self, shape: Shape | None, may_split: bool) -> Iterator[tuple[str, list[Shape]]]:
        """Nearly the same outline with more freedom."""
        if shape is None:
            return
        problem, points = self._problem, shape.points
        if shape.kind == "cover":
            for count in {2, 3, 5, 9, 17} - set(range(len(points) + 1)):
                if np.ptp(problem.ends) / (count - 1) >= 1.5 * problem.spacing:
                    x = np.linspace(*problem.ends, count)
                    yield "bent a layer", [Shape("cover", np.c_[x, np.interp(x, *points.T)])]
            return
        corners = outline(shape, problem.ground)
        if shape.kind == "box":
            yield "freed the corners of a box", [Shape("polygon", corners)]
            (left, bottom), (right, top) = points
            gap = 0.03 * (right - left)
            if may_split and right - left > 1.5 * problem.spacing:
                for x in left + (right - left) * np.array([0.3, 0.5, 0.7]):
                    halves = [(left, bottom), (x - gap, top)], [(x + gap, bottom), (right, top)]
                    yield "split a box", [Shape("box", half) for half in halves]
        elif len(corners) < _MOST_CORNERS:
            for k, (a, b) in enumerate(zip(corners, np.roll(corners, -1, axis=0), strict=True)):
                try:
                    if np.linalg.norm(b - a) > problem.spacing:
                        bent = Shape("polygon", np.insert(corners, k + 1, (a + b) / 2, axis=0))
                        yield "added a corner", [bent]
                except InputError:
                    continue


def _small_first(boxes: list[Body]) -> list[Body]:
    """So that a narrow box lies over a wide one."""
    return sorted(boxes, key=lambda box: np.ptp(box.shape.points[:, 0]) if box.shape else 0.0)


def _best(changes: Iterable[Change], count: int, least: float) -> list[Change]:
    return sorted((c for c in changes if c[0] > least), key=lambda change: -change[0])[:count]


def _touching(bodies: list[Body], margin: float) -> Iterator[tuple[int, int]]:
    """The pairs of closed bodies whose extents come within `margin`; the upper one first."""
    closed = {k: b.shape.points for k, b in enumerate(bodies) if b.shape and b.shape.is_closed}
    for (i, a), (j, b) in itertools.combinations(closed.items(), 2):
        gaps = np.maximum(a.min(axis=0) - b.max(axis=0), b.min(axis=0) - a.max(axis=0))
        if gaps.max() < margin:
            yield i, j


def _quadrilateral(points: Array) -> Shape:
    """The parallelogram with a level top and bottom that follows the dip of some points."""
    (x, z), centre = points.T, points.mean(axis=0)
    dip = np.polyfit(z - centre[1], x, 1)[0]
    across = x - dip * (z - centre[1])
    sides = across.mean() + across.std() * np.array([-1, 1, 1, -1])
    levels = np.array([z.min(), z.min(), z.max(), z.max()])
    return Shape("polygon", np.c_[sides + dip * (levels - centre[1]), levels])


def _stacked(bodies: list[Body]) -> list[Body]:
    """The covers in order of depth, so that none hides another."""
    covers = [(b.shape.points[:, 1].mean(), b) for b in bodies if b.shape and b.kind == "cover"]
    others = [body for body in bodies if body.kind != "cover"]
    return others + [body for _, body in sorted(covers, key=lambda pair: pair[0])]


class _Local:
    """The linearised problem at a fit, for judging changes without fitting them."""

    def __init__(self, trial: Trial) -> None:
        self._trial, self._simulation = trial, trial.misfit.simulation
        self.residuals, self._weights, columns = trial.linearize()
        self._fields = self._simulation.fields(trial.model)
        self._columns = columns * trial.spreads
        self._absorbed = _absorber(self._columns)

    def of_cells(self, members: sp.csr_matrix) -> Array:
        """Weighted columns for the resistivity of each set of cells, then for any chargeability."""
        changes = [-(members @ run.sensitivities[0]).T for run in self._fields]
        by_eta = changes[1] if changes[1:] else None
        return self._weights[:, None] * self._simulation.combine(self._fields, changes, by_eta)

    def of_map(self, mapping: PolygonMap, model: Array) -> Array:
        """Weighted columns for the parameters of another map."""
        columns = self._simulation.chained(self._fields, mapping, model)
        return self._weights[:, None] * columns

    def gains(self, columns: Array, spreads: Array) -> tuple[Array, Array]:
        """For each stack of new columns, the fall in misfit and the step; all else adapts."""
        scaled = columns * spreads
        shared = self._absorbed @ scaled
        normal = scaled.transpose(0, 2, 1) @ scaled - shared.transpose(0, 2, 1) @ shared
        pull = self.residuals @ scaled - (self._absorbed @ self.residuals) @ shared
        steps = -np.linalg.solve(normal + np.eye(len(spreads)), pull[..., None])[..., 0]
        return -np.sum(pull * steps, axis=1), steps * spreads

    def loss_without(self, own: NDArray[np.bool_], rest: Trial) -> float:
        """The rise in misfit without one body, once the others have moved to make up for it."""
        residuals = rest.misfit.residuals_at(rest.model, None)[0]
        residuals = residuals * np.sqrt(rest.misfit.robust_weights(residuals))
        regained = np.sum((_absorber(self._columns[:, ~own]) @ residuals) ** 2)
        return float(rest.value - regained - self._trial.value)


def _absorber(columns: Array) -> Array:
    """A matrix A such that steps of unit spread lower a misfit r'r by |A r|^2."""
    vectors, values, _ = np.linalg.svd(columns, full_matrices=False)
    return (vectors * values / np.hypot(1, values)).T
