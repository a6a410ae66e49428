"""Fit one kind of data in rounds: invert, judge the readings by the model, and go on from there.

A clean line with errors of its own takes one round, and gets what plain least squares gives.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._log import logger
from ..._typing import Array
from .._forward.selection import SelectedReadings
from .._result import Fit
from .merging import MergedReadings
from .review import Reviewer, Verdict
from .stages import SectionInversion

# With fewer data than this, cross-validation settles neither the noise nor an outlier.
_FEWEST_DATA = 30
_MOST_ROUNDS = 6
# The linearisation errs by under a tenth of the misfit of its model (on the public lines). So a
# model that misfits by less than this many errors is good enough to find those errors by.
_NEAR = 6.0
# The first look overstates the noise, by up to about this factor where contrasts are moderate.
_FIRST_LOOK_EXCESS = 3.0
# In default errors: 20 % of a resistance.
_VERY_NOISY = 20 / 3
# Errors that change by less than this, as the RMS of their logarithm, call for no further round.
_SETTLED = 0.2
# Estimated errors that no model reaches are raised if the misfit is within what the estimate can
# be off by, or if they stay under the default. IP has no such limit, as the estimate does not know
# that chargeability is positive.
_MOST_RAISE, _MARGIN = 1.5, 1.1
# A round towards estimated errors creeps if, from this step on, two steps together leave this share
# of the misfit. What it then fits takes extreme contrasts between single cells.
_PATIENCE, _CREEPING = 5, 0.6
# A round that has fewer steps left than this starts afresh, with the full number.
_FEWEST_STEPS = 5


@dataclasses.dataclass(frozen=True, eq=False)
class Round:
    """A model, its fit to the data that were kept, and the verdict that it rests on."""

    model: Array
    fit: Fit
    verdict: Verdict


class Rounds:
    """The inversion of `data` under `roughness` and `bounds`. `simulation` gives all readings."""

    def __init__(
        self,
        inversion: SectionInversion,
        data: MergedReadings,
        simulation: Any,
        roughness: Any,
        bounds: Any,
    ) -> None:
        self._inversion, self._data, self._simulation = inversion, data, simulation
        self._roughness, self._bounds = roughness, bounds
        self._is_ip = data.readings.is_ip
        self._name, self._count = "IP" if self._is_ip else "resistivity", 0
        self._selected: SelectedReadings | None = None

    def run(self, *, keep_outliers: bool, may_estimate: bool) -> Round:
        """The last round. After Ctrl-C, which the stages record, the best one so far."""
        data, stages = self._data, self._inversion.stages
        verdict = Verdict(data.errors, data.faults != "", np.zeros(0, dtype=np.int64))
        if keep_outliers and not may_estimate:
            # Readings that cannot be fitted stay in, with next to no weight.
            return self._invert(dataclasses.replace(verdict, outliers=verdict.outliers & False))
        if np.sum(~verdict.outliers) < _FEWEST_DATA:
            return self._invert(verdict)
        reviewer = Reviewer(data, self._simulation, self._roughness, keep_outliers=keep_outliers)
        unknown = may_estimate and data.source == "assumed"
        verdict = dataclasses.replace(verdict, is_estimate=unknown)
        # A 3D step is dear, so errors that prove hard to reach are reviewed at once.
        is_tentative = may_estimate and data.readings.survey.kind == "survey"
        start = np.clip(self._roughness.reference_model, *self._bounds)

        def review(model: Array, verdict: Verdict) -> Verdict:
            J = self._selected and self._selected.nearby_jacobian(model)
            options: dict[str, Any] = {"may_estimate": may_estimate, "is_broad": is_broad}
            return self._judged(reviewer.review, model, J, verdict, **options)

        is_rough = is_broad = False
        if self._is_ip:
            # The problem is linear, so it is judged once and for all.
            last, is_final = self._invert(review(start, verdict)), True
        else:
            verdict = self._judged(reviewer.first_look, start, verdict)
            # A step towards errors that are out of reach would fit the noise with wild contrasts.
            is_rough = is_tentative and not unknown and verdict.noise_ratio > _FIRST_LOOK_EXCESS
            if unknown:
                last = self._approach(verdict)
            elif is_rough:
                rough = self._judged(reviewer.rough_verdict, start, verdict, name="rough review")
                last = self._invert(rough, is_enough=_is_rough_fit)
                # If even these are hard to fit, as with misplaced electrodes, the linearised
                # problem fits the rest by contrasts that no model can have.
                is_broad = last.fit.history[-1] > _MOST_RAISE
            else:
                last = self._invert(verdict, is_enough=self._stalls if is_tentative else None)
            is_final = False
        try:
            while not (stages.interrupt or is_final or self._count >= _MOST_ROUNDS):
                is_first = self._count == 1
                verdict = review(last.model, verdict if is_first and is_rough else last.verdict)
                # The first round may have taken a flat stretch of its trade-off curve for a knee.
                gave_up = not last.fit.converged and self._steps_left(last) > 0
                may_reach = is_tentative or self._is_reachable(verdict)
                again = is_first and (unknown or is_rough or (gave_up and may_reach))
                if not again and _agree(verdict, last.verdict):
                    last = dataclasses.replace(
                        last,
                        verdict=dataclasses.replace(last.verdict, noise_ratio=verdict.noise_ratio),
                    )
                    break
                is_sound = _is_sound(last, verdict)
                creeps = functools.partial(_creeps, most=self._most_misfit(verdict))
                last = self._invert(
                    verdict, last, is_enough=creeps if verdict.is_estimate else None
                )
                has_crept = verdict.is_estimate and creeps(last.fit.history[-_PATIENCE - 1 :])
                is_final = (is_sound or is_broad) and (last.fit.converged or has_crept)
            return last if stages.interrupt else self._within_reach(last)
        except KeyboardInterrupt as interrupt:
            stages.stop(interrupt)
            fit = dataclasses.replace(last.fit, converged=False, stop_reason="interrupted")
            return dataclasses.replace(last, fit=fit)

    def _judged(
        self, judge: Callable[..., Verdict], *arguments: Any, name: str = "review", **options: Any
    ) -> Verdict:
        """A verdict, as a stage of the checkpoint."""
        stages = self._inversion.stages
        if saved := stages.begin(f"{self._name} {name} {self._count}"):
            return Verdict(**saved)
        verdict = judge(*arguments, **options)
        stages.end(vars(verdict))
        return verdict

    def _stalls(self, history: list[float]) -> bool:
        """Whether the misfit falls slowly while it is beyond what raised errors could meet."""
        return _is_slow(history) and history[-1] > _MOST_RAISE**2 * self._inversion.chifact

    def _approach(self, verdict: Verdict) -> Round:
        """A few steps, towards errors that are not yet known, to a model to find them by."""
        data = self._data
        level: Any = verdict.noise_ratio / _FIRST_LOOK_EXCESS
        if verdict.noise_ratio > _VERY_NOISY:
            # Such noise is usually that of weak voltages. With equal weights it would hide the
            # detail that the strong readings hold, which then would be taken for noise too.
            sizes = np.abs(data.values) + 1e-100
            level = level * np.minimum(np.median(sizes) / sizes, 1.0)
        errors = np.maximum(level * data.errors, data.least_errors)
        near = np.median(_NEAR * data.least_errors / errors) ** 2

        def is_enough(history: list[float]) -> bool:
            return history[-1] <= max(near, 1.0) or _is_slow(history)

        return self._invert(dataclasses.replace(verdict, errors=errors), is_enough=is_enough)

    def _within_reach(self, last: Round) -> Round:
        """The same round, or one more with estimated errors raised to what a model can reach."""
        fit, verdict = last.fit, last.verdict
        from_data = verdict.is_estimate or self._data.source in ("reciprocals", "repeats")
        if fit.converged or not from_data or self._steps_left(last) <= 0:
            return last
        if fit.history[-1] > self._most_misfit(verdict):
            return last
        factor = _MARGIN * (fit.history[-1] / self._inversion.chifact) ** 0.5
        raised = dataclasses.replace(verdict, errors=factor * verdict.errors, raised=factor)
        return self._invert(raised, last)

    def _most_misfit(self, verdict: Verdict) -> float:
        """The misfit up to which estimated errors may be raised to meet it."""
        to_default = np.median(self._data.default_errors / verdict.errors)
        factor = np.inf if self._is_ip else max(_MOST_RAISE, to_default)
        return self._inversion.chifact * (factor / _MARGIN) ** 2

    def _is_reachable(self, verdict: Verdict) -> bool:
        """Whether a review has shown that a model fits to these errors. It knew of no bounds."""
        is_free = np.isinf(self._bounds[0]).all() and np.isinf(self._bounds[1]).all()
        ample = verdict.noise_ratio**2 <= self._inversion.chifact
        return bool(is_free and (self._inversion.chifact >= 1 if verdict.is_estimate else ample))

    def _steps_left(self, last: Round) -> int:
        return self._inversion.max_iterations - last.fit.iterations

    def _invert(self, verdict: Verdict, last: Round | None = None, **options: Any) -> Round:
        """One round. It goes on from the `last`, unless the method cannot smooth a model again."""
        inversion, kept = self._inversion, ~verdict.outliers
        self._count += 1
        if last is not None:
            level = 100 * np.median(verdict.errors / (np.abs(self._data.values) + 1e-300))
            logger.info("Going on with errors of %.2g %%, without %d data", level, np.sum(~kept))
        inversion = dataclasses.replace(
            inversion, is_reachable=bool(last) and self._is_reachable(verdict)
        )
        before: tuple[float, ...] = ()
        if last and not inversion.marquardt and self._steps_left(last) >= _FEWEST_STEPS:
            inversion = dataclasses.replace(inversion, max_iterations=self._steps_left(last))
            before, options["start"] = last.fit.history[:-1], last.model
        self._selected = SelectedReadings(self._simulation, self._data.rows[kept])
        model, fit = inversion.run(
            self._name if self._count == 1 else f"{self._name} (round {self._count})",
            self._selected,
            self._data.values[kept],
            verdict.errors[kept],
            self._roughness,
            bounds=self._bounds,
            logarithmic=not self._is_ip,
            **options,
        )
        if last and before:
            # In the present errors, so that the curve shows the fit and not their changes.
            ratio = np.median(last.verdict.errors / verdict.errors) ** 2
            fit = dataclasses.replace(
                fit, history=(*(float(ratio * v) for v in before), *fit.history)
            )
        return Round(model, fit, verdict)


def _is_rough_fit(history: Sequence[float]) -> bool:
    return history[-1] <= _MOST_RAISE or _is_slow(history)


def _is_slow(history: Sequence[float]) -> bool:
    return len(history) > 2 and history[-1] > history[-2] / 2


def _creeps(history: Sequence[float], most: float) -> bool:
    is_slow = len(history) > _PATIENCE and history[-1] > _CREEPING * history[-3]
    return is_slow and _MARGIN**2 < history[-1] <= most


def _agree(new: Verdict, old: Verdict) -> bool:
    """Whether another round would give the same section."""
    change = np.log(new.errors / old.errors)[~new.outliers]
    return bool((new.outliers == old.outliers).all() and np.sqrt(np.mean(change**2)) < _SETTLED)


def _is_sound(last: Round, verdict: Verdict) -> bool:
    """Whether the model behind a verdict was near enough, and no gross error had shaped it."""
    fitted = ~last.verdict.outliers
    misses = np.abs(last.fit.predicted - last.fit.observed) / verdict.errors[fitted]
    is_near = np.sqrt(np.mean(misses[~verdict.outliers[fitted]] ** 2)) <= _NEAR
    no_new_electrode = np.isin(verdict.bad_electrodes, last.verdict.bad_electrodes).all()
    loosened = np.median(verdict.errors / last.verdict.errors)
    return bool(is_near and no_new_electrode and loosened < _FIRST_LOOK_EXCESS * _MOST_RAISE)
