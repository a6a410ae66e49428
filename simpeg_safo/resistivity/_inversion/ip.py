"""The IP stage of `invert`, by any of three methods."""

import dataclasses

import numpy as np
from simpeg import maps

from ..._errors import InputError
from ..._typing import Array
from .._forward.ip import Simulation2DIP
from .._result import Fit
from .._survey.profile import Profile
from .._survey.weighting import Notes, WeightedReadings, ip_errors, name_readings
from .stages import SectionInversion, dc_simulation, shared_options

# The fraction that one of each unit stands for; only nominal for times, phases and PFE.
_FRACTIONS = {"V/V": 1.0, "mV/V": 1e-3, "ms": 1e-3, "mrad": 1e-3, "PFE": 1e-2, "%": 1e-2}
_MOST_CHARGEABLE = 0.99


def invert_ip(
    profile: Profile,
    readings: WeightedReadings,
    log_resistivity: Array,
    fitter: SectionInversion,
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
    mesh, order = fitter.mesh, part.simpeg_order
    scale = float(np.median(np.abs(observed[observed != 0])))
    if method == "two-inversions":
        simulation = dc_simulation(part, part.to_simpeg().survey, mesh)
        primary = simulation.dpred(log_resistivity)[np.argsort(order)]
        background = -np.log1p(-max(np.median(observed), 0.0))
        model, fit = fitter.run(
            "IP",
            simulation,
            primary / (1 - observed),
            np.abs(primary) * errors / (1 - observed) ** 2,
            order,
            fitter.roughness(log_resistivity + background, scale),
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
            **shared_options(part),
        )
        model, fit = fitter.run(
            "IP",
            simulation,
            observed,
            errors,
            order,
            fitter.roughness(max(np.median(observed), 0.0), scale),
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


def ip_fraction(profile: Profile, notes: Notes) -> float:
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
