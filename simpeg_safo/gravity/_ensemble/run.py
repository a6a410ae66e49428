"""An ensemble from its arguments to its figures: here on all cores or on Dask, and resumable."""

import secrets
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from ..._checkpoint import State, prefixed, section
from ..._errors import ConvergenceWarning, InputError, InputWarning
from ..._log import Progress, without_progress
from ..._numerics.threads import n_threads, serial_blas, thread_map
from ..._parallel import parallel_map
from ...optimization._internal import whole_number
from .._methods.interface import Outcome, Setup
from .._result import Result
from .basins import BasinPlan
from .cells import CellGeometry, Member
from .plan import Plan
from .summary import with_figures
from .variants import BodyPlan

_ENOUGH = 20  # with fewer members, a 10th percentile rests on the two most extreme
_BATCH = 4  # members in one Dask task, which has to carry the kernel
_POOR_FIT = 2.0  # the members' median misfit, over that of the result or over 1


class Ensemble:
    """The members for one call of `invert`. It takes its saved part before the method resumes."""

    def __init__(self, setup: Setup, size: int, contrast_range: Any) -> None:
        self._size, self._range = size, _checked_range(contrast_range, setup)
        self._checkpoint = checkpoint = setup.checkpoint
        self._saved = section(checkpoint.latest or {}, "ensemble")
        fresh = self._saved.get("seed", secrets.randbits(32))
        self._seed = whole_number(setup.random_seed, "random_seed", 0, fresh)
        if self._saved.get("alone"):
            checkpoint.latest = None  # the method had kept nothing
        self._variants: list[State] = _numbered(self._saved, "variant")
        self._members = [Member(**state) for state in _numbered(self._saved, "member")]

    def add_to(self, result: Result, outcome: Outcome, options: dict[str, Any]) -> Result:
        """The result with probabilities, percentiles and holes.

        On Ctrl-C the exception's ``result`` has those of the members so far.
        """
        start, cells = time.perf_counter(), CellGeometry(result.mesh, result.active_cells)
        seed: Any = outcome.details.get("random_seed", self._seed)  # the binary method has its own
        own, setup = self._checkpoint.latest, outcome.setup
        assert setup is not None
        state = own or {"model": outcome.model, "history": outcome.history}

        def keep() -> None:
            parts = {"seed": seed, "alone": own is None}
            for number, variant in enumerate(self._variants):
                parts |= prefixed(f"variant{number}", variant)
            for number, member in enumerate(self._members):
                parts |= prefixed(f"member{number}", vars(member))
            self._checkpoint.update(state | prefixed("ensemble", parts))

        def figures(plan: Plan) -> Result:
            whole = with_figures(result, cells, self._members, plan.logged, setup.hard_cells)
            whole.details.update(random_seed=seed, contrast_range=self._range)
            return replace(whole, seconds=result.seconds + time.perf_counter() - start)

        plan = None
        try:
            with without_progress():
                kind = BodyPlan if result.basement is None else BasinPlan
                plan = kind(outcome, cells, self._size, seed, self._range, options)
            self._run(plan, setup, keep)
        except KeyboardInterrupt as interrupt:
            keep()
            self._checkpoint.flush()
            vars(interrupt).pop("outcome", None)
            reason = f"interrupted after {len(self._members)} of {self._size} members"
            so_far = figures(plan) if plan and len(self._members) > 1 else result
            vars(interrupt)["result"] = replace(so_far, converged=False, stop_reason=reason)
            raise
        whole = figures(plan)
        self._report(whole)
        return whole

    def _run(self, plan: Plan, setup: Setup, keep: Callable[[], None]) -> None:
        with Progress("Variant", plan.count) as progress:
            while len(self._variants) < plan.count:
                with without_progress():
                    self._variants.append(plan.variant(len(self._variants)))
                keep()
                progress.step("fits" if self._variants[-1]["fits"] else "does not fit the data")
        draw, is_remote = plan.drawer(self._variants), setup.kernel == "distributed"
        client = None if is_remote else setup.client
        with Progress("Member", self._size) as progress:
            while rest := range(len(self._members), self._size):
                if client is not None:
                    count = sum(client.nthreads().values()) or 1
                    wave = rest[: _BATCH * count]
                    size = -(-len(wave) // count)
                    tasks = [wave[n : n + size] for n in range(0, len(wave), size)]
                    drawn = [*chain(*parallel_map(partial(_each, draw), tasks, client))]
                elif plan.uses_threads and not is_remote:
                    with serial_blas():
                        drawn = thread_map(draw, rest[: 2 * n_threads()])
                else:
                    drawn = [draw(rest[0])]
                self._members += drawn
                keep()
                for member in drawn:
                    progress.step(f"misfit/N = {member.misfit:.3g}")

    def _report(self, result: Result) -> None:
        """Note what the ranges assume, and warn where they cannot be trusted."""
        contrast = "the contrast that was given (--contrast-range lets it vary)"
        if self._range is not None:
            contrast = "a contrast from {:g} to {:g} g/cm3".format(*self._range)
            if misfits := sum(not variant["fits"] for variant in self._variants):
                _warn(
                    f"{misfits} of {len(self._variants)} contrasts tried within the contrast "
                    "range cannot fit the data. They were left out, unless none of the contrasts "
                    "fits.",
                    InputWarning,
                )
        result.notes.append(
            f"The probabilities and ranges come from {self._size} models that fit the data. They "
            f"assume a uniform host, independent errors, and {contrast}."
        )
        if result.basement is not None:
            result.notes.append(
                "The true uncertainty of a basin is probably larger than these ranges. On "
                "synthetic basins the 80 % range held the true depth in only about 60 % of the "
                "places."
            )
        if self._size < _ENOUGH:
            result.notes.append(
                f"With so few models the ranges are only approximate. Use --ensemble {2 * _ENOUGH}."
            )
        low, high = result.details["excess_mass_interval"]
        if not low <= result.excess_mass <= high and self._size >= _ENOUGH:
            result.notes.append(
                "The model's own excess mass lies outside the 80 % range. It is the simplest "
                "model that fits, while the ensemble also allows less regular bodies and other "
                "regionals."
            )
        misfit = result.details["ensemble_misfit"]
        if not result.converged:
            result.notes.append(
                "The target misfit was missed, so the ensemble assumed errors as large as the "
                "residuals. If the residuals are not random, the ranges are too narrow."
            )
        elif misfit > _POOR_FIT * max(1.0, result.chi2_per_datum):
            _warn(
                f"The members of the ensemble fit the data poorly (misfit/N = {misfit:.3g}): sharp "
                "bodies of one contrast do not explain them well. Treat the ranges as rough.",
                ConvergenceWarning,
            )


def _checked_range(given: Any, setup: Setup) -> tuple[float, float] | None:
    if given is None:
        return None
    try:
        low, high = sorted(map(float, () if isinstance(given, str) else given))
    except (TypeError, ValueError):
        raise InputError(f"contrast_range must be two contrasts in g/cm3, not {given!r}.") from None
    if not 0 < low * high < np.inf:
        raise InputError(
            f"The contrast range must be finite, of one sign and without zero, not {low:g} to "
            f"{high:g} g/cm3."
        )
    room = (setup.upper if low > 0 else setup.lower) - setup.reference_model
    if not (np.sign(low) * room[~setup.hard_cells] > 0).any():
        raise InputError(
            f"The contrast range, {low:g} to {high:g} g/cm3, has a sign that the bounds forbid."
        )
    return low, high


def _numbered(state: State, name: str) -> list[State]:
    parts: list[State] = []
    while part := section(state, f"{name}{len(parts)}"):
        parts.append(part)
    return parts


def _each(draw: Callable[[int], Member], numbers: range) -> list[Member]:
    return [*map(draw, numbers)]


def _warn(message: str, category: type[Warning]) -> None:
    warnings.warn(message, category, stacklevel=2)
