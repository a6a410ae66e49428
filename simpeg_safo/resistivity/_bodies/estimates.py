"""What the data say about fitted bodies: sizes, standard errors and equivalences."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._numerics.fem.polygons import Coverage, signed_area
from ..._typing import Array
from ...maps._internal import outline
from .._forward.mesh import node_grid
from .body import Body, BodyFit, Estimate
from .problem import BodyProblem, BodyTrial

_PRODUCTS = {"conductance": "S", "transverse_resistance": "ohm-m2"}
_LOGARITHMIC = ("resistivity", *_PRODUCTS)
# A value is resolved if its relative error is below the first; or, for a position or a
# chargeability, below the second share of the greatest median depth or of the IP data. Chosen.
_RELATIVE, _OF_SCALE = 0.25, 0.1
_MIXING = 0.05  # the share of a cell by which mixing moves a boundary; tuned on repeated surveys
_SIDE_POINTS, _LINE_POINTS = 17, 200  # at which a side, or a layer, is compared with the ground


class BodyOutcome(NamedTuple):
    """A finished fit, in either kind of host."""

    trial: BodyTrial
    #: The whole model of the trial's simulation.
    model: Array
    #: The logarithm of each cell's resistivity, and any chargeability.
    sections: list[Array]
    described: BodyFit
    details: dict[str, Any]


def _measure_region(segments: Array, ground: Array) -> dict[str, float]:
    """The place and size of the part below the ground of a region with this boundary."""
    shares = np.linspace(0, 1, _SIDE_POINTS)[:, None]
    points = segments[:, :1] + shares * (segments[:, 1:] - segments[:, :1])
    x, z = points[..., 0], points[..., 1]
    surface = np.interp(x, *ground.T)
    z = np.minimum(z, surface)
    origin = np.array([x.mean(), z.mean()])
    local = np.stack([x, z], axis=2) - origin
    a, b = local[:, :-1].reshape(-1, 2), local[:, 1:].reshape(-1, 2)
    triangles = signed_area(np.stack([0 * a, a, b], axis=1))
    area = max(triangles.sum(), 1e-9 * np.ptp(x) ** 2)
    centre = triangles @ (a + b) / 3 / area
    moments = sum((triangles * p.T) @ p for p in (a, b, a + b)) / 12 / area
    least = np.linalg.eigvalsh(moments - np.outer(centre, centre))[0]
    return {
        "x": origin[0] + centre[0],
        "z": origin[1] + centre[1],
        "top_elevation": z.max(),
        "top_depth": (surface - z).min(),
        "width": np.ptp(x),
        "height": np.ptp(z),
        "area": area,
        # That of the rectangle with the same moments.
        "thickness": math.sqrt(12 * max(least, 1e-18 * area)),
    }


def _measure(problem: BodyProblem, trial: BodyTrial, model: Array) -> dict[tuple[int, str], float]:
    """Every reported quantity of every body; logarithms for those of `_LOGARITHMIC`."""
    values = dict(zip(trial.labels, model, strict=True))
    x = np.linspace(*problem.ends, _LINE_POINTS)
    ceiling = np.interp(x, *problem.ground.T)
    lines = {
        k: outline(body.shape, problem.ground, np.array([values[k, n] for n in body.shape.names]))
        for k, body in enumerate(trial.bodies)
        if body.shape is not None
    }
    closed = [k for k in lines if trial.bodies[k].kind in ("box", "polygon")]
    visible = Coverage(np.zeros((0, 4, 2)), [lines[k] for k in closed])
    for k, line in lines.items():
        if k in closed:
            segments = visible.boundary(closed.index(k) + 1)
            if not len(segments):
                segments = line[0] + np.array([[[0, 0], [1e-6, 0]]])
            sizes = _measure_region(segments, problem.ground)
        else:
            base = np.minimum(np.interp(x, *line.T), ceiling)
            sizes, ceiling = {"thickness": max(np.mean(ceiling - base), 1e-9)}, base
        thickness, resistivity = math.log(sizes["thickness"]), values[k, "resistivity"]
        sizes["conductance"] = thickness - resistivity
        sizes["transverse_resistance"] = thickness + resistivity
        values |= {(k, name): value for name, value in sizes.items()}
    return values


def _covariance(problem: BodyProblem, trial: BodyTrial) -> Array:
    """Of the free parameters. It grows with a misfit above its expected value."""
    spreads = trial.spreads[trial.free]
    if not spreads.size:
        return np.zeros((0, 0))
    moved, mixing = nearby_models(problem, trial)
    weights = trial.weighted()[1][:, None]
    J = np.mean([trial.misfit.simulation.getJ(model) for model in (trial.model, *moved)], axis=0)
    columns = weights * J[:, trial.free] * spreads
    squares, vectors = np.linalg.eigh(columns.T @ columns)
    squares = np.maximum(squares, 0.0)
    freedom = max(problem.data.count - np.sum(squares / (1 + squares)), 1.0)
    variance = max(trial.value / freedom, 1.0)
    matrix = (vectors / (1 + squares / variance)) @ vectors.T * np.outer(spreads, spreads)
    return matrix + mixing


def nearby_models(problem: BodyProblem, trial: BodyTrial) -> tuple[list[Array], Array]:
    """Two more models at which to take the Jacobian, and the covariance that mixing adds.

    A boundary's derivative ripples as it crosses a cell, which would pass for information. So it
    is averaged over three places, a third of a cell apart.
    """
    sizes = _cell_sizes(problem, trial) * trial.free
    moved = [trial.mapping.untangled(trial.model, trial.model + s * sizes / 3) for s in (-1, 1)]
    return moved, np.diag((_MIXING * sizes[trial.free]) ** 2)


def _cell_sizes(problem: BodyProblem, trial: BodyTrial) -> Array:
    """For each parameter, the size of the cells through which it moves a boundary, or zero."""
    mapping, count = trial.mapping, len(trial.bodies)
    slopes = abs(mapping.deriv(trial.geometry)[:, count:]).T
    grid = node_grid(problem.mesh)
    widths = np.abs(np.diff(grid[1:, :, 0], axis=1)).ravel()
    sizes = np.c_[widths, problem.mesh.cell_volumes / widths]
    # The mean is over the cut cells by number, in which the small and shallow ones count most.
    means = slopes @ sizes / np.maximum(slopes @ np.ones_like(sizes), 1e-300)
    is_upright = [name[0] in "xlr" for _, name in trial.labels[count : mapping.nP]]
    return np.pad(np.where(is_upright, *means.T), (count, len(trial.model) - mapping.nP))


def _stretch(matrix: Array, trial: BodyTrial, rival: BodyTrial) -> float:
    """How much of the step to a rival the errors must gain, to put it no further than it fits."""
    step = (rival.model - trial.model)[trial.free]
    worse = max((rival.value - trial.value) / max(trial.variance, 1.0), 1.0)
    distance = float(step @ np.linalg.solve(matrix, step))
    return max(1 / worse - 1 / max(distance, 1.0), 0.0)


def describe_bodies(
    problem: BodyProblem,
    trial: BodyTrial,
    parents: NDArray[np.intp],
    rivals: Sequence[BodyTrial],
    covariance: Array | None = None,
) -> BodyFit:
    """The estimates of a finished fit, from its covariance and from rival fits."""
    matrix = _covariance(problem, trial) if covariance is None else covariance
    free = np.flatnonzero(trial.free)
    values = _measure(problem, trial, trial.model)
    slopes = np.zeros((len(values), len(free)))
    for column, index in enumerate(free.tolist()):
        step = 1e-5 * trial.spreads[index]
        moved = _measure(problem, trial, trial.model + step * np.eye(1, len(trial.model), index)[0])
        slopes[:, column] = [(moved[key] - value) / step for key, value in values.items()]
    variances = np.maximum(np.sum(slopes @ matrix * slopes, axis=1), 0.0)
    for rival in rivals:
        share, other = _stretch(matrix, trial, rival), _measure(problem, trial, rival.model)
        variances += share * np.array([other[key] - value for key, value in values.items()]) ** 2
        change = (rival.model - trial.model)[free]
        matrix = matrix + share * np.outer(change, change)
    errors = np.sqrt(variances)
    before = np.linalg.norm(slopes * trial.spreads[free], axis=1)

    estimates: dict[str, dict[str, Estimate]] = {body.name: {} for body in trial.bodies}
    for ((k, name), value), error, prior in zip(values.items(), errors, before, strict=True):
        if name in _LOGARITHMIC:
            value, error, prior = np.exp(value) * np.array([1, error, prior])
        limit = _RELATIVE * abs(value)
        if name == "chargeability":
            limit = max(limit, _OF_SCALE * problem.data.ip_scale)
        elif name not in (*_LOGARITHMIC, "area"):
            size = limit if name in ("thickness", "width", "height") else np.inf
            limit = min(max(problem.spacing / 2, _OF_SCALE * problem.depth), size)
        resolved = bool(error <= min(limit, prior / 2))
        estimates[trial.bodies[k].name][name] = Estimate(float(value), float(error), resolved)
    deviations = np.sqrt(np.diag(matrix))
    by_cell = trial.mapping.deriv(trial.geometry)[:, free[free < trial.mapping.nP]].toarray()
    shared = matrix[: by_cell.shape[1], : by_cell.shape[1]]
    return BodyFit(
        parent_cells=parents,
        cell_uncertainty=np.sqrt(np.maximum(np.sum(by_cell @ shared * by_cell, axis=1), 0.0)),
        bodies=tuple(trial.bodies),
        estimates=estimates,
        parameters=tuple((trial.bodies[trial.labels[i][0]].name, trial.labels[i][1]) for i in free),
        correlation=np.clip(matrix / np.outer(deviations, deviations), -1, 1),
        warnings=tuple(_warnings(trial.bodies, estimates)),
    )


def _warnings(bodies: Sequence[Body], estimates: dict[str, dict[str, Estimate]]) -> list[str]:
    found = []
    for body in bodies:
        own = estimates[body.name]
        resistivity = own["resistivity"]
        if resistivity.resolved:
            continue
        relative = resistivity.error / resistivity.value
        products = [(own[name].error / own[name].value, name) for name in _PRODUCTS if name in own]
        least, name = min(products, default=(math.inf, ""))
        if least < min(_RELATIVE, relative / 2):
            how = "over" if name == "conductance" else "times"
            found.append(
                f"{body.name}: the data resolve only the {name.replace('_', ' ')} (thickness {how} "
                f"resistivity), {own[name].value:.3g} +- {own[name].error:.2g} {_PRODUCTS[name]}. "
                "Fix the thickness or the resistivity to get the other."
            )
        else:
            found.append(
                f"{body.name}: the resistivity is not resolved; one standard error is a factor of "
                f"{math.exp(relative):.2g}."
            )
    return found
