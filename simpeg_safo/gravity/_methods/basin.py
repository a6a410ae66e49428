"""The basin method, assembled from the public parts."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from discretize import TensorMesh
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter
from simpeg import Data, data_misfit, inverse_problem, inversion, optimization

from ..._errors import ConvergenceWarning, InputError
from ..._log import report_outcome
from ..._mesh import axis_nodes, cell_depths
from ..._numerics.field_processing.trend import polynomial_basis
from ..._typing import Array
from ...directives import Occam
from ...regularization import Roughness
from .._basin import findings
from .._basin.basement import basement_under
from .._basin.columns import CellsInColumns, ground_points, outline_columns
from .._basin.gradients import equivalent_gz, regional_gradients, some_data
from .._basin.holes import checked_holes, within_holes
from .._basin.law import ContrastLaw
from .._basin.outcrop import UNEVENNESS, BottIteration
from .._basin.simulation import SimulationBasin
from .._forward.dense import survey_rows
from .._search.regional import describe_regional
from .._search.search import with_simulation
from .interface import Outcome, Setup

# Where the contrast has faded to this share of its peak, the data no longer see the basement.
_FADED = 0.02
# Contrasts may pass the bounds by this much, in g/cm3, as those of a rounded table do.
_ROUNDING = 1e-3
# The best fit to data that cannot be fitted ripples. This many times its misfit calms it, on the
# public Godavari and Hartousov profiles with errors that are too small.
_EASING = 2.0
# Relief costs less where the data see it less: its weight halves at this share of the greatest
# depth, and is then raised to this power. Tuned on the tuning set of benchmarks/gravity/basin.py.
_HALVING_DEPTH, _WEIGHT_POWER = 0.25, 1.5


def run_basin(
    setup: Setup,
    *,
    contrast: Any = None,
    contrast_decay: float = 0.0,
    drilled_depths: ArrayLike | None = None,
    shape: str = "blocky",
) -> Outcome:
    """The flattest basement that fits, by `SimulationBasin` under `Occam` and `Roughness`."""
    if shape not in ("blocky", "round"):
        raise InputError(f"The shape of a basin must be blocky or round, not {shape!r}.")
    if contrast is None:
        contrast = contrast_of_bounds(setup)
    law = ContrastLaw(contrast, contrast_decay)
    _check(setup, law)
    stations, components = survey_rows(setup.data.survey)
    used = np.delete(np.arange(setup.data.nD), setup.outliers)
    used = used[np.argsort(components[used], kind="stable")]
    of_gz, is_gz = used[components[used] == "gz"], components == "gz"
    notes, unevenness = [], is_gz * UNEVENNESS * np.ptp(setup.data.dobs[of_gz] if of_gz.size else 0)
    if setup.error == "auto" and (setup.data.standard_deviation < unevenness).any():
        deviations = np.maximum(setup.data.standard_deviation, unevenness)
        data = Data(setup.data.survey, dobs=setup.data.dobs, standard_deviation=deviations)
        setup = replace(setup, data=data)
        least = unevenness.max()
        notes += [
            f"The errors are taken to be at least {least:.2g} mGal, because real fill is never "
            "uniform."
        ]
    mesh, active, data = setup.mesh, setup.active_cells, setup.data
    known, known_field = _known_bodies(setup)
    anomaly = data.dobs - known_field
    columns = outline_columns(mesh, stations)
    ground = setup.topography
    if ground is None:
        ground = ground_points(mesh, active, columns, stations)
    simulate = partial(
        SimulationBasin,
        columns,
        contrast=contrast,
        contrast_decay=contrast_decay,
        topography=ground,
    )
    everywhere = simulate(data.survey)
    cells = CellsInColumns(mesh, active, columns, everywhere.ground)
    floor = np.minimum(everywhere.ground - axis_nodes(mesh)[-1][0], law.depth_of_fading(_FADED))
    floor = floor.clip(0, setup.max_depth)
    holes = checked_holes(drilled_depths, setup.frame, columns, floor)
    limits = _limits_of_hard_cells(setup, cells, floor)

    # The outcrop and a first basement are found from gz. Gradients give it, but for a level.
    gz = some_data(data, of_gz if of_gz.size else used, anomaly)
    gz, asked = (gz, setup.regional) if of_gz.size else (equivalent_gz(simulate, gz), 0)
    rough = BottIteration(simulate(gz.survey), law, gz, limits)
    envelope = rough.run(asked, holes)
    # Noise would spread a film of fill over the padding, whose mass is far from small.
    limits = limits[0], np.where(rough.bare_padding(envelope), *limits)
    regional, degree = np.zeros(data.nD), envelope.degree if of_gz.size else None
    if degree is not None:
        basis = polynomial_basis(stations[:, :2], degree)
        regional = basis @ np.linalg.lstsq(basis[of_gz], -law.sign * envelope.values, rcond=None)[0]
        regional = regional_gradients(stations, components, regional)
    fitted = some_data(data, used, anomaly - regional)
    simulation = simulate(fitted.survey)
    weights = _depth_weights(columns, rough.depth, law)
    outcome = _flattest(
        fitted, simulation, within_holes(limits, holes, columns), rough.depth, weights, shape
    )
    depth = outcome.model

    basement = basement_under(stations, columns, depth, everywhere.ground, holes)
    model, fill = cells.filled(depth, law)
    model, hard = model + known, setup.hard_cells
    model[hard] = setup.reference_model[hard]
    findings.warn_of_floor(basement, basement_under(stations, columns, floor, floor, holes).depth)
    findings.warn_of_ridge(basement, envelope)
    field = everywhere.dpred(depth)
    if degree is not None:
        findings.warn_of_curvature(stations[is_gz], regional[is_gz], field[is_gz])
    findings.warn_of_holes(holes, columns, rough.depth, law)
    details = findings.describe(basement, columns, law, envelope)
    kind = {None: "none", 0: "level", 1: "plane"}.get(degree, "polynomial")
    described = describe_regional(regional, data.survey, mesh.dim, kind, degree)
    details["regional"] = described | {"removed": False}
    notes += findings.assumptions(basement, envelope, asked)
    return replace(
        outcome,
        model=model,
        details=details,
        cell_values={"fill": fill},
        predicted=field + known_field + regional,
        regional=regional,
        notes=notes,
        setup=setup,
        basement=basement,
    )


def _known_bodies(setup: Setup) -> tuple[Array, Array]:
    """The reference model outside drilled cells, and its field. The fill is added to it."""
    known = np.where(_drilled_cells(setup), 0.0, setup.reference_model)
    if not known.any():
        return known, np.zeros(setup.data.nD)
    simulation = with_simulation(setup, explicit=False).simulation
    return known, np.asarray(simulation.dpred(known), dtype=float)


def _drilled_cells(setup: Setup) -> Array:
    """The cells that are held, but not because they lie below the maximum depth."""
    hard = setup.hard_cells | (setup.lower == setup.upper)
    if setup.max_depth is not None:
        hard &= cell_depths(setup.mesh, setup.active_cells) < setup.max_depth
    return hard


def _flattest(
    data: Data,
    simulation: SimulationBasin,
    limits: tuple[Array, Array],
    start: Array,
    weights: Array,
    shape: str,
) -> Outcome:
    """The depths of least relief that fit the data, or that fit as well as is sensible."""
    columns = simulation.mesh
    # Steps steeper than the flank of an even basin of this depth may be faults.
    flank = 2 * max(start.max(), 1.0) / columns.n_cells ** (1 / columns.dim)
    norm: dict[str, Any] = {"blocky": flank} if shape == "blocky" else {"order": 2}

    def run(chifact: float) -> Outcome:
        problem = inverse_problem.BaseInvProblem(
            data_misfit.L2DataMisfit(data=data, simulation=simulation),
            Roughness(columns, reference_model=0.0, weights={"depth": weights}, **norm),
            optimization.ProjectedGNCG(maxIter=30, lower=limits[0], upper=limits[1], cg_rtol=1e-2),
            init_bfgs=False,
        )
        step = Occam(chifact=chifact)
        step.supervise(label="basement")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            depth = inversion.BaseInversion(problem, [step]).run(start)
        return Outcome(depth, step.converged, step.stop_reason, step.history)

    # No basement can fit the noise of the stations on the outcrop. So the target allows for one
    # standard deviation of chi-squared, or the deep part would ripple to make up for them.
    best = run(1 + np.sqrt(2 / data.nD))
    if best.converged:
        return best
    # Against its floor the basement cannot ripple, and a smoother one would only be too shallow.
    if ((best.model >= limits[1]) & (limits[1] > limits[0])).any():
        report_outcome(
            False,
            "the basement has reached the greatest depth allowed (misfit/N = "
            f"{best.history[-1]:.4g})",
        )
        return replace(best, stop_reason="the basement has reached the greatest depth allowed")
    components = survey_rows(data.survey)[1]
    ranges = sum((components == c) * np.ptp(data.dobs[components == c]) for c in set(components))
    uneven = UNEVENNESS * ranges / data.standard_deviation
    eased = run(max(_EASING * best.history[-1], float(np.mean(uneven**2))))
    reason = (
        f"no basement fits better than misfit/N = {best.history[-1]:.3g}, so a smoother one with "
        f"{eased.history[-1]:.3g} is given; the errors or the contrast may be too small, or the "
        "basement's density may vary"
    )
    report_outcome(False, reason)
    return Outcome(eased.model, False, reason, best.history + eased.history[1:])


def _depth_weights(columns: TensorMesh, rough: Array, law: ContrastLaw) -> Array:
    """Without these, the noise is fitted where the fill is thin and the deepest part is cut off."""
    depth = gaussian_filter(rough.reshape(columns.shape_cells[::-1]), 2, mode="nearest").ravel()
    contrast = abs(law(depth))
    seen = np.maximum(contrast / contrast.max(), _FADED)
    return (seen / (1 + depth / (_HALVING_DEPTH * max(depth.max(), 1.0)))) ** _WEIGHT_POWER


def contrast_of_bounds(setup: Setup) -> float:
    """The bound of greater size; of two equal ones the lower, since most fills are light."""
    contrast = float(max(setup.lower.min(), setup.upper.max(), key=abs))
    if not np.isfinite(contrast):
        raise InputError("The basin method takes its contrast from the bounds: give finite ones.")
    return contrast


def _check(setup: Setup, law: ContrastLaw) -> None:
    if setup.min_depth:
        raise InputError("A basin's fill starts at the ground, so it takes no minimum depth.")
    if (setup.lower > 0).any() or (setup.upper < 0).any():
        raise InputError("The bounds of a basin must include zero, the basement's own contrast.")
    low, high = setup.lower.min(), setup.upper.max()
    values = law(cell_depths(setup.mesh, setup.active_cells))
    if (outside := (values < low - _ROUNDING) | (values > high + _ROUNDING)).any():
        raise InputError(
            f"The contrast reaches {max(values[outside], key=abs):.4g} g/cm3, outside the bounds "
            f"{low:g} to {high:g}. Widen the bounds, or check the contrast's sign and unit."
        )


def _limits_of_hard_cells(setup: Setup, cells: CellsInColumns, floor: Array) -> tuple[Array, Array]:
    """A hard cell with a contrast lies in the fill, and one without lies in the basement."""
    hard, is_fill = _drilled_cells(setup), setup.reference_model != 0
    least, most = cells.limits(hard & is_fill, hard & ~is_fill)
    if (least > most).any():
        raise InputError(
            "A drill hole or hard cell has a contrast below a cell with none. In a basin the fill "
            "is unbroken from the ground down to the basement."
        )
    return np.minimum(least, floor), np.minimum(most, floor)
