"""The IP stage of `invert`, by any of three methods."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray
from simpeg import maps

from ..._errors import InputError
from ..._typing import Array
from .._forward.ip import Simulation2DIP
from .._forward.selection import SelectedReadings
from .._forward3d.ip import Simulation3DIP
from .._result import Fit, Result
from .._survey.measurements import Measurements
from .._survey.weighting import Notes, WeightedReadings, name_readings, weigh_ip
from .account import account_for
from .large import CompressedIP
from .merging import MergedReadings
from .review import Verdict
from .rounds import Round
from .stages import PLAIN, dc_simulation, shared_options

Solved = tuple[MergedReadings, Round, Array]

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
            f"{name_readings(profile, ~used)} have no IP value or were set aside, and take no part "
            "in the IP inversion."
        )
    if (negative := profile.ip < 0).any():
        notes.tell(
            f"{name_readings(profile, negative)} have a negative IP value, which is allowed."
        )
    part = profile.select(used)
    readings = weigh_ip(part, problem.ip_error, problem.error_source, notes)
    stage = _IPStage(problem, part, result.resistivity)
    data, last, predicted = IP_METHODS[problem.ip_method](stage, readings)
    fit = account_for(data, last, predicted, raise_errors=problem.raises_errors, notes=notes)
    return dataclasses.replace(result, chargeability=last.model, ip=_of_all(fit, profile, used))


def _of_all(fit: Fit, profile: Any, used: NDArray[np.bool_]) -> Fit:
    """A fit of the `used` readings as one of the whole profile."""
    rows, model = np.flatnonzero(used), fit.error_model
    predicted, errors = np.full((2, profile.n_data), np.nan)
    predicted[used], errors[used] = fit.predicted, fit.standard_deviation
    weights = 0.0 * np.abs(profile.ip)
    weights[used] = fit.weights
    reasons = dict.fromkeys(np.flatnonzero(weights == 0).tolist(), "resistance set aside")
    if model is not None and model.pairs is not None:
        model = dataclasses.replace(model, pairs=rows[model.pairs])
    return dataclasses.replace(
        fit,
        observed=profile.ip,
        predicted=predicted,
        standard_deviation=errors,
        weights=weights,
        unit=profile.ip_unit,
        set_aside=reasons | {int(rows[row]): why for row, why in fit.set_aside.items()},
        error_model=model,
    )


class _IPStage:
    """The three methods. Each gives the merged readings, its last round and every prediction."""

    def __init__(self, problem: Any, part: Measurements, resistivity: Array) -> None:
        self._problem, self._part, self._resistivity = problem, part, resistivity
        self._back = np.argsort(part.simpeg_order)

    def _simulation(self, *, linear: bool) -> Any:
        kind = Simulation3DIP if self._problem.mesh.dim == 3 else Simulation2DIP
        return kind(
            self._problem.mesh,
            self._part.to_simpeg(ip=True).survey,
            rho=self._resistivity,
            etaMap=maps.IdentityMap(nP=len(self._resistivity)),
            linear=linear,
            **shared_options(self._part),
        )

    def _of_resistances(self) -> Any:
        simulation = dc_simulation(self._part, self._part.to_simpeg().survey, self._problem.mesh)
        return self._problem.for_steps(simulation, self._part)

    def linear(self, readings: WeightedReadings) -> Solved:
        if self._problem.compresses:
            simulation: Any = CompressedIP(self._of_resistances(), np.log(self._resistivity))
        else:
            simulation = self._simulation(linear=True)
        roughness = self._problem.inversion.roughness(*_level_and_scale(readings.values))
        data, last = self._problem.fit(readings, simulation, roughness, (0.0, np.inf))
        return data, last, simulation.dpred(last.model)[self._back]

    def nonlinear(self, readings: WeightedReadings) -> Solved:
        simulation = self._simulation(linear=False)

        def run(inversion: Any, name: str, rows: Any, ip: Array, errors: Array) -> Any:
            given = SelectedReadings(simulation, rows), ip, errors
            roughness = inversion.roughness(*_level_and_scale(ip))
            bounds = 0.0, _MOST_CHARGEABLE
            eta, fit = inversion.run(name, *given, roughness, bounds=bounds, logarithmic=False)
            return eta, fit, simulation.dpred(eta)

        return self._in_fractions(readings, run)

    def two_inversions(self, readings: WeightedReadings) -> Solved:
        simulation, first = self._of_resistances(), np.log(self._resistivity)
        primary = simulation.dpred(first)

        def run(inversion: Any, name: str, rows: Any, ip: Array, errors: Array) -> Any:
            level, scale = _level_and_scale(ip)
            second, fit = inversion.run(
                name,
                SelectedReadings(simulation, rows),
                primary[rows] / (1 - ip),
                np.abs(primary[rows]) * errors / (1 - ip) ** 2,
                inversion.roughness(first - np.log1p(-level), scale),
                bounds=(first, first - np.log1p(-_MOST_CHARGEABLE)),
                logarithmic=False,
            )
            return np.abs(np.expm1(first - second)), fit, 1 - primary / simulation.dpred(second)

        return self._in_fractions(readings, run)

    def _in_fractions(self, readings: WeightedReadings, run: Any) -> Solved:
        """Run a method that is not linear, on the readings as the linear one has judged them."""
        problem, inversion, name = self._problem, self._problem.inversion, "IP"
        if inversion.stages.cleaning == PLAIN:
            data = MergedReadings(readings, self._part.simpeg_order, merge=False)
            verdict = Verdict(data.errors, data.faults != "", np.zeros(0, dtype=np.int64))
        else:
            data, last, predicted = self.linear(readings)
            if inversion.stages.interrupt:
                return data, last, predicted
            verdict, name = last.verdict, f"IP ({problem.ip_method})"
        kept, fraction = ~verdict.outliers, problem.fraction
        given = data.rows[kept], fraction * data.values[kept], fraction * verdict.errors[kept]
        eta, fit, predicted = run(inversion, name, *given)
        return data, Round(eta / fraction, fit, verdict), predicted[self._back] / fraction


def _level_and_scale(ip: Array) -> tuple[float, float]:
    return max(float(np.median(ip)), 0.0), float(np.median(np.abs(ip[ip != 0])))


IP_METHODS: dict[str, Any] = {
    "linear": _IPStage.linear,
    "two-inversions": _IPStage.two_inversions,
    "nonlinear": _IPStage.nonlinear,
}


def ip_fraction(profile: Measurements) -> float:
    """What one unit of the IP data is as a fraction, for the methods that are not linear."""
    assert profile.ip is not None
    values = np.nan_to_num(profile.ip)
    fraction = _FRACTIONS.get(profile.ip_unit, 1.0 if np.abs(values).max() < 1 else 1e-3)
    too_large = values * fraction >= _MOST_CHARGEABLE
    if too_large.any():
        raise InputError(
            f"{name_readings(profile, too_large)} have an apparent chargeability of "
            f"{_MOST_CHARGEABLE} V/V or more, which only the linear IP method can take."
        )
    return fraction
