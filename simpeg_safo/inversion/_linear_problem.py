"""What a linear program takes from a SimPEG ``BaseInvProblem``, checked and as plain arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from simpeg import optimization
from simpeg.data_misfit import L2DataMisfit
from simpeg.regularization import AmplitudeSmallness, Smallness

from .._checks import check_bounds, check_hard_values, require_finite, require_positive
from .._errors import InputError
from .._memory import require_memory
from .._numerics.threads import batches
from .._problem.depth_decay import depth_weights
from .._problem.diagonal_weights import parameters
from .._problem.jacobian import Jacobian
from .._problem.misfits import DataSet, check_misfits, data_sets, flatten
from .._typing import Array, Mask
from ..regularization import Compactness
from ..regularization._internal import Support

# Tuned on the slab, the dike and the lens: the most that a halo's cost is raised by, and the share
# of the depth exponent that is given up where it is not raised at all.
_DEAREST_HALO, _SOFTENING = 5.0, 0.3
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
    a rise and for a fall. `sets` numbers each datum's misfit, and `importance` holds the roots of
    the misfits' multipliers. `n_properties` counts the regularization's terms.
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
    sets: NDArray[np.intp]
    importance: Array
    n_properties: int

    def model(self, departure: Array) -> Array:
        """The model of all active cells."""
        model = self.anchor.copy()
        model[self.free] += departure
        return model


@dataclass(frozen=True)
class _Property:
    """A term of the regularization, its cells' geometry, and its `index` into the model."""

    multiplier: float
    term: Any
    cells: Support
    index: NDArray[np.intp]


def check_parts(inv_prob: Any) -> None:
    """Refuse the parts that a linear program cannot honour."""
    if not isinstance(inv_prob.opt, _CONTINUOUS_OPTIMIZERS):
        raise InputError(
            f"LPInversion does not support {type(inv_prob.opt).__name__}. It takes only the "
            "bounds from the optimizer: use ProjectedGNCG(lower=..., upper=...)."
        )
    for _, misfit in flatten(inv_prob.dmisfit):
        if not isinstance(misfit, L2DataMisfit):
            raise InputError(
                f"LPInversion needs L2DataMisfit, not {type(misfit).__name__}. It is robust by "
                "itself, and takes only the data and their weights from the misfit."
            )
    terms = [term for _, term in flatten(inv_prob.reg)]
    plain = [isinstance(t, Smallness) and not isinstance(t, AmplitudeSmallness) for t in terms]
    if not terms or not all(plain):
        names = " + ".join(type(term).__name__ for term in terms) or "empty"
        raise InputError(
            f"LPInversion does not support this regularization ({names}). It takes terms that "
            "treat each cell by itself: use one Compactness or Smallness for each property or "
            "component."
        )
    if any(isinstance(term, Support) and len(term.group) > 1 for term in terms):
        raise InputError("LPInversion does not support a shared support. Use DataSpaceStep.")


def _properties(regularization: Any, start: Array) -> list[_Property]:
    """The terms, which must share out the model among them."""
    found = []
    for multiplier, term in flatten(regularization):
        mesh, expected = term.regularization_mesh, term.mapping.shape[1]
        if start.shape != (mesh.nC if expected == "*" else expected,):
            raise InputError(
                f"m0 has shape {start.shape}, but the regularization expects {expected} values, "
                f"for {mesh.nC} active cells."
            )
        try:
            index = np.arange(start.size)[parameters(term, start)[0]]
        except InputError:
            index = np.arange(0)
        ramp = np.linspace(0.0, 1.0, start.size)
        if index.size != mesh.nC or not np.array_equal(term.mapping * ramp, ramp[index]):
            raise InputError(
                "LPInversion does not support the regularization's "
                f"{type(term.mapping).__name__}: each term must pick one value of the model for "
                "each active cell, as Wires do. For properties or components that share a "
                "support, use DataSpaceStep."
            )
        cells = term if isinstance(term, Support) else Compactness(mesh).objfcts[0]
        found.append(_Property(multiplier, term, cells, index))
    counts = np.bincount(np.concatenate([each.index for each in found]), minlength=start.size)
    if (counts != 1).any():
        raise InputError(
            f"LPInversion does not support this regularization: {counts[counts != 1][0]} of its "
            f"terms hold parameter m[{np.argmax(counts != 1)}]. Use one term for each property."
        )
    return found


def read_problem(
    inv_prob: Any, start: Array, min_depth: float | None, max_depth: float | None
) -> LinearProblem:
    """Check everything that is quick to check, and only then form the kernel."""
    check_misfits(inv_prob.dmisfit)
    sets, properties = data_sets(inv_prob), _properties(inv_prob.reg, start)
    reference, depths, volumes, tops = np.zeros((4, start.size))
    hard = np.zeros(start.size, dtype=bool)
    for each in properties:
        cells, own, index = each.cells, each.term.reference_model, each.index
        mesh = cells.regularization_mesh.mesh
        heights = mesh.h_gridded[cells.active, -1] if hasattr(mesh, "h_gridded") else 0.0
        reference[index], hard[index] = (start if own is None else own)[index], cells.hard_cells
        depths[index], tops[index] = cells.depths, cells.depths - heights / 2
        volumes[index] = cells.regularization_mesh.vol
    require_finite(reference, "The reference model")
    least, most = (getattr(inv_prob.opt, name, None) for name in ("lower", "upper"))
    lower, upper = check_bounds(least, most, start.size)
    check_hard_values(hard, reference, lower, upper)
    anchor = np.where(hard, reference, _snapped(reference, lower, upper))
    free = _within(depths, min_depth, max_depth) & ~hard & (lower < upper)
    if not free.any():
        raise InputError("No cell is free to change: check the bounds, hard cells and depths.")

    weights = np.concatenate([_data_weights(each.misfit) for each in sets])
    require_memory(
        8.0 * weights.size * (start.size + 1.5 * free.sum()) + 100.0 * weights.size**2,
        f"A linear program of {weights.size:,} data and {start.size:,} cells",
        "Use larger cells, fewer stations or a smaller range of depths, or the compact method.",
    )
    start = np.clip(start, lower, upper)
    columns, data = np.empty((free.sum(), weights.size)), np.empty(weights.size)
    numbers, rows = np.flatnonzero(free), list[Array]()
    for each_set in sets:
        misfit, part = each_set.misfit, each_set.rows
        kernel, predicted = _linearize(misfit.simulation, start, lower, upper)
        data[part] = misfit.data.dobs - predicted - _product(kernel, anchor - start)
        for some in batches(len(columns), 512):
            columns[some, part] = np.take(kernel, numbers[some], axis=1).T * weights[part]
        rows.extend(kernel)
    data *= weights

    lower, upper, costs = (lower - anchor)[free], (upper - anchor)[free], np.ones((2, start.size))
    for each in properties:
        mine = np.isin(numbers, each.index) if properties[1:] else slice(None)
        guard = _halo_guard(columns[mine], data, lower[mine], upper[mine])
        costs[:, each.index] = _costs(each, sets, rows.__getitem__, guard)
        if properties[1:]:
            # Properties differ in unit, so each is measured by its effect on the data.
            effects = np.linalg.norm(columns[mine], axis=1) / costs[0, numbers[mine]]
            costs[:, each.index] *= each.multiplier * (effects.max(initial=0.0) or 1.0)
    require_positive(np.where(free, costs[0], 1.0), "The regularization's weights")
    importance = np.sqrt([each_set.multiplier for each_set in sets])
    return LinearProblem(
        columns,
        data,
        anchor,
        volumes,
        free,
        lower,
        upper,
        costs[:, free] / costs[:, free].max(),
        tops[free],
        np.repeat(np.arange(len(sets)), [each_set.size for each_set in sets]),
        importance / importance.max(),
        len(properties),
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
        raise InputError("LPInversion does not support correlated errors: W must be diagonal.")
    require_positive(weights.diagonal(), "The data weights (1 / standard deviation)")
    return weights.diagonal()


def _halo_guard(columns: Array, data: Array, lower: Array, upper: Array) -> tuple[Array, float]:
    """Factors on the costs of a rise and of a fall, and a factor on the depth exponent.

    Where both signs are allowed, depth weights favour a body that is too deep inside a halo of
    the other sign. If the halo's side of the bounds is the narrower, it costs more in proportion,
    which penalises volume in place of mass. Failing that, the depth weights are weakened.
    """
    if not len(columns):
        return np.ones(2), 1.0
    room = np.minimum([np.median(upper), np.median(-lower)], 1e100)
    if not room.all():
        return np.ones(2), 1.0
    norms = np.sqrt(np.einsum("ij,ij->i", columns, columns))
    likeness = columns @ np.sign(data) / np.where(norms > 0, norms, 1.0)
    halo = int(likeness.max() >= -likeness.min())
    factors = np.ones(2)
    factors[halo] = np.clip(room[1 - halo] / room[halo], 1.0, _DEAREST_HALO)
    return factors, 1 - _SOFTENING / factors[halo]


def _costs(
    of: _Property, sets: list[DataSet], row: Callable[[int], Array], guard: tuple[Array, float]
) -> Array:
    """The term's weights, with depth weights that suit the kernel unless the user gave some."""
    term, cells = of.term, of.cells
    keys = set(term.weights_keys) - {"irls"}
    built_in = term.has_own_depth_weights if term is cells else not keys & {"depth", "sensitivity"}
    costs = np.ones((2, cells.depths.size))
    if built_in:
        keys.discard("depth")
        if cells.depth_exponent is None:
            costs *= guard[0][:, None]
        costs *= depth_weights(cells, sets, lambda datum: row(datum)[of.index], guard[1])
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
    kernel = Jacobian(simulation, start, simulation.fields(start)).dense()
    require_finite(_product(kernel, np.ones(start.size)), "The sensitivity of each datum")
    return np.ascontiguousarray(kernel), base
