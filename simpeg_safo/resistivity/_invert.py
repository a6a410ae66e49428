"""The one-call recipe, assembled from the public parts."""

import dataclasses
import time
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.path import Path
from numpy.typing import ArrayLike, NDArray
from simpeg import Data, inverse_problem, inversion, maps, optimization

from .._checks import cell_mask, check_bounds, per_cell, require, require_finite, require_positive
from .._errors import ConvergenceWarning, InputError
from .._log import logger, quiet_simpeg
from ..data_misfit import HuberDataMisfit, LogDataMisfit, _ResidualMisfit
from ..directives._occam import Occam
from ..regularization._roughness import Roughness
from ._ip import Simulation2DIP
from ._layout import make_layout
from ._mesh import mesh_for_layout
from ._profile import Profile
from ._readings import Notes, Readings, check_error, ip_errors, name_readings, prepare_readings
from ._result import Fit, Result
from ._simulation import Simulation2D

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

METHODS = ("occam", "robust")
IP_METHODS = ("linear", "two-inversions", "nonlinear")

# The step between neighbours, as a share of the model's value, from which the norm is blocky.
_BLOCKY = 0.03
# The fraction that one of each unit stands for; only nominal for times, phases and PFE.
_FRACTIONS = {"V/V": 1.0, "mV/V": 1e-3, "ms": 1e-3, "mrad": 1e-3, "PFE": 1e-2, "%": 1e-2}
_MOST_CHARGEABLE = 0.99


def invert(
    profile: Profile,
    method: str = "occam",
    *,
    error: tuple[float, float] | None = None,
    ip_error: tuple[float, float] | None = None,
    ip_method: str | None = "linear",
    robust_data: bool | None = None,
    blocky: bool | None = None,
    mesh: Any = None,
    order: int = 1,
    horizontal_weight: float = 1.0,
    reference: ArrayLike | None = None,
    reference_weights: ArrayLike = 1e-4,
    faults: Iterable[ArrayLike] = (),
    fixed_regions: Iterable[tuple[ArrayLike, float]] = (),
    bounds: tuple[ArrayLike, ArrayLike] | None = None,
    chifact: float = 1.0,
    max_iterations: int = 30,
) -> Result:
    """Invert a line for resistivity and, if it has IP data, for chargeability.

    Parameters
    ----------
    profile : Profile
        From :func:`simpeg_safo.io.read_dcip` or :meth:`Profile.from_simpeg`.
    method : {"occam", "robust"}, optional
        The smoothest model in least squares; or a Huber misfit with a blocky model.
    error, ip_error : (percent, floor), optional
        Standard deviations in place of the profile's. The floors are in apparent ohm-m and in
        the IP unit. Data without errors get 3 %; IP data get 5 % plus a floor, which is 5 % of
        their median or the noise that their negative values imply.
    ip_method : {"linear", "two-inversions", "nonlinear"} or None, optional
        None leaves the IP data alone.
    robust_data, blocky : bool, optional
        Switch either half of the robust method on or off by itself.
    mesh : (mesh, core) or mesh, optional
        As :func:`make_mesh` returns it. Needed for any option with one value a cell.
    order, horizontal_weight, reference_weights, faults : optional
        As for :class:`~simpeg_safo.regularization.Roughness`.
    reference : float or (n_cells,) array, optional
        The reference and starting model in ohm-m, whose own edges cost no roughness. By default
        the median apparent resistivity.
    fixed_regions : list of (polygon, ohm-m), optional
        Cells whose centres lie in a polygon of (x, elevation) points keep its resistivity.
    bounds : (lower, upper), optional
        In ohm-m.
    chifact : float, optional
        The target for chi-squared per datum.
    max_iterations : int, optional

    Returns
    -------
    Result

    Warns
    -----
    ConvergenceWarning
        If the target is missed. The result then is the smooth model at which the run ended.
    InputWarning
        For readings that were changed or set aside.
    """
    started = time.perf_counter()
    if not isinstance(profile, Profile):
        raise InputError(
            "profile must be a Profile, from io.read_dcip or Profile.from_simpeg, not a "
            f"{type(profile).__name__}."
        )
    for name, value, choices in (("method", method, METHODS), ("ip_method", ip_method, IP_METHODS)):
        if value not in choices and (name, value) != ("ip_method", None):
            raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}.")
    check_error(error, "error")
    check_error(ip_error, "ip_error")
    require_positive(chifact, "chifact")
    if not isinstance(max_iterations, int | np.integer) or max_iterations < 1:
        raise InputError(f"max_iterations must be a whole number from 1, not {max_iterations!r}.")
    if profile.ip is None:
        ip_method = None
    notes = Notes(profile.notes)
    fraction = 1.0 if ip_method in (None, "linear") else _ip_fraction(profile, notes)

    survey = profile.to_simpeg().survey
    mesh, core = _mesh_and_core(profile, survey, mesh)
    recipe = _Recipe(
        mesh=mesh,
        robust_data=method == "robust" if robust_data is None else robust_data,
        blocky=method == "robust" if blocky is None else blocky,
        order=order,
        horizontal_weight=horizontal_weight,
        faults=[np.asarray(fault, dtype=float) for fault in faults],
        chifact=chifact,
        max_iterations=int(max_iterations),
    )
    lower, upper = _log_bounds(bounds, mesh.n_cells)
    fixed = _fixed_cells(mesh, fixed_regions, lower, upper)
    is_fixed = ~np.isnan(fixed)
    simulation = _dc_simulation(profile, survey, mesh)
    order_of_data = profile.simpeg_order
    factors = simulation.geometric_factors[np.argsort(order_of_data)]
    readings = prepare_readings(profile, factors, error, notes)
    start = per_cell(
        readings.typical if reference is None else reference, mesh.n_cells, "reference"
    )
    require_positive(start, "reference")
    start = np.log(start) if reference is not None else np.clip(np.log(start), lower, upper)
    logger.info(
        "Inverting %d data from %d electrodes for %d cells",
        profile.n_data,
        len(profile.electrodes),
        mesh.n_cells,
    )
    model, dc = recipe.run(
        "resistivity",
        simulation,
        readings.resistance,
        readings.errors,
        order_of_data,
        recipe.roughness(start, 1.0, reference_weights),
        bounds=(np.where(is_fixed, fixed, lower), np.where(is_fixed, fixed, upper)),
        logarithmic=True,
    )
    chargeability = ip = None
    if ip_method is not None:
        simulation._forget()
        chargeability, ip = _invert_ip(
            profile, readings, model, recipe, ip_method, fraction, ip_error, notes
        )
    dc = dataclasses.replace(
        dc,
        observed=dc.observed * readings.factors,
        predicted=dc.predicted * readings.factors,
        standard_deviation=dc.standard_deviation * np.abs(readings.factors),
        weights=dc.weights * ~readings.set_aside,
        unit="ohm-m",
    )
    settings = {name: value for name, value in vars(recipe).items() if name != "mesh"}
    settings["faults"] = [fault.tolist() for fault in recipe.faults]
    return Result(
        profile=profile,
        method=method,
        mesh=mesh,
        core=core,
        resistivity=np.exp(model),
        chargeability=chargeability,
        dc=dc,
        ip=ip,
        simulation=simulation,
        notes=tuple(notes),
        settings=settings | {"error": error, "ip_error": ip_error, "ip_method": ip_method},
        seconds=time.perf_counter() - started,
    )


@dataclasses.dataclass(frozen=True)
class _Recipe:
    """The settings that the resistivity and the IP inversion share."""

    mesh: Any
    robust_data: bool
    blocky: bool
    order: int
    horizontal_weight: float
    faults: Sequence[Array]
    chifact: float
    max_iterations: int

    def roughness(self, reference: ArrayLike, scale: float, weights: ArrayLike = 1e-4) -> Roughness:
        """The regularization of a model that varies by about `scale`."""
        return Roughness(
            self.mesh,
            reference_model=reference,
            order=self.order,
            blocky=_BLOCKY * scale if self.blocky else None,
            horizontal_weight=self.horizontal_weight,
            reference_weights=weights,
            reference_model_in_smooth=True,
            faults=self.faults,
        )

    def run(
        self,
        what: str,
        simulation: Any,
        observed: Array,
        errors: Array,
        order: NDArray[np.int64],
        roughness: Roughness,
        *,
        bounds: tuple[Any, Any],
        logarithmic: bool,
    ) -> tuple[Array, Fit]:
        """One SimPEG inversion. `order` takes the data into that of the survey."""
        data = Data(simulation.survey, dobs=observed[order], standard_deviation=errors[order])
        huber = HuberDataMisfit(data, simulation, logarithmic=logarithmic)
        squares = (LogDataMisfit if logarithmic else _ResidualMisfit)(data, simulation)
        occam = Occam(chifact=self.chifact)
        occam._label = f"{what[0].upper()}{what[1:]} step"
        with quiet_simpeg(), warnings.catch_warnings():
            # Given again below, with the name of the data.
            warnings.simplefilter("ignore", ConvergenceWarning)
            optimizer = optimization.ProjectedGNCG(
                maxIter=self.max_iterations,
                lower=bounds[0],
                upper=bounds[1],
                cg_rtol=1e-3,
                cg_atol=0.0,
            )
            problem = inverse_problem.BaseInvProblem(
                huber if self.robust_data else squares, roughness, optimizer, init_bfgs=False
            )
            model = inversion.BaseInversion(problem, [occam]).run(roughness.reference_model.copy())
        if not occam.converged:
            warnings.warn(
                f"The {what} data missed their target, at a misfit of {occam.history[-1]:.3g} per "
                f"datum: {occam.stop_reason}.",
                ConvergenceWarning,
                stacklevel=3,
            )
        f, back = simulation.fields(model), np.argsort(order)
        weights = huber.data_weights(model, f)[back] if self.robust_data else np.ones(len(order))
        return model, Fit(
            observed=observed,
            predicted=simulation.dpred(model, f=f)[back],
            standard_deviation=errors,
            unit="",
            weights=weights,
            robust_misfit=huber(model, f) / len(order),
            history=tuple(occam.history),
            converged=occam.converged,
            stop_reason=occam.stop_reason,
        )


def _shared_options(profile: Profile) -> dict[str, Any]:
    remotes = {"remote_b": profile.remote_b, "remote_n": profile.remote_n}
    return {**remotes, "sensitivity_dtype": np.float32}


def _dc_simulation(profile: Profile, survey: Any, mesh: Any) -> Any:
    mapping = maps.ExpMap(nP=mesh.n_cells)
    return Simulation2D(mesh, survey, rhoMap=mapping, **_shared_options(profile))


def _invert_ip(
    profile: Profile,
    readings: Readings,
    log_resistivity: Array,
    recipe: _Recipe,
    method: str,
    fraction: float,
    error: tuple[float, float] | None,
    notes: Notes,
) -> tuple[Array | None, Fit | None]:
    """The chargeability, in the unit of the data, and its fit."""
    assert profile.ip is not None
    used = ~np.isnan(profile.ip) & ~readings.set_aside
    if not profile.ip[used].any():
        notes.warn("The IP data are all zero or missing, and were not inverted.")
        return None, None
    if not used.all():
        notes.tell(
            f"{name_readings(~used)} have no IP value or were set aside, and take no part in the "
            "IP inversion."
        )
    if (profile.ip < 0).any():
        notes.tell(f"{name_readings(profile.ip < 0)} have a negative IP value. They were kept.")
    all_errors = ip_errors(profile, used, error, notes)
    observed, errors = profile.ip[used] * fraction, all_errors[used] * fraction
    part = Profile(
        profile.electrodes,
        profile.abmn[used],
        readings.resistance[used],
        ip=observed,
        remote_b=profile.remote_b,
        remote_n=profile.remote_n,
    )
    mesh, order = recipe.mesh, part.simpeg_order
    scale = float(np.median(np.abs(observed[observed != 0])))
    if method == "two-inversions":
        simulation = _dc_simulation(part, part.to_simpeg().survey, mesh)
        primary = simulation.dpred(log_resistivity)[np.argsort(order)]
        background = -np.log1p(-max(np.median(observed), 0.0))
        model, fit = recipe.run(
            "IP",
            simulation,
            primary / (1 - observed),
            np.abs(primary) * errors / (1 - observed) ** 2,
            order,
            recipe.roughness(log_resistivity + background, scale),
            bounds=(log_resistivity, log_resistivity - np.log1p(-_MOST_CHARGEABLE)),
            logarithmic=False,
        )
        model = np.abs(np.expm1(log_resistivity - model))
        predicted = 1 - primary / fit.predicted
    else:
        simulation = Simulation2DIP(
            mesh,
            part.to_simpeg(ip=True).survey,
            rho=np.exp(log_resistivity),
            etaMap=maps.IdentityMap(nP=mesh.n_cells),
            linear=method == "linear",
            **_shared_options(part),
        )
        model, fit = recipe.run(
            "IP",
            simulation,
            observed,
            errors,
            order,
            recipe.roughness(max(np.median(observed), 0.0), scale),
            bounds=(0.0, np.inf if method == "linear" else _MOST_CHARGEABLE),
            logarithmic=False,
        )
        predicted = fit.predicted
    all_predicted, weights = np.full(profile.n_data, np.nan), 0.0 * np.abs(profile.ip)
    all_predicted[used], weights[used] = predicted / fraction, fit.weights
    return model / fraction, dataclasses.replace(
        fit,
        observed=profile.ip,
        predicted=all_predicted,
        standard_deviation=all_errors,
        weights=weights,
        unit=profile.ip_unit,
    )


def _ip_fraction(profile: Profile, notes: Notes) -> float:
    """What one unit of the IP data is as a fraction, for the methods that are not linear."""
    assert profile.ip is not None
    values = np.nan_to_num(profile.ip)
    fraction = _FRACTIONS.get(profile.ip_unit, 1.0 if np.abs(values).max() < 1 else 1e-3)
    if profile.ip_unit not in ("V/V", "mV/V", "%"):
        notes.tell(
            f"An IP value of 1 {profile.ip_unit or '(unit unknown)'} was taken as a chargeability "
            f"of {fraction:g} V/V."
        )
    too_large = values * fraction >= _MOST_CHARGEABLE
    if too_large.any():
        raise InputError(
            f"{name_readings(too_large)} have an apparent chargeability of {_MOST_CHARGEABLE} V/V "
            "or more, which only the linear IP method can take."
        )
    return fraction


def _mesh_and_core(profile: Profile, survey: Any, given: Any) -> tuple[Any, Mask]:
    if given is None:
        layout = make_layout(survey, profile.remote_b, profile.remote_n)
        return mesh_for_layout(layout, profile.topography)
    if isinstance(given, tuple):
        return given[0], cell_mask(given[1], given[0].n_cells, "core", default=True)
    return given, np.ones(given.n_cells, dtype=bool)


def _log_bounds(bounds: tuple[ArrayLike, ArrayLike] | None, size: int) -> tuple[Array, Array]:
    if bounds is None:
        bounds = (0.0, np.inf)
    if len(bounds) != 2:
        raise InputError("bounds must be (lower, upper), in ohm-m.")
    lower, upper = check_bounds(0.0 if bounds[0] is None else bounds[0], bounds[1], size)
    require(lower >= 0, lower, "The lower bound", "zero or more")
    require(upper > 0, upper, "The upper bound", "positive")
    with np.errstate(divide="ignore"):
        return np.log(lower), np.log(upper)


def _fixed_cells(
    mesh: Any, regions: Iterable[tuple[ArrayLike, float]], lower: Array, upper: Array
) -> Array:
    """The log resistivity of the cells in fixed regions, and NaN elsewhere."""
    fixed = np.full(mesh.n_cells, np.nan)
    for number, (polygon, resistivity) in enumerate(regions, start=1):
        points = np.asarray(polygon, dtype=float)
        if points.ndim != 2 or points.shape[1] != 2 or len(points) < 3:
            raise InputError(f"Fixed region {number} needs three or more (x, elevation) points.")
        require_finite(points, f"The points of fixed region {number}")
        require_positive(resistivity, f"The resistivity of fixed region {number}")
        inside = Path(points).contains_points(mesh.cell_centers)
        if not inside.any():
            raise InputError(
                f"Fixed region {number} holds no cell centre. Its points are x and elevation."
            )
        fixed[inside] = np.log(resistivity)
        if ((fixed < lower) | (fixed > upper)).any():
            raise InputError(f"Fixed region {number}, at {resistivity:g} ohm-m, is out of bounds.")
    return fixed
