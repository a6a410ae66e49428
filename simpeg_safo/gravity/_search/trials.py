"""Runs of the compact method, each with one kind of regional and one style of body."""

import contextlib
import copy
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from simpeg import Data, inversion

from ..._checkpoint import Checkpoint, State, prefixed, section
from ..._log import logger, without_progress
from ..._numerics.field_processing.nuisance import NuisanceFilter
from ..._numerics.threads import serial_blas
from ..._typing import Array
from ...directives import DataSpaceStep
from .._forward.convolution import Simulation3DConvolution
from .._methods.interface import Outcome, Setup
from .filtered import FilteredKernel, FilteredSimulation
from .layout import MassLayout
from .regional import describe_regional, regional_shapes


class BodyStyle(NamedTuple):
    """Settings of `Compactness` and the target. None leaves one at its default."""

    name: str
    depth_exponent: float | None
    blur: tuple[float, float] | None = None
    chifact: float = 1.0


@dataclass(eq=False)
class TrialRun:
    """A problem, a kind of regional and a style; after `run`, also the model that they give."""

    setup: Setup
    layout: MassLayout
    kind: str
    style: BodyStyle

    def __post_init__(self) -> None:
        setup = self.setup
        self._shapes = regional_shapes(self.kind, setup.data, setup.mesh.dim, self.layout.floor)
        self._weights = 1 / setup.data.standard_deviation
        self._weights[setup.outliers] = 0.0
        self._filter = NuisanceFilter(
            *(self._weights[:, None] * s for s in vars(self._shapes).values())
        )
        self.model, self.converged, self.stop_reason = setup.reference_model, False, "interrupted"
        self.history: list[float] = []
        self.complaints: list[Warning | str] = []
        #: How many simple shapes the model consists of; 0 for a model of free cells.
        self.n_shapes = 0

    @property
    def degrees_of_freedom(self) -> int:
        """The chi-squared that noise alone is expected to leave."""
        return max(self.setup.data.nD - self.setup.outliers.size - self._filter.n_free, 1)

    def whitened(self, values: Array) -> Array:
        """Values at the stations in standard deviations, less what the regional can take."""
        return self._filter(self._weights * values)

    def with_shapes(self, model: Array, count: int) -> "TrialRun":
        """A copy that ends in a model of so many simple shapes."""
        trial = copy.copy(self)
        vars(trial).pop("field", None)
        trial.model, trial.n_shapes = model, count
        misfit = np.sum(trial.whitened(self.setup.data.dobs - trial.field) ** 2)
        trial.history = [*self.history, float(misfit) / self.setup.data.nD]
        if misfit < self.degrees_of_freedom - np.sqrt(2 * self.degrees_of_freedom):
            trial.stop_reason = "simple shapes fit the data to below the target"
        return trial

    def run(self, checkpoint: Checkpoint) -> None:
        """Invert. Warnings are kept in `complaints`, since the trial may be thrown away."""
        setup, size = self.setup, self.setup.data.nD
        matrix_free = isinstance(setup.simulation, Simulation3DConvolution)
        if self.kind != "none" or setup.outliers.size:
            kernel = FilteredKernel(setup.simulation.G, self._weights, self._filter)
            filtered = self.whitened(setup.data.dobs)
            setup = replace(
                setup,
                data=Data(setup.data.survey, dobs=filtered, standard_deviation=np.ones(size)),
                simulation=FilteredSimulation(setup.data.survey, kernel),
            )
        step = DataSpaceStep(chifact=self.style.chifact * self.degrees_of_freedom / size)
        step.supervise(checkpoint=checkpoint)
        problem = setup.inverse_problem(self.style.depth_exponent, self.style.blur)
        with (
            warnings.catch_warnings(record=True) as caught,
            serial_blas() if matrix_free else contextlib.nullcontext(),
        ):
            warnings.simplefilter("always")
            self.model = inversion.BaseInversion(problem, [step]).run(setup.reference_model)
        self.converged, self.stop_reason, self.history = (
            step.converged,
            step.stop_reason,
            step.history,
        )
        self.complaints = [warning.message for warning in caught]

    @cached_property
    def field(self) -> Array:
        """The model's field."""
        return np.asarray(self.setup.simulation.dpred(self.model), dtype=float)

    @cached_property
    def regional(self) -> Array:
        """The regional that goes with the model."""
        free, sized = self._filter.coefficients(self._weights * (self.setup.data.dobs - self.field))
        return self._shapes.free @ free + self._shapes.sized @ sized

    @property
    def residual(self) -> Array:
        """What neither the model nor the regional explains."""
        return self.setup.data.dobs - self.field - self.regional

    @property
    def share_like_regional(self) -> float:
        """The share of the power of the model's field that the regional could take over."""
        weighted = self._weights * self.field
        return float(1 - np.sum(self._filter(weighted) ** 2) / (weighted @ weighted or np.inf))

    @property
    def unexplained_anomaly(self) -> float:
        """The residual's component along the bodies' field, in standard deviations."""
        field, residual = map(self.whitened, (self.field, self.setup.data.dobs - self.field))
        return float(residual @ field / (np.linalg.norm(field) or np.inf))

    def outcome(self) -> Outcome:
        """The trial as the compact method's answer."""
        setup = self.setup
        details: dict[str, Any] = {
            "body_style": self.style.name,
            "depth_exponent": self.style.depth_exponent,
            "simple_shapes": self.n_shapes,
        }
        details["regional"] = describe_regional(
            self.regional, setup.data.survey, setup.mesh.dim, self.kind
        )
        per_kept_datum = setup.data.nD / (setup.data.nD - setup.outliers.size)
        return Outcome(
            self.model,
            self.converged,
            self.stop_reason,
            [value * per_kept_datum for value in self.history],
            details,
            predicted=self.field + self.regional,
            regional=self.regional,
            setup=setup,
        )


class TrialRunner(Checkpoint):
    """Runs each trial once, and keeps those that are `kept` in the run's checkpoint.

    To a trial it is the checkpoint. Trials come in the same order when a run is resumed, so their
    numbers tell them apart.
    """

    def __init__(self, checkpoint: Checkpoint) -> None:
        super().__init__()
        self._checkpoint, self._saved = checkpoint, checkpoint.latest or {}
        self._trials: list[TrialRun] = []
        self._finished: State = {}
        self._last_seen: tuple[TrialRun, State] | None = None

    def __call__(self, setup: Setup, kind: str, style: BodyStyle, *, kept: bool) -> TrialRun:
        """The finished trial. Only those that are `kept` can become the result."""
        siblings = [trial for trial in self._trials if trial.setup is setup]
        for trial in siblings:
            if (trial.kind, trial.style) == (kind, style):
                return trial
        trial = TrialRun(setup, siblings[0].layout if siblings else MassLayout(setup), kind, style)
        name = f"trial{len(self._trials)}"
        self._trials.append(trial)
        if finished := section(self._saved, name):
            vars(trial).update(finished, history=[*map(float, finished["history"])])
        else:
            is_resumed = self._saved.get("trial", 0) == len(self._trials) - 1
            self.latest = self._saved if self._saved and is_resumed else None
            is_shown = kept and not siblings and (self._last_seen is None or setup.data.nD > 1000)
            with contextlib.nullcontext() if is_shown else without_progress():
                trial.run(self if kept else Checkpoint())
        logger.debug(
            "Trial: regional %s, %s bodies, misfit/N %.3g", kind, style.name, trial.history[-1]
        )
        if kept and not trial.complaints:
            fields = ("model", "converged", "stop_reason", "history")
            self._finished |= prefixed(name, {field: getattr(trial, field) for field in fields})
        return trial

    def update(self, state: State) -> None:
        """Pass the present trial's state on, with the trials before it."""
        self._last_seen = self._trials[-1], state
        self._checkpoint.update(state | self._finished | {"trial": len(self._trials) - 1})

    def best_so_far(self) -> Outcome | None:
        """The last model of a run that was interrupted."""
        if self._last_seen is None:
            return None
        trial, state = self._last_seen
        unfinished = replace(trial)
        unfinished.model, unfinished.history = state["model"], state["history"]
        return unfinished.outcome()
