"""A sketch of the ground: a few blocks in a layered host.

Minimum support shrinks a body until its contrast meets a bound, so it needs the contrast. The data
hold that in the fine shape of an anomaly, which only a model of few parameters can draw out.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from .block import Block
from .linearized import Cells, Linearized, Response

_MOST_BLOCKS, _MOST_BOUNDARIES = 6, 5
# All are tuned on synthetic bodies and plumes.
# The fall of chi-squared that a block must bring for each parameter, and that a boundary must.
_PRICE, _BOUNDARY_PRICE = 4.0, 16.0
# A block that is added must also explain this share of the misfit that is left beyond the noise.
_LEAST_SHARE = 0.2
# A block is not the body's true shape, which costs this share of its effect on a reading.
_SHAPE_ERROR = 0.05
# No more than this share of a block lies within this many radii of another's centre.
_MOST_SHARED, _BESIDE = 0.5, 1.3
# A sketch that leaves this share of the anomaly is not improved. So much per datum counts as none.
_HOPELESS, _NEGLIGIBLE = 0.5, 0.5
_LEAST_PEAK = 0.4  # of a smooth model's log resistivity, for a block to start there
# A fit ends once a step would gain less than this, in chi-squared; and all end at the next.
_SETTLED, _ALL_SETTLED = 0.1, 3.0
_MOST_STEPS, _MOST_SIMULATIONS = 25, 12


@dataclass(frozen=True, eq=False)
class Sketch:
    """Blocks, the departure of the host, and that of both together."""

    blocks: Sequence[Block]
    host: Array
    departure: Array

    @property
    def bodies(self) -> Array:
        """The departure of the blocks from the host."""
        return self.departure - self.host


def fit_sketch(
    cells: Cells,
    response: Response,
    first: Linearized,
    scale: float,
    precision: float,
    is_layered: bool,
) -> tuple[Sketch, Linearized]:
    """The sketch that fits best, and a linear form near it. `scale` is a large contrast.

    A linear form holds while its error is under the share `precision` of the widened errors.
    """
    trial = _Sketcher(cells, first, scale, is_layered).search(_from_peak(cells, first))
    if unexplained(first, trial, first.errors(trial.departure)) > _HOPELESS:
        return trial, first
    best: tuple[Sketch, Linearized] | None = None
    linear = first
    for _ in range(_MOST_SIMULATIONS):
        if np.mean((linear.errors(trial.departure) / _slack(linear, trial)) ** 2) <= precision**2:
            return trial, linear
        linear = response.linearize(trial.departure)
        sketcher = _Sketcher(cells, linear, scale, is_layered)
        if best:
            sketcher.weigh(best[0], with_step=False)
            gain = sketcher.cost(*best) - sketcher.cost(trial, linear)
            if abs(gain) < _ALL_SETTLED:
                return trial, linear
            if gain < 0 and len(trial.blocks) == len(best[0].blocks):
                # The step went too far for its linearisation.
                trial, linear = _halfway(cells, best[0], trial), best[1]
                continue
        best, trial = (trial, linear), sketcher.search(trial.blocks)
    return best or (trial, linear)


def _from_peak(cells: Cells, first: Linearized) -> list[Block]:
    """A block where the smooth model, if there is one, stands out most from its own layer.

    Started elsewhere, a search may take a body for the host, and the host for a body.
    """
    if first.point is None:
        return []
    layers = np.median(first.point.reshape(cells.n_layers, -1), axis=1)
    excess = (first.point - cells.by_layer(layers)) * cells.core
    cell = int(np.argmax(abs(excess)))
    is_clear = abs(excess[cell]) > _LEAST_PEAK
    return [Block.round_at(cells, cell, excess[cell], True)] if is_clear else []


def unexplained(problem: Linearized, sketch: Sketch, errors: Array | float = 0.0) -> float:
    """The share of the anomaly's chi-squared that a sketch leaves, beyond noise and `errors`."""
    weights = 1 / np.hypot(1, errors)
    left = np.mean((weights * problem.residuals(sketch.departure)) ** 2) - 1
    explained = np.mean((weights * problem.response(sketch.bodies)) ** 2)
    return float(left / (left + explained)) if left > _NEGLIGIBLE else 0.0


def sketch_misfit(problem: Linearized, sketch: Sketch) -> float:
    """Chi-squared per datum, in errors that are widened by what no sketch can get right."""
    return float(np.mean((problem.residuals(sketch.departure) / _slack(problem, sketch)) ** 2))


def _slack(problem: Linearized, sketch: Sketch) -> Array:
    """The errors of the data, widened by what the shapes of a sketch cannot get right."""
    return np.hypot(1, problem.gross_response(_SHAPE_ERROR * abs(sketch.bodies)))


def _bodies(cells: Cells, blocks: Sequence[Block]) -> Array:
    departure = np.zeros(len(cells.centres))
    for block in blocks:
        near, values = block.departures
        departure[near] += values[0]
    return departure


def _halfway(cells: Cells, start: Sketch, end: Sketch) -> Sketch:
    blocks = [
        old.moved((new.parameters - old.parameters) / 2) if new.origin == old.origin else new
        for old, new in zip(start.blocks, end.blocks, strict=True)
    ]
    host = (start.host + end.host) / 2
    return Sketch(blocks, host, host + _bodies(cells, blocks))


class _Sketcher:
    """Fits sketches to one linearised problem."""

    def __init__(self, cells: Cells, problem: Linearized, scale: float, is_layered: bool) -> None:
        self._cells, self._problem, self._scale = cells, problem, scale
        self._count = len(problem.data)
        layers = problem.kernel.reshape(cells.n_layers, -1, self._count).sum(axis=1)
        #: The response to a unit step in the host, from the floor of each layer up.
        self._steps = np.cumsum(layers[::-1], axis=0, dtype=float)[::-1]
        self._n_levels = cells.n_layers if is_layered else 1
        self._weights = np.ones(self._count)

    def weigh(self, sketch: Sketch, *, with_step: bool = True) -> None:
        """Widen the errors by what a sketch like this one cannot get right."""
        errors = _slack(self._problem, sketch)
        if with_step and sketch.blocks and (point := self._problem.point) is not None:
            # The step of the host is left out: while blocks are missing it may be wild.
            layers = np.median(point.reshape(self._cells.n_layers, -1), axis=1)
            step = self._problem.errors(sketch.bodies + self._cells.by_layer(layers))
            errors = np.hypot(errors, step)
        self._weights = 1 / errors

    def cost(self, sketch: Sketch, problem: Linearized) -> float:
        """Chi-squared, with what is unexpected in the blocks and the price of every part."""
        rest = self._weights * problem.residuals(sketch.departure)
        cost = rest @ rest + _BOUNDARY_PRICE * np.count_nonzero(np.diff(sketch.host, prepend=0))
        for block in sketch.blocks:
            cost += np.sum(block.doubts(self._scale)[0] ** 2)
            cost += _PRICE * len(block.parameters)
        return float(cost)

    def search(self, blocks: Sequence[Block]) -> Sketch:
        """The best sketch that is found by moving, adding and removing blocks."""
        # While blocks are sought the host may step anywhere, so that none stands in for a layer.
        anywhere = [*range(self._n_levels)], self._scale / 4

        def settle(blocks: Sequence[Block]) -> tuple[Sequence[Block], float, Array]:
            self._free(*anywhere)
            self.weigh(self._draw(blocks))
            self._free(*anywhere)
            return self._fit(blocks)

        blocks, cost, rest = settle(blocks)
        while len(blocks) > 1 or (
            blocks and np.sum(self._response(blocks[0])[0] ** 2) < self._count
        ):
            weakest = min(blocks, key=lambda block: np.sum(self._response(block)[0] ** 2))
            fewer = self._fit([block for block in blocks if block is not weakest])
            if fewer[1] - cost > self._price(weakest, rest) and self._are_apart(blocks):
                break
            blocks, cost, rest = fewer
        while len(blocks) < _MOST_BLOCKS and (seed := self._seed(rest)):
            more, new_cost, new_rest = self._fit([*blocks, seed])
            least = max(self._price(seed, new_rest), _LEAST_SHARE * (cost - self._count))
            if cost - new_cost < least or not self._are_apart(more):
                break
            blocks, cost, rest = settle(more)
        self._free(self._boundaries(blocks, max(rest @ rest / self._count, 1.0)), self._scale)
        return self._draw(self._fit(blocks)[0])

    def _draw(self, blocks: Sequence[Block]) -> Sketch:
        """The sketch of these blocks, in the host that suits them."""
        bodies, steps = _bodies(self._cells, blocks), np.zeros(self._cells.n_layers)
        steps[self._levels] = self._to_steps @ (self._weights * self._problem.residuals(bodies))
        host = self._cells.by_layer(np.cumsum(steps))
        return Sketch(blocks, host, host + bodies)

    def _are_apart(self, blocks: Sequence[Block]) -> bool:
        """Whether no block only mends the outline of another, which is left to the cells."""
        for block in blocks:
            near, values = block.departures
            volumes, points = abs(values[0]) * self._cells.volumes[near], self._cells.centres[near]
            for other in blocks:
                shared = volumes @ (other.radii(points) < _BESIDE)
                if other is not block and shared > _MOST_SHARED * volumes.sum():
                    return False
        return True

    def _price(self, block: Block, rest: Array) -> float:
        return _PRICE * len(block.parameters) * max(float(np.mean(rest**2)), 1.0)

    def _free(self, levels: list[int], spread: float) -> None:
        """Let the host step at the floors of these layers, by about `spread`."""
        steps = spread * self._steps[levels] * self._weights
        left, values, right = np.linalg.svd(steps, full_matrices=False)
        self._levels, self._basis, self._absorbed = levels, right, 1 - 1 / np.hypot(1, values)
        self._to_steps = spread * (left * values / (1 + values**2)) @ right

    def _without_host(self, data: Array) -> Array:
        """Rows of data, whitened so that what the host can explain costs only its steps."""
        return data - (data @ self._basis.T * self._absorbed) @ self._basis

    def _response(self, block: Block) -> Array:
        """A row of a block's response, and one of its derivative by each parameter."""
        near, values = block.departures
        responses = values.astype(np.float32) @ self._problem.kernel[near]
        return self._without_host(self._weights * responses)

    def _seed(self, rest: Array) -> Block | None:
        """A round block where a single cell would explain most of the residuals."""
        cells, kernel = self._cells, self._problem.kernel
        weights = self._weights.astype(np.float32)
        lengths = np.sqrt(self._problem.squares @ weights**2) + 1e-20
        pulls = kernel @ (weights * self._without_host(rest).astype(np.float32)) / lengths
        cell = int(np.argmax(abs(pulls) * cells.core))
        is_logarithm = self._problem.point is not None
        block = Block.round_at(cells, cell, 1.0, False)
        if pulls[cell] ** 2 < self._price(block, rest) / 2:
            return None
        response = self._response(block)[0]
        contrast = response @ rest / (response @ response + self._scale**-2)
        contrast = np.clip(contrast, -self._scale, self._scale)
        return Block.round_at(cells, cell, contrast, is_logarithm)

    def _expand(self, blocks: Sequence[Block]) -> tuple[Array, Array]:
        """The residuals of the data and of the expectations, and how parameters lower them."""
        rest, count = [self._without_host(self._weights * self._problem.data)], self._count
        size = len(blocks[0].parameters) if blocks else 0
        # A block has one expectation more than it has parameters.
        slopes = np.zeros((len(blocks), size, count + len(blocks) * (size + 1)))
        for block, own in zip(blocks, slopes, strict=True):
            responses, doubts = self._response(block), block.doubts(self._scale)
            rest[0] = rest[0] - responses[0]
            start = sum(map(len, rest))
            own[:, :count] = responses[1:]
            own[:, start : start + size + 1] = doubts[1:]
            rest.append(-doubts[0])
        return np.concatenate(rest), slopes.reshape(-1, slopes.shape[2])

    def _fit(self, blocks: Sequence[Block]) -> tuple[Sequence[Block], float, Array]:
        """Marquardt's method. Gives the blocks, their cost, and the data's residuals."""
        residuals, slopes = self._expand(blocks)
        cost, damping = residuals @ residuals, 1e-2
        for _ in range(_MOST_STEPS if blocks else 0):
            normal, pull = slopes @ slopes.T, slopes @ residuals
            if np.linalg.solve(normal, pull) @ pull < _SETTLED * max(cost / len(residuals), 1.0):
                break
            step = np.linalg.solve(normal + damping * cost * np.eye(len(pull)), pull)
            step /= max(2 * abs(step).max(), 1.0)
            moved = [*map(Block.moved, blocks, np.split(step, len(blocks)))]
            new_residuals, new_slopes = self._expand(moved)
            if (new_cost := new_residuals @ new_residuals) < cost:
                blocks, residuals, slopes, cost = moved, new_residuals, new_slopes, new_cost
                damping /= 4
            else:
                damping = 8 * max(damping, 2e-3)
                if damping > 10:
                    break
        return blocks, float(cost), residuals[: self._count]

    def _boundaries(self, blocks: Sequence[Block], variance: float) -> list[int]:
        """The fewest boundaries that the host needs, while the blocks may move too."""
        self._free([], 1.0)
        residuals, slopes = self._expand(blocks)
        steps = np.pad(self._steps * self._weights, ((0, 0), (0, len(residuals) - self._count)))
        basis = np.linalg.qr(slopes.T)[0]
        rows = np.vstack([residuals, steps])
        rows -= rows @ basis @ basis.T
        chosen: list[int] = []
        price = _BOUNDARY_PRICE * variance
        while len(chosen) < _MOST_BOUNDARIES:
            squares = np.sum(rows[1:] ** 2, axis=1) + self._scale**-2
            gains = (rows[1:] @ rows[0]) ** 2 / squares
            # A shift of the whole host is the simplest, so it wins a near tie.
            gains[0] += price / 2 * (gains[0] > price)
            gains[chosen] = gains[self._n_levels :] = 0.0
            if gains[best := int(np.argmax(gains))] <= price:
                break
            chosen.append(best)
            rows -= np.outer(rows @ rows[1 + best] / squares[best], rows[1 + best])
        return chosen
