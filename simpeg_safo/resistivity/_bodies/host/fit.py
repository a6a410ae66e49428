"""From a smooth result to bodies in a smooth host, with their errors and their support."""

import math
from collections.abc import Mapping
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.special import ndtri

from ...._typing import Array
from ..body import Body, check_bodies
from ..estimates import BodyOutcome, describe_bodies, nearby_models
from ..problem import BodyTrial, moved_bodies
from ..regions import depths_below_ground
from ..search import numbered
from .problem import COSTS, HostProblem, HostTrial
from .search import FULL, HostSearch

#: Twice the logarithm of a ratio of evidence from which it is called strong; and the most stated.
STRONG, _MOST_SUPPORT = 6.0, 20.0
# Tuned; benchmarks/resistivity/smooth_host.py shows the effect of a change.
_MOST_UNIFORM = 5  # more bodies than this in a uniform host stand for its variation: no start
_LEAST_SUPPORT = 4.0  # of a box or polygon that the search found, since it tried many places
_MISPLACED = 0.1  # the error that a wrong outline gives a body's place, over its centre's depth
_RIVAL_STEPS = 14


def beats_uniform(host: HostProblem, uniform: BodyTrial) -> bool:
    """Whether a smooth host, in place of all the bodies or of the layers, is far more probable."""
    if not uniform.bodies[1:]:
        return False
    J = uniform.misfit.simulation.getJ(uniform.model)
    columns = uniform.weighted()[1][:, None] * J * uniform.spreads
    score = uniform.value + np.linalg.slogdet(np.eye(J.shape[1]) + columns.T @ columns)[1]
    score += sum(COSTS.get(body.kind, 0.0) for body in uniform.bodies) - STRONG
    closed = [body for body in uniform.bodies if body.kind != "cover"]
    if host.bare.score < score or len(closed) in (1, len(uniform.bodies)):
        return bool(host.bare.score < score)
    return bool(host.begin(host.start(closed)).advance(FULL, score).score < score)


def in_smooth_host(
    host: HostProblem, finer: HostProblem, given: list[Body] | None, uniform: BodyTrial | None
) -> BodyOutcome:
    """Fit the `given` bodies, or search for some. `uniform` is their fit in a uniform host."""
    iterations = host.smooth.settings["max_iterations"]
    if given is None:
        is_start = uniform is not None and len(uniform.bodies) <= _MOST_UNIFORM + 1
        found = HostSearch(host).run(uniform.bodies if uniform and is_start else None)
    else:
        starts = {"as given": given} | ({"uniform host": uniform.bodies} if uniform else {})
        found = {
            name: host.begin(host.start(bodies), given).advance(iterations)
            for name, bodies in starts.items()
        }
    start, best = min(found.items(), key=lambda item: item[1].score)
    rests = _without_each(host, best)
    # These fits are longer than the search's, and can show that a body is needless after all.
    while given is None and rests:
        needed = [_LEAST_SUPPORT * (body.kind != "cover") for body in best.fitted.bodies[1:]]
        margins = np.array([rest.bar - best.score for rest in rests]) - needed
        if margins.min() >= 0:
            break
        best = found[f"{start}, pruned"] = rests[int(np.argmin(margins))].advance(FULL)
        rests = _without_each(host, best)
    now = best.fitted
    bodies = check_bodies(now.bodies if given else numbered(now.bodies))
    support = {
        body.name: min(float(rest.bar - best.score), _MOST_SUPPORT)
        for body, rest in zip(bodies[1:], rests, strict=True)
    }
    last = finer.begin(replace(now, bodies=bodies), given).advance(min(iterations, FULL))
    trial, covariance, by_cell = _with_errors(finer, last)
    spread = [(trial.model, covariance)]
    if (rival := _over_uniform_base(host, best, given)) is not None:
        found["uniform base"] = rival
        other, matrix, _ = _with_errors(host, rival)
        spread.append((other.model, matrix))
        step = (other.model - trial.model)[trial.free]
        covariance = (covariance + matrix + np.outer(step, step)) / 2
    covariance = covariance + _misplacement(trial, finer.problem.mesh)
    described = describe_bodies(finer.problem, trial, finer.parents, (), covariance)
    doubts = [
        f"{name}: the data {'hardly need' if value > 0 else 'do not need'} it; a host that varies "
        f"smoothly explains them {'nearly ' * (value > 0)}as well."
        for name, value in support.items()
        if value < STRONG
    ]
    boundaries = _boundaries(trial, spread, finer.problem.ground)
    for name, (x, depth, low, high) in ((name, rows.T) for name, rows in boundaries.items()):
        if (excess := high - low - np.maximum(depth, host.problem.spacing)).max() > 0:
            k = int(np.argmax(excess))
            doubts.append(
                f"{name}: the depth of its base is not resolved everywhere. At x = {x[k]:.0f} m it "
                f"is drawn at {depth[k]:.3g} m, but may lie at {low[k]:.3g} to {high[k]:.3g} m."
            )
    if not bodies[1:] and given is None:
        doubts.append("No sharp body or boundary explains the data better than a smooth host does.")
    described = replace(
        described,
        host="smooth",
        support=support,
        boundaries=boundaries,
        cell_uncertainty=by_cell,
        warnings=(*doubts, *described.warnings),
    )
    details = {"body_support": support, "starts": _ranking(host, found, best.score)}
    return BodyOutcome(trial, last.model, last.simulation.sections(last.model), described, details)


def _misplacement(trial: BodyTrial, mesh: Any) -> Array:
    """The covariance of a shift of each free box and polygon, since no true body has its form."""
    shifts = np.zeros((2, len(trial.bodies), len(trial.model)))
    for k, body in enumerate(trial.bodies):
        shape = body.shape
        if shape is not None and shape.is_closed and not set(shape.names) & set(body.fixed):
            own = [trial.labels.index((k, name)) for name in shape.names]
            size = _MISPLACED * depths_below_ground(mesh, shape.points.mean(axis=0))
            shifts[0, k, own[::2]] = shifts[1, k, own[1::2]] = size
    rows = shifts.reshape(-1, len(trial.model))[:, trial.free]
    return rows.T @ rows


def _over_uniform_base(host: HostProblem, best: HostTrial, given: Any) -> HostTrial | None:
    """The fit in which nothing varies under the layers, if there are any and it fits as well.

    A deep boundary over uniform ground can give the data of a shallow one over ground that varies.
    The evidence would choose between the two by the prior alone, so the errors hold both.
    """
    bodies = best.fitted.bodies
    if all(body.shape.is_closed for body in bodies if body.shape):
        return None
    rival = host.begin(host.start(bodies, uniform_base=True), given).advance(_RIVAL_STEPS)
    # Two standard deviations of chi2/N.
    allowed = best.history[-1] + 2 * math.sqrt(2 / host.problem.data.count)
    return rival if rival.history[-1] <= allowed else None


def _boundaries(
    trial: BodyTrial, fits: list[tuple[Array, Array]], ground: Array
) -> dict[str, Array]:
    """For each layer: x, the depth of its base, and percentiles of it under equally likely fits."""
    quantiles = ndtri(np.linspace(0.005, 0.995, 100))[:, None]
    draws = np.tile(trial.model, (len(fits), len(quantiles), 1))
    for own, (model, covariance) in zip(draws, fits, strict=True):
        own[:, trial.free] = model[trial.free] + quantiles * np.sqrt(np.diag(covariance))
    values = np.vstack([trial.model, np.percentile(draws, (10, 90), axis=(0, 1))])
    found = {}
    for k, body in enumerate(trial.bodies):
        if body.shape is not None and not body.shape.is_closed:
            x = body.shape.points[:, 0]
            depths = values[:, [trial.labels.index((k, name)) for name in body.shape.names]]
            if body.kind == "layer":
                depths = np.interp(x, *ground.T) - depths[[0, 2, 1]]
            found[body.name] = np.c_[x, np.maximum(depths.T, 0.0)]
    return found


def _without_each(host: HostProblem, best: HostTrial) -> list[HostTrial]:
    numbers, rival = range(1, len(best.fitted.bodies)), best.score + _MOST_SUPPORT / 2
    return [host.without(best, k).advance(FULL, rival) for k in numbers]


def _ranking(
    host: HostProblem, found: Mapping[str, HostTrial], best: float
) -> list[dict[str, Any]]:
    """A row for each start, with the correlation of its section and the smooth one."""
    core = host.smooth.core
    smooth, rows = np.log(host.smooth.resistivity[core]), []
    for name, trial in sorted(found.items(), key=lambda item: item[1].score):
        pair = smooth, trial.simulation.sections(trial.model)[0][core]
        row = {"start": name, "bodies": len(trial.fitted.bodies) - 1}
        row |= {"misfit_per_datum": trial.history[-1], "score": trial.score - best}
        varies = min(map(np.ptp, pair)) > 0
        rows.append(row | {"correlation": np.corrcoef(pair)[0, 1] if varies else None})
    return rows


def _with_errors(host: HostProblem, last: HostTrial) -> tuple[BodyTrial, Array, Array]:
    """The bodies with their mean values, their covariance, and each cell's standard error.

    The host's variation is integrated out, so the errors hold all that it could do in their place.
    """
    size, mapping, now = len(last.labels), last.mapping, last.fitted
    model, rows = last.model[:size].copy(), np.eye(size, len(last.model))
    seen = np.where(host.smooth.core[host.parents], 1.0, 1e-6)
    for k, share in enumerate(mapping.fractions(model[: mapping.nP]).T):
        own = k + mapping.nP * np.arange(len(now.coefficients))
        model[own], rows[own] = last.typical(share * seen, k)
    model[: len(now.bodies)] = np.clip(model[: len(now.bodies)], *host.problem.data.bounds)
    bodies = moved_bodies(now.bodies, mapping, model)
    # The history is for all the rows of the data, as that of an optimizer is.
    history = np.array(last.history) * host.problem.data.count / len(host.problem.data.values)
    ending = SimpleNamespace(history=history.tolist(), converged=True, stop_reason="")
    described = last.labels, last.free, last.spreads, mapping, last.misfit, ending
    parts = np.split(model, [mapping.nP])
    trial = BodyTrial(bodies, model, *described, last.value, last.history[-1], *parts)

    moved, mixing = nearby_models(host.problem, trial)
    shifts = [np.pad(other - model, (0, len(last.model) - size)) for other in moved]
    others = [last.weighted_jacobian(last.model + shift) for shift in shifts if shift.any()]
    J = np.mean([last.jacobian, *others], axis=0)
    free = np.r_[last.free, np.ones(len(last.model) - size, dtype=bool)]
    hessian = J.T @ J / max(trial.variance, 1.0) + last.precision.toarray()
    whole = np.linalg.inv(hessian[np.ix_(free, free)])
    rows = rows[np.ix_(last.free, free)]
    cells = last.simulation.section_slopes(last.model, sp.identity(len(seen), format="csr"))[
        :, free
    ]
    by_cell = np.sqrt(np.maximum(np.sum(cells @ whole * cells, axis=1), 0.0))
    return trial, rows @ whole @ rows.T + mixing, by_cell
