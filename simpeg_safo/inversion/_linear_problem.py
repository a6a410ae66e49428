"""What a linear program takes from a SimPEG ``BaseInvProblem``, checked and as plain arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from simpeg import maps, optimization
from simpeg.data_misfit import L2DataMisfit
from simpeg.regularization import Smallness

from .._checks import check_bounds, check_hard_values, require_finite, require_positive
from .._errors import InputError
from .._memory import require_memory
from .._numerics.threads import batches
from .._problem.depth_decay import depth_exponent, station_height
from .._problem.diagonal_weights import flatten
from .._problem.misfits import check_misfits
from .._typing import Array
from ..regularization import Compactness
from ..regularization._internal import Support

Mask = NDArray[np.bool_]

_CONTINUOUS_OPTIMIZERS = (
    optimization.ProjectedGradient,
    optimization.BFGS,
    optimization.GaussNewton,
    optimization.SteepestDescent,
)


@dataclass(frozen=True)
class LinearProblem:
    """Weighted residuals are ``data - x @ columns``, where x is the free cells' departure.

    `anchor` and `volumes` run over all active cells, and the other per-cell arrays over the free
    ones. `lower` and `upper` bound the departure from the anchor. The two rows of `costs` are for
    a rise and for a fall.
    """

    columns: Array
    data: Array
    anchor: Array
    volumes: Array
    free: Mask
    lower: Array
    upper: Array
    costs: Array
    tops: Array

    def model(self, departure: Array) -> Array:
        """The model of all active cells."""
        model = self.anchor.copy()
        model[self.free] += departure
        return model


def smallness_term(inv_prob: Any) -> Any:
    """The regularization's one term. Refuses the parts that a linear program cannot honour."""
    if not isinstance(inv_prob.opt, _CONTINUOUS_OPTIMIZERS):
        raise InputError(
            f"LPInversion cannot honour {type(inv_prob.opt).__name__}. It takes only the bounds "
            "from the optimizer: use ProjectedGNCG(lower=..., upper=...)."
        )
    for misfit in inv_prob.dmisfit.objfcts:
        if not isinstance(misfit, L2DataMisfit):
            raise InputError(f"LPInversion needs L2DataMisfit, not {type(misfit).__name__}.")
    terms = [term for _, term in flatten(inv_prob.reg)]
    if len(terms) != 1 or not isinstance(terms[0], Smallness):
        names = " + ".join(type(term).__name__ for term in terms) or "empty"
        raise InputError(
            f"LPInversion cannot honour this regularization ({names}). It takes one term that "
            "treats each cell by itself: use Compactness or Smallness."
        )
    if type(terms[0].mapping) is not maps.IdentityMap:
        raise InputError(
            f"LPInversion cannot honour the regularization's {type(terms[0].mapping).__name__}: "
            "the model must have one value for each active cell."
        )
    return terms[0]


def read_problem(
    inv_prob: Any, start: Array, min_depth: float | None, max_depth: float | None
) -> LinearProblem:
    """Check everything that is quick to check, and only then form the kernel."""
    term = smallness_term(inv_prob)
    check_misfits(inv_prob.dmisfit)
    cells = term if isinstance(term, Support) else Compactness(term.regularization_mesh).objfcts[0]
    reference = start if term.reference_model is None else term.reference_model
    require_finite(reference, "The reference model")
    opt = inv_prob.opt
    lower, upper = check_bounds(
        getattr(opt, "lower", None), getattr(opt, "upper", None), start.size
    )
    check_hard_values(cells.hard_cells, reference, lower, upper)
    anchor = np.where(cells.hard_cells, reference, _snapped(reference, lower, upper))
    free = _within(cells.depths, min_depth, max_depth) & ~cells.hard_cells & (lower < upper)
    if not free.any():
        raise InputError("No cell is free to change: check the bounds, hard cells and depths.")

    misfits = list(flatten(inv_prob.dmisfit))
    weights = np.concatenate([np.sqrt(a) * _data_weights(misfit) for a, misfit in misfits])
    require_memory(
        8.0 * weights.size * (start.size + 1.5 * free.sum()) + 100.0 * weights.size**2,
        f"A linear program of {weights.size:,} data and {start.size:,} cells",
        "Use larger cells, fewer stations or a smaller range of depths, or the compact method.",
    )
    start = np.clip(start, lower, upper)
    columns, data = np.empty((free.sum(), weights.size)), np.empty(weights.size)
    squared_norms, numbers, end = np.zeros(start.size), np.flatnonzero(free), 0
    for _, misfit in misfits:
        rows = slice(end, end := end + misfit.data.nD)
        kernel, predicted = _linearize(misfit.simulation, start, lower, upper)
        data[rows] = misfit.data.dobs - predicted - _product(kernel, anchor - start)
        for some in batches(len(columns), 512):
            columns[some, rows] = np.take(kernel, numbers[some], axis=1).T * weights[rows]
        squared_norms += np.einsum("ij,ij->j", kernel, kernel, dtype=float)

    mesh, volumes = term.regularization_mesh.mesh, term.regularization_mesh.vol
    data *= weights
    lower, upper = (lower - anchor)[free], (upper - anchor)[free]
    surveys = [misfit.simulation.survey for _, misfit in misfits]
    costs = _costs(term, cells, squared_norms, surveys, _halo_guard(columns, data, lower, upper))
    require_positive(np.where(free, costs[0], 1.0), "The regularization's weights")
    heights = mesh.h_gridded[cells.active, -1] if hasattr(mesh, "h_gridded") else 0.0
    return LinearProblem(
        columns,
        data,
        anchor,
        volumes,
        free,
        lower,
        upper,
        costs[:, free] / costs[:, free].max(),
        (cells.depths - heights / 2)[free],
    )


def _snapped(reference: Array, lower: Array, upper: Array) -> Array:
    """Starting models, and so references, customarily sit a hair inside a bound."""
    hair = np.where(np.isfinite(upper - lower), 1e-3 * (upper - lower), 0.0)
    snapped = np.where(reference - lower <= hair, lower, reference)
    return np.where(upper - reference <= hair, upper, snapped)


def _within(depths: Array, min_depth: float | None, max_depth: float | None) -> Mask:
    low, high = min_depth or 0.0, np.inf if max_depth is None else max_depth
    within = (depths >= low) & (depths <= high)
    if not within.any():
        raise InputError(
            f"No cell's centre lies between the depths of {low:g} and {high:g} m: the cells lie "
            f"from {depths.min():g} to {depths.max():g} m deep."
        )
    return within


def _data_weights(misfit: Any) -> Array:
    weights = sp.csr_matrix(misfit.W)
    if weights.count_nonzero() != np.count_nonzero(weights.diagonal()):
        raise InputError("LPInversion cannot honour correlated errors: W must be diagonal.")
    require_positive(weights.diagonal(), "The data weights (1 / standard deviation)")
    return weights.diagonal()


def _halo_guard(columns: Array, data: Array, lower: Array, upper: Array) -> tuple[Array, float]:
    """Factors on the costs of a rise and of a fall, and a factor on the depth exponent.

    Where both signs are allowed, depth weights favour a body that is too deep inside a halo of
    the other sign. If the halo's side of the bounds is the narrower, it costs more in proportion,
    which prices volume in place of mass. Failing that, the depth weights are softened.
    """
    room = np.minimum([np.median(upper), np.median(-lower)], 1e100)
    if not room.all():
        return np.ones(2), 1.0
    norms = np.sqrt(np.einsum("ij,ij->i", columns, columns))
    likeness = columns @ np.sign(data) / np.where(norms > 0, norms, 1.0)
    halo = int(likeness.max() >= -likeness.min())
    factors = np.ones(2)
    factors[halo] = np.clip(room[1 - halo] / room[halo], 1.0, 5.0)
    return factors, 1 - 0.3 / factors[halo]


def _costs(
    term: Any, cells: Support, squared_norms: Array, surveys: list[Any], guard: tuple[Array, float]
) -> Array:
    """The term's weights, with depth weights that suit the kernel unless the user gave some."""
    keys = set(term.weights_keys) - {"irls"}
    built_in = term.has_own_depth_weights if term is cells else not keys & {"depth", "sensitivity"}
    costs = np.ones((2, cells.depths.size))
    if built_in:
        keys.discard("depth")
        exponent, height = cells.depth_exponent, station_height(cells, surveys)
        if exponent is None:
            costs *= guard[0][:, None]
            exponent = guard[1] * depth_exponent(cells, squared_norms, height)
        costs *= (cells.depths + height) ** (-2 * exponent)
    for key in sorted(keys):
        costs = costs * term.get_weights(key)
    return costs


def _product(kernel: NDArray[Any], vector: Array) -> Array:
    """In double precision, without a double-precision copy of the kernel."""
    return np.einsum("ij,j->i", kernel, vector, dtype=float)


def _linearize(
    simulation: Any, start: Array, lower: Array, upper: Array
) -> tuple[NDArray[Any], Array]:
    """The sensitivity of a simulation that proves linear, and its data for the starting model."""
    room = np.where(upper - start >= start - lower, upper, lower) - start
    room = np.where(np.isfinite(room), room, np.sign(room) * max(1.0, abs(start).max()))
    # Two steps of different shapes: along one ray, an amplitude would pass for linear.
    share = 0.5 * np.linspace(0.1, 1.0, start.size) ** 2
    first, second = share * room, share[::-1] * room
    steps = [first, second, first + second, 0 * room]
    one, other, both, base = (np.array(simulation.dpred(start + s), dtype=float) for s in steps)
    require_finite(base, "The data predicted by the starting model")
    allowed = np.linalg.norm(both - base) + 0.02 * np.linalg.norm(base)
    if not np.linalg.norm(both - one - other + base) <= 1e-4 * allowed:
        raise InputError(
            f"LPInversion needs data that are linear in the model, and those of "
            f"{type(simulation).__name__} with its mapping are not. Use DataSpaceStep."
        )
    try:
        kernel = simulation.getJ(start)
    except (AttributeError, NotImplementedError):
        kernel = None
    if sp.issparse(kernel):
        kernel = kernel.toarray()
    # SimPEG's IP simulations leave the scale of apparent chargeability out of getJ.
    if not isinstance(kernel, np.ndarray) or not (
        np.linalg.norm(_product(kernel, first) - one + base) <= 1e-3 * allowed
    ):
        fields = simulation.fields(start)
        kernel = np.empty((base.size, start.size))
        for row, unit in zip(kernel, np.eye(base.size), strict=True):
            row[:] = simulation.Jtvec(start, unit, f=fields)
    require_finite(_product(kernel, np.ones(start.size)), "The sensitivity of each datum")
    return np.ascontiguousarray(kernel), base
