"""How far to trust a section or a 3D model."""

import dataclasses
import math
import warnings
from typing import Any

import numpy as np
import scipy.sparse as sp
from discretize import CurvilinearMesh
from numpy.typing import NDArray
from scipy.linalg import blas, lapack
from scipy.sparse.linalg import splu

from ..._errors import ConvergenceWarning, InputError
from ..._log import logger, without_progress
from ..._memory import require_memory
from ..._mesh import midpoints
from ..._parallel import check_client, parallel_map
from ..._typing import Array
from .._forward.mesh import node_grid
from .._inversion.large import column_lengths, is_large
from .._invert import invert
from .._result import Appraisal, Result
from .._survey.measurements import Measurements
from .._survey.weighting import reported_factors

DOI_LIMIT = 0.1
# Beyond this many cells the covariance takes longer than the inversion.
_MOST_CELLS = 6000
# The mesh for the DOI index is fine down to this many times the greatest median depth.
_DOI_DEPTH = 5.0


def appraise(
    result: Result, *, doi: bool = False, covariance: bool | None = None, client: Any = None
) -> Result:
    r"""A copy of a result with its :class:`Appraisal`, which the plots and the ranking then use.

    Parameters
    ----------
    result : Result
    doi : bool, optional
        Run two more inversions, on a deeper mesh, for the depth of investigation.
    covariance : bool, optional
        Compute resolution and uncertainty, whose cost grows with the cube of the number of
        cells. By default, up to 6,000 cells.
    client : dask.distributed.Client, optional
        Runs the two inversions side by side.

    Notes
    -----
    With the weighted Jacobian :math:`J` of log resistivity, and the regularization's Hessian
    :math:`\beta R` at the end of the run,

    .. math:: C = (J^T J + \beta R)^{-1}, \qquad \text{resolution} = C J^T J, \qquad
              \text{DOI} = \frac{m_1 - m_2}{m_{ref,1} - m_{ref,2}},

    where the two references are half-spaces ten times apart.
    """
    _checked(result)
    check_client(client)
    if result.smooth is not None and result.method == "compact":
        # A compact model fades as its smooth one does, since a conductor would hide itself.
        smooth = appraise(result.smooth, doi=doi, covariance=False, client=client)
        return dataclasses.replace(result, smooth=smooth, appraisal=smooth.appraisal)
    if result.smooth is not None and result.body_fit is not None:
        smooth = appraise(result.smooth, doi=doi, covariance=covariance, client=client)
        assert smooth.appraisal is not None
        whole, parents = smooth.appraisal, result.body_fit.parent_cells
        appraisal = Appraisal(
            sensitivity=whole.sensitivity[parents],
            doi=None if whole.doi is None else whole.doi[parents],
            doi_line=whole.doi_line,
            **_extremes(result, result.body_fit.cell_uncertainty),
        )
        return dataclasses.replace(result, smooth=smooth, appraisal=appraisal)

    found: dict[str, Any] = {}
    if covariance is None and result.mesh.n_cells > _MOST_CELLS:
        logger.info("Resolution and uncertainty are left out beyond %d cells.", _MOST_CELLS)
        covariance = False
    if covariance is not None and not covariance and is_large(result.profile, result.mesh):
        lengths = column_lengths(result.simulation, *_model_and_row_weights(result))
        result.simulation.free_memory()
    else:
        J = _weighted_jacobian(result)
        lengths = np.sqrt(np.einsum("ij,ij->j", J, J), dtype=float)
        if covariance or covariance is None:
            found = _from_covariance(result, J)
        del J
    density = lengths / result.mesh.cell_volumes
    found["sensitivity"] = density / density[result.core].mean()
    if doi:
        found |= _depth_of_investigation(result, client)
    return dataclasses.replace(result, appraisal=Appraisal(**found))


def global_sensitivity(result: Result) -> tuple[float, float]:
    r"""The sensitivity and the resolution of a whole survey, as two numbers.

    Both are in standard deviations of the data per unit of log resistivity, and lengths are
    Euclidean. They depend on the cells, so compare surveys on one mesh.

    Returns
    -------
    sensitivity : float
        :math:`\|J\|`. No change of the model that is shorter than its inverse moves the data by
        one standard deviation.
    resolution : float
        :math:`1 / \|C J^T\|`, with the matrices of :func:`appraise`. An error in the data, one
        standard deviation long, moves the model by at most its inverse. The regularized inverse
        stands in for that of :math:`J`, which does not exist.
    """
    result = _checked(result).smooth or result
    J, (penalty, free) = _weighted_jacobian(result), _penalty(result)
    what = f"The inverse for {len(J):,} data"
    require_memory(32.0 * len(J) * max(J.shape), what, "Use a part of the survey.")
    J = J[:, free].astype(float)
    # C J' = R^-1 J' (J R^-1 J' + I)^-1, and only the larger of these matrices is sparse.
    lift = 1e-10 * penalty.diagonal().mean() * sp.identity(penalty.shape[0])
    spread = splu((penalty + lift).tocsc()).solve(J.T)
    inverse = np.linalg.solve(J @ spread + np.eye(len(J)), spread.T)
    forward, backward = (math.sqrt(np.linalg.eigvalsh(A @ A.T)[-1]) for A in (J, inverse))
    return forward, 1 / backward


def _checked(result: Result) -> Result:
    if not isinstance(result, Result):
        raise InputError(f"Expected the result of resistivity.invert, not {type(result).__name__}.")
    return result


def _penalty(result: Result) -> tuple[sp.csr_matrix, NDArray[np.bool_]]:
    """The regularization's matrix among the free cells, and which those are."""
    if result.dc.penalty_hessian is None:
        raise InputError("An interrupted run has no covariance. Resume it first.")
    penalty, free = result.dc.penalty_hessian
    return sp.csr_matrix(penalty)[free][:, free], free


def _model_and_row_weights(result: Result) -> tuple[Array, Array]:
    """Log resistivity, and what turns resistances into standard deviations under robust weights."""
    model, order, fit = np.log(result.resistivity), result.profile.simpeg_order, result.dc
    resistances = result.simulation.dpred(model)
    with np.errstate(divide="ignore", invalid="ignore"):
        rows = (np.sqrt(fit.weights) * fit.predicted / fit.standard_deviation)[order] / resistances
    return model, np.nan_to_num(rows, posinf=0, neginf=0)


def _weighted_jacobian(result: Result) -> NDArray:
    """Of the data in standard deviations, by log resistivity."""
    size, advice = result.profile.n_data * result.mesh.n_cells, "Use covariance=False."
    require_memory(8.0 * size, "The whole Jacobian and its weighted copy", advice)
    model, rows = _model_and_row_weights(result)
    J = result.simulation.getJ(model)
    result.simulation.free_memory()
    return J * rows[:, None].astype(J.dtype)


def _extremes(result: Result, uncertainty: Array) -> dict[str, Array]:
    factor = np.exp(np.minimum(uncertainty, 50))
    low, high = result.resistivity / factor, result.resistivity * factor
    return {"uncertainty": uncertainty, "minimum": low, "maximum": high}


def _from_covariance(result: Result, J: NDArray) -> dict[str, Array]:
    penalty, free = _penalty(result)
    size = int(free.sum())
    what = f"The covariance of {size:,} cells"
    require_memory(10.0 * size**2, what, "Use larger cells, or covariance=False.")
    resolution, variance, noise = np.zeros((3, len(free)))
    if size:
        matrix = penalty.toarray(order="F")
        for start in range(0, len(J), 2000):
            rows = J[start : start + 2000, free].astype(float)
            matrix = blas.dsyrk(1.0, rows.T, 1.0, matrix, overwrite_c=True)
        matrix[np.diag_indices(size)] *= 1 + 1e-10
        matrix, failed = lapack.dpotrf(matrix, overwrite_a=True)
        if failed:
            raise InputError(
                "Some cells are constrained by neither the data nor the regularization."
            )
        matrix = lapack.dpotri(matrix, overwrite_c=True)[0]
        cells = np.flatnonzero(free)
        for start in range(0, size, 500):
            part = slice(start, start + 500)
            # Only the upper triangle was computed; the lower is zero.
            columns = matrix[:, part] + matrix[part].T
            own = np.arange(start, start + columns.shape[1]), np.arange(columns.shape[1])
            columns[own] /= 2
            pulled = penalty @ columns
            variance[cells[part]], resolution[cells[part]] = columns[own], 1 - pulled[own]
            noise[cells[part]] = columns[own] - np.einsum("ij,ij->j", columns, pulled)
    # Where the data are fitted worse than their errors allow, those errors were too small.
    fit = result.dc
    excess = max(fit.robust_misfit if result.settings["robust_data"] else fit.chi2_per_datum, 1.0)
    spreads = np.sqrt(excess * np.maximum([variance, noise], 0.0))
    return {"resolution": resolution, "noise": spreads[1], **_extremes(result, spreads[0])}


def _deep_mesh(mesh: Any, depth: float) -> tuple[Any, NDArray[np.intp]]:
    """A mesh of thin layers down to `depth` at least, and the old cell behind each new one."""
    nodes, added = node_grid(mesh), 0
    while (reach := np.median(nodes[-1, ..., -1] - nodes[0, ..., -1])) < 2 * depth:
        nodes, added = np.concatenate([nodes[:1] - reach * np.eye(mesh.dim)[-1], nodes]), added + 1
    levels = np.median((nodes[-1] - nodes)[..., -1].reshape(len(nodes), -1), axis=1)
    pieces = np.ceil(-np.diff(levels) / np.maximum(levels[1:], depth / _DOI_DEPTH) / 0.3)
    counts = np.where(levels[1:] < depth, pieces, 1).astype(np.intp)
    layers = zip(nodes, np.diff(nodes, axis=0), counts, strict=False)
    cut = [low + k / count * rise for low, rise, count in layers for k in range(count)]
    deep = CurvilinearMesh([axis.copy() for axis in np.array([*cut, nodes[-1]]).T])
    old, columns = np.repeat(np.arange(len(counts)) - added, counts), _columns(mesh)
    return deep, np.ravel(old[:, None] * columns + np.arange(columns))


def _columns(mesh: Any) -> int:
    """The number of cells in a layer."""
    return math.prod(mesh.shape_cells[:-1])


def invert_quietly(options: dict[str, Any]) -> Result:
    """A further inversion of the same data, without progress or warnings."""
    with without_progress(), warnings.catch_warnings():
        # The first inversion has said all that there is to say about these data.
        warnings.simplefilter("ignore", UserWarning)
        return invert(**options)


def _model_and_misfit(options: dict[str, Any]) -> tuple[Array, float]:
    result = invert_quietly(options)
    return np.log(result.resistivity), result.dc.history[-1]


def _cleaned(result: Result) -> Measurements:
    """The readings that were fitted, with the errors that they were fitted to."""
    profile, fit = result.profile, result.dc
    numerical = result.simulation.geometric_factors[np.argsort(profile.simpeg_order)]
    kept = fit.weights > 0
    factors = reported_factors(profile, numerical)[kept]
    return dataclasses.replace(
        profile.select(kept),
        resistance=fit.observed[kept] / factors,
        standard_deviation=fit.standard_deviation[kept] / np.abs(factors),
    )


def _depth_of_investigation(result: Result, client: Any) -> dict[str, Array]:
    median_depth = float(result.simulation.pole_sums.median_depths().max())
    mesh, parents = _deep_mesh(result.mesh, _DOI_DEPTH * median_depth)
    same = ("robust_data", "order", "faults", "max_iterations")
    options: dict[str, Any] = {name: result.settings[name] for name in same} | {
        "profile": _cleaned(result),
        "keep_outliers": True,
        "mesh": mesh,
        "ip_method": None,
        "chifact": max(result.settings["chifact"], result.dc.history[-1]),
        # Where the data are silent, the model returns to its reference over this length.
        "reference_weights": mesh.cell_volumes ** (2 / mesh.dim) / (2 * median_depth) ** 2,
    }
    for name in {"horizontal_weight", "vertical_weight"} & result.settings.keys():
        # A new layer takes the weights of the lowest old one.
        behind = np.where(parents < 0, parents % _columns(mesh), parents)
        options[name] = np.broadcast_to(result.settings[name], result.mesh.n_cells)[behind]
    typical = float(np.median(result.dc.observed[result.dc.weights > 0]))
    jobs = [options | {"reference": typical * 10**power} for power in (0.5, -0.5)]
    logger.info("Two inversions of %d cells for the depth of investigation", mesh.n_cells)
    (high, first), (low, second) = parallel_map(_model_and_misfit, jobs, client)
    if max(first, second) > 2 * options["chifact"]:
        warnings.warn(
            f"The inversions for the DOI index ended at misfits of {first:.3g} and {second:.3g} "
            "per datum, so it may understate the depth of investigation.",
            ConvergenceWarning,
            stacklevel=3,
        )
    index = (high - low) / math.log(10)
    known, volumes = parents >= 0, mesh.cell_volumes
    mean = np.bincount(parents[known], (index * volumes)[known]) / np.bincount(
        parents[known], volumes[known]
    )
    return {"doi": mean, "doi_line": _line(mesh, index, result)}


def _line(mesh: Any, index: Array, result: Result) -> Array:
    """Where, in each column of the core, the index passes its limit for the last time."""
    shape = mesh.shape_cells[-1], _columns(mesh)
    index, centres = index.reshape(shape), mesh.cell_centers.reshape(*shape, mesh.dim)
    ground = node_grid(mesh)[-1]
    for axis in range(mesh.dim - 1):
        ground = midpoints(ground, axis)
    points = []
    for column in np.flatnonzero(result.core.reshape(-1, shape[1]).any(axis=0)):
        values, places = index[:, column], centres[:, column]
        row = int(np.argmax(values < DOI_LIMIT))
        if values[row] >= DOI_LIMIT:
            points.append(ground.reshape(-1, mesh.dim)[column])
        else:
            below = max(row - 1, 0)
            share = (DOI_LIMIT - values[row]) / (values[below] - values[row]) if row else 0.0
            points.append(places[row] + share * (places[below] - places[row]))
    return np.array(sorted(points, key=lambda point: point[0]))
