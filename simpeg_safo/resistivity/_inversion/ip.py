"""The IP stage of `invert`, by any of three methods."""

import dataclasses
import functools
from typing import Any

import numpy as np
from simpeg import maps

from ..._errors import InputError
from ..._typing import Array
from .._forward.ip import Simulation2DIP
from .._result import Fit, Result
from .._survey.profile import Profile
from .._survey.weighting import Notes, ip_errors, name_readings
from .stages import SectionInversion, dc_simulation, shared_options

# The fraction that one of each unit stands for; only nominal for times, phases and PFE.
_FRACTIONS = {"V/V": 1.0, "mV/V": 1e-3, "ms": 1e-3, "mrad": 1e-3, "PFE": 1e-2, "%": 1e-2}
_MOST_CHARGEABLE = 0.99


def invert_ip(problem: Any, result: Result, notes: Notes) -> Result:
    """The result of the resistivity stage, with the chargeability in the unit of the data."""
    profile, fraction = problem.profile, problem.fraction or 1.0
    if problem.fraction and profile.ip_unit not in ("V/V", "mV/V", "%"):
        notes.tell(
            f"An IP value of 1 {profile.ip_unit or '(unit unknown)'} was taken as a chargeability "
            f"of {fraction:g} V/V."
        )
    used = ~np.isnan(profile.ip) & (result.dc.weights > 0)
    if not profile.ip[used].any():
        notes.warn("The IP data are all zero or missing, and were not inverted.")
        return result
    if not used.all():
        notes.tell(
            f"{name_readings(~used)} have no IP value or were set aside, and take no part in the "
            "IP inversion."
        )
    if (profile.ip < 0).any():
        notes.tell(f"{name_readings(profile.ip < 0)} have a negative IP value. They were kept.")
    errors = ip_errors(profile, used, problem.ip_error, notes)
    part = Profile(
        profile.electrodes,
        profile.abmn[used],
        profile.resistance[used],
        ip=profile.ip[used] * fraction,
        remote_b=profile.remote_b,
        remote_n=profile.remote_n,
    )
    method = IP_METHODS[problem.ip_method]
    model, fit = method(problem.inversion, part, errors[used] * fraction, result.resistivity)
    predicted, weights = np.full(profile.n_data, np.nan), 0.0 * np.abs(profile.ip)
    predicted[used], weights[used] = fit.predicted / fraction, fit.weights
    fit = dataclasses.replace(fit, observed=profile.ip, predicted=predicted, unit=profile.ip_unit)
    fit = dataclasses.replace(fit, standard_deviation=errors, weights=weights)
    return dataclasses.replace(result, chargeability=model / fraction, ip=fit)


def _level_and_scale(ip: Array) -> tuple[float, float]:
    return max(float(np.median(ip)), 0.0), float(np.median(np.abs(ip[ip != 0])))


def _by_chargeability(
    inversion: SectionInversion, part: Any, errors: Array, resistivity: Array, *, linear: bool
) -> tuple[Array, Fit]:
    simulation = Simulation2DIP(
        inversion.mesh,
        part.to_simpeg(ip=True).survey,
        rho=resistivity,
        etaMap=maps.IdentityMap(nP=len(resistivity)),
        linear=linear,
        **shared_options(part),
    )
    given = simulation, part.ip, errors, part.simpeg_order
    roughness = inversion.roughness(*_level_and_scale(part.ip))
    bounds = 0.0, np.inf if linear else _MOST_CHARGEABLE
    return inversion.run("IP", *given, roughness, bounds=bounds, logarithmic=False)


def _by_second_resistivity(
    inversion: SectionInversion, part: Any, errors: Array, resistivity: Array
) -> tuple[Array, Fit]:
    first, order, (level, scale) = np.log(resistivity), part.simpeg_order, _level_and_scale(part.ip)
    simulation = dc_simulation(part, part.to_simpeg().survey, inversion.mesh)
    primary = simulation.dpred(first)[np.argsort(order)]
    second, fit = inversion.run(
        "IP",
        simulation,
        primary / (1 - part.ip),
        np.abs(primary) * errors / (1 - part.ip) ** 2,
        order,
        inversion.roughness(first - np.log1p(-level), scale),
        bounds=(first, first - np.log1p(-_MOST_CHARGEABLE)),
        logarithmic=False,
    )
    fit = dataclasses.replace(fit, predicted=1 - primary / fit.predicted)
    return np.abs(np.expm1(first - second)), fit


IP_METHODS: dict[str, Any] = {
    "linear": functools.partial(_by_chargeability, linear=True),
    "two-inversions": _by_second_resistivity,
    "nonlinear": functools.partial(_by_chargeability, linear=False),
}


def ip_fraction(profile: Profile) -> float:
    """What one unit of the IP data is as a fraction, for the methods that are not linear."""
    assert profile.ip is not None
    values = np.nan_to_num(profile.ip)
    fraction = _FRACTIONS.get(profile.ip_unit, 1.0 if np.abs(values).max() < 1 else 1e-3)
    too_large = values * fraction >= _MOST_CHARGEABLE
    if too_large.any():
        raise InputError(
            f"{name_readings(too_large)} have an apparent chargeability of {_MOST_CHARGEABLE} V/V "
            "or more, which only the linear IP method can take."
        )
    return fraction
