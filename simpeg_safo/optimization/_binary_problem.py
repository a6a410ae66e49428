"""A SimPEG inverse problem as a genetic algorithm sees it: genes on cells, and their scores."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from simpeg.data_misfit import L2DataMisfit
from simpeg.simulation import LinearSimulation

from .._checks import active_mask
from .._memory import require_memory
from .._mesh import neighbour_pairs
from .._numerics.genetic.breeding import Space
from .._numerics.genetic.objectives import GeneralObjective, Objective, QuadraticObjective
from .._numerics.threads import batches
from .._problem.jacobian import kernel_of
from .._typing import Array


def find_cells(regularization: Any, size: int) -> tuple[Any, NDArray[np.bool_]] | None:
    """The mesh and active cells of the first regularization that has a cell for each gene."""
    cells = getattr(regularization, "regularization_mesh", None)
    if cells is not None and cells.nC == size:
        return cells.mesh, active_mask(cells.mesh, cells.active_cells)
    found = (find_cells(term, size) for term in getattr(regularization, "objfcts", ()))
    return next((cells for cells in found if cells), None)


def make_space(cells: tuple[Any, NDArray[np.bool_]] | None, lower: Array, upper: Array) -> Space:
    """The genes on their cells or, where there is no mesh, in a row."""
    if cells is None:
        row = np.arange(lower.size)
        return Space(row[:, None].astype(float), [np.array([row[:-1], row[1:]])], lower, upper)
    mesh, active = cells
    pairs = [neighbour_pairs(mesh, active, axis) for axis in range(mesh.dim)]
    return Space(mesh.cell_centers.reshape(-1, mesh.dim)[active], pairs, lower, upper)


def make_objective(problem: Any, space: Space, *, whole: bool) -> Objective:
    """Score by matrices if they agree with the problem on trial models, or else by simulation.

    With `whole`, they need agree only for whole genes.
    """
    if all(
        isinstance(term, L2DataMisfit) and isinstance(term.simulation, LinearSimulation)
        for term in problem.dmisfit.objfcts
    ):
        penalty = _quadratic_penalty(problem.reg, space.size)
        for read in (_misfit_from_kernel, _misfit_from_rows) if penalty else ():
            if penalty and (misfit := read(problem.dmisfit, space)):
                objective = QuadraticObjective(space, misfit, penalty)
                if _reproduces(objective, problem, whole):
                    return objective
    return _general_objective(problem, space)


def agree(scores: Array, misfit: float, penalty: float, scale: float) -> bool:
    """Whether scores are the problem's, but for single precision in data of the norm `scale`."""
    slack = 1e-4 * np.sqrt(misfit) + 1e-5 * scale
    return bool(
        abs(np.sqrt(scores[0]) - np.sqrt(misfit)) <= slack
        and abs(scores[1] - penalty) <= 1e-7 * abs(penalty) + 1e-12
    )


def _reproduces(objective: QuadraticObjective, problem: Any, whole: bool) -> bool:
    space, rng = objective.space, np.random.default_rng(0)
    trials: Array = rng.uniform(space.lower, space.upper, (2, space.size))
    trials[1] *= rng.random(space.size) < 0.3
    trials = space.clip(np.round(trials)) if whole else np.clip(trials, space.lower, space.upper)
    scale = float(np.linalg.norm(objective.misfit[2]))
    return all(
        agree(scores, problem.dmisfit(model), problem.reg(model), scale)
        for scores, model in zip(objective.score(trials), trials.astype(float), strict=True)
    )


def _general_objective(problem: Any, space: Space) -> GeneralObjective:
    last: dict[bytes, Any] = {}

    def fields(model: Array) -> Any:
        if (key := model.tobytes()) not in last:
            last.clear()
            last[key] = problem.getFields(model)
        return last[key]

    def gradient(model: Array) -> Array:
        try:
            return problem.dmisfit.deriv(model, f=fields(model))
        except NotImplementedError:  # A genetic algorithm can do without.
            return np.zeros(model.size)

    return GeneralObjective(
        space,
        lambda model: float(problem.dmisfit(model, f=fields(model))),
        gradient,
        lambda model: float(problem.reg(model)),
    )


def _quadratic_penalty(regularization: Any, size: int) -> tuple[Any, Array, float] | None:
    empty = np.zeros(size)
    try:
        hessian, gradient = regularization.deriv2(empty), regularization.deriv(empty)
    except NotImplementedError:
        return None
    if not sp.issparse(hessian) and not isinstance(hessian, np.ndarray):
        return None
    return sp.csr_matrix(hessian, dtype=float) / 2, empty + gradient / 2, regularization(empty)


def _blank_misfit(combination: Any, size: int) -> tuple[list[Any], Array, Array]:
    """Each term's weights, room for the columns, and the empty model's residual."""
    terms = combination.objfcts
    weights = [np.sqrt(a) * term.W for a, term in zip(combination.multipliers, terms, strict=True)]
    empty = np.hstack(
        [w @ term.residual(np.zeros(size)) for w, term in zip(weights, terms, strict=True)]
    ).astype(float)
    dtype = np.dtype(np.float32 if abs(empty).max() < 1e5 else np.float64)
    require_memory(
        float(dtype.itemsize) * size * empty.size,
        f"The weighted kernel of {empty.size:,} data and {size:,} cells",
        "Use larger cells or fewer data.",
    )
    return weights, np.empty((size, empty.size), dtype), empty


def _misfit_from_kernel(combination: Any, space: Space) -> tuple[Array, Array, Array] | None:
    """For one stored kernel behind a map that acts on each cell alone, linear or not."""
    simulation = combination.objfcts[0].simulation
    maps = (getattr(simulation, name, None) for name in ("rhoMap", "chiMap", "model_map"))
    mapping = next((found for found in maps if found is not None), None)
    if len(combination.objfcts) > 1 or mapping is None:
        return None
    kernel = kernel_of(simulation)
    if not isinstance(kernel, np.ndarray) or kernel.shape[1] != space.size:
        return None
    genes = (np.minimum(space.lower, 0), np.zeros(space.size), np.maximum(space.upper, 0))
    values = np.column_stack([mapping * gene.astype(float) for gene in genes])
    if len(values) != space.size:
        return None
    (weights,), columns, empty = _blank_misfit(combination, space.size)
    weights = weights.astype(kernel.dtype)
    for cells in batches(space.size, 256):
        columns[cells] = (weights @ kernel[:, cells]).T
    return columns, values - values[:, [1]], empty


def _misfit_from_rows(combination: Any, space: Space) -> tuple[Array, Array, Array]:
    """For any linear simulations, from one adjoint product per datum."""
    weights, columns, empty = _blank_misfit(combination, space.size)
    model, datum = np.zeros(space.size), 0
    for matrix, term in zip(weights, combination.objfcts, strict=True):
        for row in sp.csr_matrix(matrix):
            columns[:, datum] = term.simulation.Jtvec(model, row.toarray().ravel())
            datum += 1
    return columns, np.tile([-1.0, 0.0, 1.0], (space.size, 1)), empty
