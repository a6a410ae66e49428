"""The inversion of a sounding in one call."""

import dataclasses
import inspect
import math
import time
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from discretize import TensorMesh
from simpeg import maps

from ..._checks import require_positive
from ..._errors import ConvergenceWarning, InputError
from ..._numerics.gaussian_noise import robust_deviation
from ..._typing import Array
from ...data_misfit import HuberDataMisfit
from ...regularization import Roughness
from .._inversion.stages import SectionInversion
from .._result import ErrorModel, Fit
from .._survey.weighting import Notes, check_error, name_readings, weigh_resistances
from .layers import MOST_LAYERS, Fixed, equivalence, fit_layers
from .problem import CurveProblem, minimize
from .result import Layers, SoundingResult
from .simulation import LayerSimulation, SoundingLayout
from .sounding import Sounding, segment_steps

_FEWEST_SPACINGS = 4
# All chosen. The smooth model has this many layers to a decade of depth, between these shares of
# the least and the greatest AB/2.
_PER_DECADE, _DEPTHS = 10, (0.2, 0.6)
# The search ends at this factor beyond the apparent resistivities, and at thicknesses of these
# shares of the least and the greatest AB/2.
_CONTRAST, _THICKNESSES = 100.0, (0.05, 2.0)
_OUTLIER, _MOST_OUTLIERS = 4.0, 0.15  # in standard deviations, and as a share of the readings
_LARGE_STEP = 1.3  # the shift between segments from which the user is warned


def invert_sounding(
    sounding: Sounding,
    *,
    layers: int | None = None,
    fixed: Fixed | None = None,
    segment_shifts: bool = True,
    error: tuple[float, float] | None = None,
    keep_outliers: bool = False,
    robust_data: bool = False,
    blocky: bool = False,
    order: int = 1,
    bounds: tuple[float, float] | None = None,
    chifact: float = 1.0,
    max_iterations: int = 30,
) -> SoundingResult:
    """Invert a sounding for a smooth model and for a few layers with their equivalence ranges.

    Parameters
    ----------
    sounding : Sounding
    layers : int, optional
        How many, with the half-space. By default the fewest that the data require.
    fixed : dict, optional
        Known values of the few layers, which count from 1, such as
        ``{("thickness", 1): 4.5, ("resistivity", 3): 800}``. It needs `layers`.
    segment_shifts : bool, optional
        Where one AB was read with two MN, fit a factor between the two segments of the curve.
    error, keep_outliers, robust_data, chifact : optional
        As for :func:`invert`. Without `error`, the errors are the sounding's, or else 3 %.
    blocky, order, max_iterations : optional
        As for :func:`invert`. They apply to the smooth model.
    bounds : (lower, upper), optional
        On resistivity, in ohm-m.

    Returns
    -------
    SoundingResult

    Warns
    -----
    ConvergenceWarning
        If a model misses the target.
    InputWarning
        For readings that were set aside, and for large shifts.

    Examples
    --------
    >>> ab2 = [1, 2, 4, 8, 16, 32, 64]
    >>> sounding = Sounding.from_spacings(ab2, [99.8, 98.6, 90.1, 58.1, 19.5, 10.6, 10.1])
    >>> invert_sounding(sounding).layered.depth.round()
    array([4.])
    """
    started, settings = time.perf_counter(), dict(locals())
    del settings["sounding"]
    _check(sounding, settings)
    notes, fixed = Notes(sounding.notes), dict(fixed or {})
    settings["fixed"] = [[*key, value] for key, value in fixed.items()]
    steps, pairs = segment_steps(sounding)
    layout = SoundingLayout(sounding, steps if segment_shifts else steps[:, :0])
    problem, aside, errors = _weighed(sounding, layout, settings, notes)
    ends = np.array([sounding.ab2.min(), sounding.ab2.max()]) * _DEPTHS
    count = max(math.ceil(_PER_DECADE * math.log10(ends[1] / ends[0])), MOST_LAYERS)
    thickness = np.diff(np.geomspace(ends[0], ends[1], count + 1), prepend=0)
    if not keep_outliers:
        is_outlier = _outliers(problem, thickness)
        if is_outlier.any():
            named = name_readings(sounding, is_outlier)
            notes.warn(f"{named} do not fit any curve of horizontal layers, and were set aside.")
        aside |= dict.fromkeys(np.flatnonzero(is_outlier).tolist(), "outlier")
        problem = dataclasses.replace(problem, rows=problem.rows[~is_outlier[problem.rows]])
    if layers and 2 * layers - 1 - len(fixed) + problem.n_steps > len(problem.rows):
        raise InputError(f"{len(problem.rows)} readings are too few for {layers} layers.")
    values, log_steps, _, excess = _close_fit(problem, thickness)
    _tell_of_steps(pairs, np.exp(log_steps), notes)

    def finished(fit: Fit, simulation: LayerSimulation, model: Array) -> dict[str, Any]:
        whole = _of_all(fit, problem, simulation.fields(model))
        whole = dataclasses.replace(whole, set_aside=aside, error_model=errors)
        return {"fit": whole, "shifts": simulation.shifts(model)}

    model, fit, simulation = _smooth(problem, thickness, log_steps, settings)
    smooth = Layers(
        resistivity=np.exp(model), thickness=thickness, **finished(fit, simulation, model)
    )
    trials = fit_layers(problem, (values, thickness, log_steps), layers, fixed, excess)
    best, (ranges, extremes) = trials[0], equivalence(trials)
    parts = slice(best.n_layers), slice(best.n_layers, 2 * best.n_layers - 1)
    layered = Layers(
        resistivity=np.exp(best.model[parts[0]]),
        thickness=np.exp(best.model[parts[1]]),
        ranges=ranges,
        equivalents=tuple((m[parts[0]], m[parts[1]]) for m in np.exp(extremes)),
        **finished(_fit_of(best, chifact), best.misfit.simulation, best.model),
    )
    for name, fit in (("smooth model", smooth.fit), (f"{best.n_layers} layer(s)", layered.fit)):
        if not fit.converged:
            message = f"The {name} missed the target, at {fit.history[-1]:.3g} per datum"
            warnings.warn(f"{message}: {fit.stop_reason}.", ConvergenceWarning, stacklevel=2)
    return SoundingResult(
        sounding=sounding,
        smooth=smooth,
        layered=layered,
        notes=tuple(notes),
        settings=settings,
        seconds=time.perf_counter() - started,
    )


def invert_as_sounding(invert: Callable[..., Any], given: Mapping[str, Any]) -> Any:
    """Pass on the arguments of a call of `invert`. Those that only a section has are refused."""
    taken, options = inspect.signature(invert_sounding).parameters, {}
    for name, parameter in inspect.signature(invert).parameters.items():
        value, default = given[name], parameter.default
        if name == "profile" or (type(value) is type(default) and value == default):
            continue
        if name in taken:
            options[name] = value
        elif name == "method" and value == "robust":
            options |= {"robust_data": True, "blocky": True}
        else:
            raise InputError(f"This {name} is not for a sounding; see invert_sounding.")
    return invert_sounding(given["profile"], **options)


def _check(sounding: Sounding, given: Mapping[str, Any]) -> None:
    if not isinstance(sounding, Sounding):
        raise InputError(
            "sounding must be a Sounding, from io.read_dcip or Sounding.from_spacings, not a "
            f"{type(sounding).__name__}."
        )
    if (count := len(np.unique(sounding.ab2[sounding.resistance > 0]))) < _FEWEST_SPACINGS:
        raise InputError(
            f"A sounding needs positive readings at {_FEWEST_SPACINGS} values of AB/2, not {count}."
        )
    check_error(given["error"], "error")
    require_positive(given["chifact"], "chifact")
    layers, steps, bounds = given["layers"], given["max_iterations"], given["bounds"]
    if not isinstance(steps, int | np.integer) or steps < 1:
        raise InputError(f"max_iterations must be a whole number from 1, not {steps!r}.")
    is_count = isinstance(layers, int | np.integer) and 1 <= layers <= MOST_LAYERS
    if layers is not None and not is_count:
        raise InputError(f"layers must be a whole number from 1 to {MOST_LAYERS}, not {layers!r}.")
    if bounds is not None and not (np.shape(bounds) == (2,) and 0 <= bounds[0] < bounds[1]):
        raise InputError(f"bounds must be a lower and a higher resistivity, not {bounds!r}.")
    if given["fixed"] and not layers:
        raise InputError("A fixed value needs the number of layers: give --layers (layers=).")
    names = [("resistivity", k + 1) for k in range(layers or 0)]
    names += [("thickness", k) for k in range(1, layers or 0)]
    for key, value in dict(given["fixed"] or {}).items():
        if key not in names:
            raise InputError(
                f"{key!r} cannot be fixed. There is the resistivity of layers 1 to {layers}, and "
                "the thickness of all but the last."
            )
        require_positive(value, f"The fixed {key[0]} of layer {key[1]}")
        if key[0] == "resistivity" and bounds is not None and not bounds[0] <= value <= bounds[1]:
            raise InputError(
                f"Layer {key[1]} is fixed at {value:g} ohm-m, which is outside the bounds."
            )


def _weighed(
    sounding: Sounding, layout: SoundingLayout, given: Mapping[str, Any], notes: Notes
) -> tuple[CurveProblem, dict[int, str], ErrorModel]:
    """The problem, the readings that cannot be fitted, and where the errors come from."""
    factors = layout.factors
    readings = weigh_resistances(sounding, factors, given["error"], "auto", notes)[0]
    observed, errors = readings.values * factors, readings.errors * factors
    description = readings.why + ", so 3 % was assumed" * (readings.source == "assumed") + "."
    notes.tell(description)
    rows = np.flatnonzero(observed > 0)
    percent = float(100 * np.median(errors[rows] / observed[rows]))
    lower, upper = observed[rows].min() / _CONTRAST, observed.max() * _CONTRAST
    if given["bounds"] is not None:
        low, high = given["bounds"]
        lower, upper = low or min(lower, high / _CONTRAST), min(high, max(upper, low * _CONTRAST))
    thinnest, thickest = np.array([sounding.ab2.min(), sounding.ab2.max()]) * _THICKNESSES
    robust = bool(given["robust_data"])
    return (
        CurveProblem(layout, observed, errors, rows, robust, (lower, upper), (thinnest, thickest)),
        dict.fromkeys(np.flatnonzero(observed <= 0).tolist(), "not positive"),
        ErrorModel(source=readings.source, description=description, percent=percent),
    )


def _close_fit(problem: CurveProblem, thickness: Array) -> tuple[Array, Array, Array, float]:
    """Thin layers that are free enough to follow any curve of level ground.

    Gives their log resistivities, the log steps between segments, the residuals, and the variance
    of the noise over the stated one, if that is above 1. Occam's inversion cannot find the steps,
    since it would spend them on making the model smoother.
    """
    n = len(thickness) + 1
    misfit = problem.misfit(n, thickness)
    level = np.log(np.median(problem.observed[problem.rows]))
    start = np.r_[np.full(n, level), np.zeros(problem.n_steps)]
    mapping = maps.Projection(len(start), slice(n))
    roughness = Roughness(TensorMesh([np.ones(n)]), reference_model=start, mapping=mapping)
    model = minimize(misfit, roughness, start, problem.bounds(n, 0))[0]
    residuals, slopes = misfit.residuals_at(model, None)
    J = slopes[:, None] * misfit.simulation.getJ(model)
    fitted = np.trace(J @ np.linalg.pinv(J.T @ J + roughness.deriv2(model).toarray() / 2) @ J.T)
    return model[:n], model[n:], residuals, max(misfit(model) / max(len(J) - fitted, 1), 1.0)


def _outliers(problem: CurveProblem, thickness: Array) -> Any:
    """The readings that a close, robust fit misses by far more than it misses the others."""
    misses = np.abs(_close_fit(dataclasses.replace(problem, robust=True), thickness)[2])
    worst = np.argsort(-misses)[: int(_MOST_OUTLIERS * len(misses))]
    scatter = max(robust_deviation(misses), 1.0)
    chosen = problem.rows[worst[misses[worst] > _OUTLIER * scatter]]
    return np.isin(np.arange(len(problem.observed)), chosen)


def _tell_of_steps(pairs: Array, factors: Array, notes: Notes) -> None:
    if not len(factors):
        return
    steps = ", ".join(
        f"{factor:.2f} from MN/2 = {longer:g} to {shorter:g} m"
        for (shorter, longer), factor in zip(pairs, factors, strict=True)
    )
    note = (
        f"The curve shifts by a factor of {steps}. The models fit the segment with the longest MN."
    )
    if np.abs(np.log(factors)).max() > math.log(_LARGE_STEP):
        whole = np.exp(np.ptp(np.r_[0, np.cumsum(np.log(factors))]))
        notes.warn(
            f"{note} Such shifts mean that the ground is not horizontally layered, and that all "
            f"resistivities may be off by a factor of up to {whole:.2g}, beyond their ranges."
        )
    else:
        notes.tell(note)


def _smooth(
    problem: CurveProblem, thickness: Array, log_steps: Array, given: Mapping[str, Any]
) -> tuple[Array, Fit, LayerSimulation]:
    n, rows = len(thickness) + 1, problem.rows
    same = {name: given[name] for name in ("order", "blocky", "chifact", "max_iterations")}
    occam = SectionInversion(
        mesh=TensorMesh([np.ones(n)]),
        robust_data=problem.robust,
        horizontal_weight=1.0,
        faults=[],
        **same,
    )
    simulation = LayerSimulation(problem.layout, rows, n, thickness, log_steps)
    observed, errors = problem.observed[rows], problem.errors[rows]
    roughness = occam.roughness(np.log(np.median(observed)), 1.0)
    bounds = np.log(problem.resistivity_limits)
    model, fit = occam.run(
        "sounding", simulation, observed, errors, roughness, bounds=bounds, logarithmic=True
    )
    if occam.stages.interrupt:
        raise occam.stages.interrupt
    return model, fit, simulation


def _fit_of(trial: Any, chifact: float) -> Fit:
    """The fit of a few layers to the readings that took part."""
    misfit, size = trial.misfit, trial.misfit.nD
    huber = HuberDataMisfit(misfit.data, misfit.simulation, logarithmic=True, reject_outliers=False)
    is_robust = isinstance(misfit, HuberDataMisfit)
    # Layers do not aim at the target but at the least misfit, which noise moves by this much.
    fits = bool(trial.value <= chifact * (size + 2 * math.sqrt(2 * size)))
    missed = "the ground may not consist of these horizontal layers, or the errors may be too small"
    return Fit(
        observed=misfit.data.dobs,
        predicted=misfit.simulation.dpred(trial.model),
        standard_deviation=misfit.data.standard_deviation,
        unit="ohm-m",
        weights=huber.data_weights(trial.model) if is_robust else np.ones(size),
        robust_misfit=huber(trial.model) / size,
        history=tuple(trial.history),
        converged=fits,
        stop_reason="the least misfit is within the noise" if fits else missed,
    )


def _of_all(fit: Fit, problem: CurveProblem, predicted: Array) -> Fit:
    """A fit of some rows as one of all. As on a line, the others get errors of their own size."""
    weights, errors = np.zeros(len(predicted)), np.abs(predicted - problem.observed)
    weights[problem.rows], errors[problem.rows] = fit.weights, problem.errors[problem.rows]
    return dataclasses.replace(
        fit,
        observed=problem.observed,
        predicted=predicted,
        standard_deviation=np.maximum(errors, problem.errors),
        weights=weights,
        unit="ohm-m",
    )
