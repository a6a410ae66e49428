"""A few layers for a sounding: how many, the best fit, and the models that fit as well."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.optimize
from discretize import TensorMesh
from simpeg import regularization

from ..._typing import Array
from .problem import CurveProblem, minimize

MOST_LAYERS = 8
#: Derived: chi-squared of one parameter stays under this in 95 % of surveys.
RISE = 3.84
# Chosen: a weak pull to the start, as a spread of the logarithm of resistivity and of thickness.
# Without it the fit follows an equivalence to a layer of no thickness.
_SPREADS = 2.0, 1.5
# Chosen, and checked by brute force: the steps of the search for an extreme; its first one, in
# each round, in a logarithm that the data leave open; and the share of the rise by which a model
# may pass the limit.
_SEARCH_STEPS, _STRIDES, _SLACK = 25, (1.0, 0.3, 0.3, 0.1), 0.01
_OPEN = 0.0, np.inf

#: A value that is held, by its quantity and its layer from 1.
Fixed = Mapping[tuple[str, int], float]


@dataclass(frozen=True, eq=False)
class LayerTrial:
    """One fit: the model of a `LayerSimulation`, its misfit function and value, and the way."""

    n_layers: int
    model: Array
    misfit: Any
    value: float
    history: list[float]
    bounds: Array


def fit_layers(
    problem: CurveProblem,
    smooth: tuple[Array, Array, Array],
    count: int | None,
    fixed: Fixed,
    excess: float,
) -> list[LayerTrial]:
    """The fits of `count` layers from several starts, the best first.

    `smooth` holds the log resistivities, the thicknesses and the log steps of a smooth model. By
    default the count is that which the Bayesian information criterion prefers, for errors whose
    variance is `excess` times the stated one.
    """
    size, fits = len(problem.rows), list[list[LayerTrial]]()
    most = count or min(MOST_LAYERS, max((size - problem.n_steps) // 2, 1))

    def criterion(trials: list[LayerTrial]) -> float:
        return trials[0].value / excess + 2 * trials[0].n_layers * math.log(size)

    for n in range(1, most + 1):
        misfit, bounds = problem.misfit(n), problem.bounds(n, n - 1)
        for (quantity, layer), value in fixed.items() if n == count else ():
            bounds[:, layer - 1 + n * (quantity == "thickness")] = math.log(value)
        starts = [_blocked(*smooth, n), *(_split(fits[-1][0], *smooth[:2]) if fits else ())]
        trials = [_fit(misfit, n, start, bounds, excess) for start in starts]
        fits.append(sorted(trials, key=lambda trial: trial.value))
        # Two more parameters cannot pay for themselves out of less than they cost.
        best = min(fits, key=criterion)
        is_settled = fits[-1] is not best and best[0].value / excess < size + math.sqrt(2 * size)
        if count is None and (is_settled or n > best[0].n_layers + 1):
            break
    return fits[-1] if count else min(fits, key=criterion)


def _fit(misfit: Any, n: int, start: Array, bounds: Array, pull: float) -> LayerTrial:
    weights = np.repeat([*np.power(_SPREADS, -2), 0.0], (n, n - 1, len(start) - 2 * n + 1))
    prior = regularization.Smallness(
        TensorMesh([np.ones(len(start))]),
        reference_model=np.clip(start, *bounds),
        weights={"prior": pull * weights},
    )
    model, history = minimize(misfit, prior, start, bounds)
    return LayerTrial(n, model, misfit, misfit(model), history, bounds)


def _blocked(values: Array, thickness: Array, steps: Array, n: int) -> Array:
    """The model of `n` layers that is nearest to a smooth one, by dynamic programming."""
    size = len(values)
    cost = np.full((size + 1, size + 1), np.inf)
    for top, base in itertools.combinations(range(size + 1), 2):
        cost[top, base] = (base - top) * np.var(values[top:base])
    total, tops = cost[0], []
    for _ in range(n - 1):
        tops.append(np.argmin(total[:, None] + cost, axis=0))
        total = np.min(total[:, None] + cost, axis=0)
    edges = [size]
    for top in tops[::-1]:
        edges.insert(0, top[edges[0]])
    means = [part.mean() for part in np.split(values, edges[:-1])]
    depths = np.r_[0, np.cumsum(thickness)][[0, *edges[:-1]]]
    return np.r_[means, np.log(np.diff(depths)), steps]


def _split(trial: LayerTrial, values: Array, thickness: Array) -> Iterator[Array]:
    """Models with one layer of a fit cut in two, which differ as the smooth model does there."""
    n, fine = trial.n_layers, np.cumsum(thickness)
    rho, h, steps = np.split(trial.model, [n, 2 * n - 1])
    depths = np.cumsum(np.exp(h))
    top, base = min([fine[0], *depths / 4]), max([fine[-1], *depths * 4])
    for k, ends in enumerate(itertools.pairwise([top, *depths, base])):
        upper, cut, lower = np.geomspace(*ends, 5)[1:4]
        change = np.diff(np.interp([upper, lower], fine, values[:-1]))[0]
        halves = rho[k] + math.copysign(max(abs(change), 0.4), change) * np.array([-0.5, 0.5])
        bases = np.insert(depths, k, cut)
        yield np.r_[rho[:k], halves, rho[k + 1 :], np.log(np.diff(bases, prepend=0)), steps]


def _quantities(model: Array, n: int) -> tuple[Array, Array]:
    """The logarithms of what `equivalence` gives ranges for, in its order, and their gradients."""
    unit = np.eye(len(model))
    rho, h = unit[:n], unit[n : 2 * n - 1]
    linear = np.vstack([rho, h, h - rho[:-1], h + rho[:-1]])
    thickness = np.exp(h @ model)
    depths = np.cumsum(thickness)
    by_depth = np.cumsum(thickness[:, None] * h, axis=0) / depths[:, None]
    return np.r_[linear @ model, np.log(depths)], np.vstack([linear, by_depth])


def _search(
    fit: LayerTrial, start: Array, end: tuple[int, int], limit: float, rise: float, stride: float
) -> tuple[list[Array], bool]:
    """The models that fit and are met on the way to one end, and whether the last is the end."""
    k, sign = end
    misfit, (lower, upper), met = fit.misfit, fit.bounds, list[Array]()
    # In these coordinates the models that fit fill a unit ball, as far as the problem is linear.
    J = misfit.residuals_at(start, None)[1][:, None] * misfit.simulation.getJ(start)
    basis = np.eye(len(start))[:, lower < upper]
    squares, axes = np.linalg.eigh((J @ basis).T @ (J @ basis) / rise)
    basis = basis @ axes / np.sqrt(squares + stride**-2)
    reach = np.linalg.norm(_quantities(start, fit.n_layers)[1][k] @ basis)

    def model_at(u: Array) -> Array:
        return np.clip(start + basis @ u, lower, upper)

    def objective(u: Array) -> tuple[float, Array]:
        values, gradients = _quantities(start + basis @ u, fit.n_layers)
        return -sign * values[k] / reach, -sign * gradients[k] @ basis / reach

    def room(u: Array) -> Array:
        value, model = misfit(model_at(u)), start + basis @ u
        if value <= limit + _SLACK * rise:
            met.append(model_at(u))
        # Far from the limit, the length of the residuals is closer to linear than its square.
        return np.r_[(limit - math.sqrt(limit * value)) / rise, model - lower, upper - model]

    def slopes(u: Array) -> Array:
        scale = math.sqrt(limit / (misfit(model_at(u)) + 1e-12)) / (2 * rise)
        return np.vstack([-scale * misfit.deriv(model_at(u)) @ basis, basis, -basis])

    if reach == 0:
        return [], True
    outcome = scipy.optimize.minimize(
        objective,
        np.zeros(basis.shape[1]),
        jac=True,
        method="SLSQP",
        constraints={"type": "ineq", "fun": room, "jac": slopes},
        options={"maxiter": _SEARCH_STEPS, "ftol": _SLACK / 4},
    )
    gain = objective(0 * outcome.x)[0] - outcome.fun
    return met, bool(outcome.success and gain > -_SLACK)


def equivalence(trials: list[LayerTrial]) -> tuple[dict[str, Array], Array]:
    """The range of each quantity among the models that fit, and the models at its ends.

    A model fits if its misfit is within `RISE` of the least one. Each end of a range is a
    constrained optimum, sought again from any model that the other searches have found beyond it.
    """
    best = trials[0]
    n, misfit, bounds = best.n_layers, best.misfit, best.bounds
    least = _fit(misfit, n, best.model, bounds, 1e-6)
    freedom = max(misfit.nD - np.sum(bounds[0] < bounds[1]), 1)
    rise = RISE * max(least.value / freedom, 1.0)
    limit = max(least.value + rise, best.value)
    found = [trial.model for trial in (least, *trials) if trial.value <= limit]

    values = np.zeros((0, 5 * n - 4))

    def furthest(k: int, sign: int) -> int:
        nonlocal values
        values = np.vstack([values, *(_quantities(m, n)[0] for m in found[len(values) :])])
        return int(np.argmax(sign * values[:, k]))

    ends = list(itertools.product(range(5 * n - 4), (-1, 1)))
    reached = dict.fromkeys(ends, -np.inf)
    for stride, (k, sign) in itertools.product(_STRIDES, ends):
        start = furthest(k, sign)
        if sign * values[start, k] > reached[k, sign] + _SLACK:
            # The furthest model may lie in a side valley, so the first round leaves from the best.
            start *= stride != _STRIDES[0]
            met, is_end = _search(best, found[start], (k, sign), limit, rise, stride)
            found += met
            if is_end:
                reached[k, sign] = sign * _quantities(met[-1] if met else found[start], n)[0][k]
    extremes = np.array([found[furthest(*end)] for end in ends])
    ranges = np.exp(np.c_[values.min(axis=0), values.max(axis=0)])
    parts = np.split(ranges, n + (n - 1) * np.arange(4))
    _open_ends(parts, extremes.reshape(len(ranges), 2, -1), bounds)
    names = ("resistivity", "thickness", "conductance", "transverse_resistance", "depth")
    return dict(zip(names, parts, strict=True)), np.unique(extremes, axis=0)


def _open_ends(ranges: list[Array], extremes: Array, bounds: Array) -> None:
    """Set those ends to zero or infinity that a limit of the search decides, and not the data."""
    rho, h, conductance, transverse, depth = ranges
    n, is_free = len(rho), bounds[0] < bounds[1]
    at_lower, at_upper = (is_free & (np.abs(extremes - bound) < _SLACK) for bound in bounds)
    for k in range(n):
        # A layer that is as thin as the search allows could go on along its equivalence.
        is_thinnest = at_lower[k, :, n + k] & is_free[k] if k < n - 1 else False
        rho[k] = np.where(
            [at_lower[k, 0, k], at_upper[k, 1, k]] | np.array(is_thinnest), _OPEN, rho[k]
        )
    for k, own in enumerate(range(n, 2 * n - 1)):
        is_extreme = is_free[own] and (at_lower | at_upper)[own, 0, k]
        h[k] = np.where([at_lower[own, 0, own] or is_extreme, at_upper[own, 1, own]], _OPEN, h[k])
    conductance[np.isinf(rho[:-1, 1]), 0] = transverse[rho[:-1, 0] == 0, 0] = 0.0
    depth[:1, 0], depth[np.isinf(np.cumsum(h[:, 1])), 1] = h[:1, 0], np.inf
