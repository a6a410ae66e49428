"""One stage of `invert`: a SimPEG inversion under the settings that all stages share."""

import dataclasses
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from simpeg import Data, directives, inverse_problem, inversion, maps, optimization

from ..._checkpoint import Checkpoint, State, prefixed, section
from ..._errors import ConvergenceWarning, InputError
from ..._log import logger, quiet_simpeg
from ..._problem.residuals import ResidualMisfit
from ..._typing import Array
from ...data_misfit import HuberDataMisfit, LogDataMisfit
from ...directives import Occam
from ...optimization import BroydenSimulation, LevenbergMarquardt
from ...regularization import Roughness
from .._forward.simulation import Simulation2D
from .._forward3d.simulation import Simulation3D
from .._result import Fit
from .._survey.measurements import Measurements
from .._survey.profile import Profile
from .gaps import column_weights

# The step between neighbours, as a share of the model's scale, from which the norm is blocky.
_BLOCKY = 0.03
#: The `cleaning` of a run that fits every reading to its stated error.
PLAIN = "plain"


class Stages(Checkpoint):
    """A checkpoint of inversions in a row: the state of one, and the outcomes of those before.

    Attributes
    ----------
    cleaning : str
        A name for the options by which the run treats outliers and errors.
    is_released : bool
        Whether the run resumes one of the first release.
    interrupt : KeyboardInterrupt or None
        What ended a stage early, to be raised again once there is a result.
    """

    def __init__(self, whole: Checkpoint | None = None, cleaning: str = PLAIN) -> None:
        super().__init__()
        self._whole = whole or Checkpoint()
        saved = self._whole.latest or {}
        # The first release did not clean the data, and its runs finish as they began.
        self.is_released = bool(saved) and "cleaning" not in saved
        self.cleaning = PLAIN if self.is_released else cleaning
        if saved.get("cleaning", cleaning) != cleaning:
            raise InputError(
                f"The checkpoint {self._whole.path} was made from other settings. Resume with the "
                "same input, or start a new run."
            )
        self._marks = {} if self.is_released else {"cleaning": cleaning}
        self._outcomes = {name: v for name, v in saved.items() if name.startswith("done.")}
        self._stage = ""
        self.interrupt: KeyboardInterrupt | None = None

    def begin(self, stage: str) -> State:
        """Turn to a stage, and return its outcome if it has one already."""
        saved = self._whole.latest
        self._stage, self.latest = stage, saved if saved and saved["stage"] == stage else None
        return section(self._outcomes, f"done.{stage}")

    def end(self, outcome: State) -> None:
        """Record the outcome of the present stage."""
        self._outcomes |= prefixed(f"done.{self._stage}", outcome)

    def update(self, state: State) -> None:
        """Take a new state of the present stage."""
        self.latest = state
        self._whole.update(state | self._outcomes | self._marks | {"stage": self._stage})

    def flush(self) -> None:
        """Write the latest state now."""
        self._whole.flush()

    def stop(self, interrupt: KeyboardInterrupt) -> None:
        """Keep the state, and end the run after the present stage."""
        self.flush()
        self.interrupt = interrupt.with_traceback(None)


class _Enough(directives.InversionDirective):
    """Ends a run once a function of its misfits so far says so."""

    def __init__(self, is_enough: Callable[[list[float]], bool], driver: Any) -> None:
        super().__init__()
        self._is_enough, self._driver = is_enough, driver

    def endIter(self) -> None:
        if self._is_enough(self._driver.history):
            self.opt.stopNextIteration = True


@dataclasses.dataclass(frozen=True, kw_only=True)
class SectionInversion:
    """The settings that the resistivity and the IP inversion share."""

    mesh: Any
    robust_data: bool = False
    blocky: bool = False
    order: int
    horizontal_weight: Any
    vertical_weight: Any = 1.0
    #: In 3D, the `bridging_weights` that raise the horizontal weight and lower the vertical.
    bridging: Any = 1.0
    faults: Sequence[Array]
    chifact: float
    max_iterations: int
    marquardt: bool = False
    quasi_newton: bool = False
    #: Whether cross-validation has shown that the target can be reached.
    is_reachable: bool = False
    stages: Stages = dataclasses.field(default_factory=Stages)

    def settings(self) -> dict[str, Any]:
        """The settings as plain values."""
        switches = [name for name in ("marquardt", "quasi_newton") if not getattr(self, name)]
        switches += ["vertical_weight"] * np.array_equal(self.vertical_weight, 1)
        left_out = ("mesh", "bridging", "stages", "is_reachable", *switches)
        plain = {name: v for name, v in vars(self).items() if name not in left_out}
        return plain | {"faults": [fault.tolist() for fault in self.faults]}

    def roughness(self, reference: ArrayLike, scale: float, weights: ArrayLike = 1e-4) -> Roughness:
        """The regularization of a model that varies by about `scale`."""
        if self.mesh.dim == 3 and np.ndim(weights) == 0:
            weights = weights * column_weights(self.mesh)
        return Roughness(
            self.mesh,
            reference_model=reference,
            order=self.order,
            blocky=_BLOCKY * scale if self.blocky else None,
            horizontal_weight=self.horizontal_weight * self.bridging,
            vertical_weight=self.vertical_weight / self.bridging,
            reference_weights=weights,
            reference_model_in_smooth=True,
            faults=self.faults,
        )

    def run(
        self,
        stage: str,
        simulation: Any,
        observed: Array,
        errors: Array,
        roughness: Roughness,
        *,
        bounds: Any,
        logarithmic: bool,
        start: Array | None = None,
        is_enough: Callable[[list[float]], bool] | None = None,
    ) -> tuple[Array, Fit]:
        """The model and its fit, from `start` or the reference. `is_enough` may end it early."""
        exact = simulation
        first = np.clip(roughness.reference_model if start is None else start, *bounds)
        if self.quasi_newton and logarithmic:
            simulation = BroydenSimulation(
                simulation, half_space=first, tolerance=0.3, logarithmic=True
            )
        data = Data(simulation.survey, dobs=observed, standard_deviation=errors)
        huber = HuberDataMisfit(data, simulation, logarithmic=logarithmic, reject_outliers=False)
        squares = (LogDataMisfit if logarithmic else ResidualMisfit)(data, simulation)
        misfit = huber if self.robust_data else squares
        outcome = self.stages.begin(stage) or self._solve(
            stage, misfit, roughness, bounds, first, is_enough or (lambda history: False)
        )
        had_enough = (
            is_enough is not None
            and len(outcome["history"]) > 1
            and is_enough([*outcome["history"]])
        )
        stalled = not (outcome["converged"] or self.stages.interrupt or had_enough)
        if stalled and simulation is not exact:
            logger.info("Broyden's updates stalled; starting again with true Jacobians.")
            given = (f"{stage} (true Jacobian)", exact, observed, errors, roughness)
            newton = dataclasses.replace(self, quasi_newton=False)
            return newton.run(*given, bounds=bounds, logarithmic=logarithmic, start=start)
        model = outcome["model"]
        f = simulation.fields(model)
        penalty = None
        if self.marquardt and "damping" in outcome:
            penalty = sp.diags(outcome["damping"] / outcome["scales"] ** 2)
        elif "last_beta" in outcome:
            penalty = outcome["last_beta"] / 2 * roughness.deriv2(model)
        free = np.broadcast_to(np.less(*bounds), model.shape)
        weights = huber.data_weights(model, f) if self.robust_data else np.ones(len(observed))
        return model, Fit(
            observed=observed,
            predicted=simulation.dpred(model, f=f),
            standard_deviation=errors,
            unit="",
            weights=weights,
            robust_misfit=huber(model, f) / len(observed),
            history=tuple(map(float, outcome["history"])),
            converged=outcome["converged"],
            stop_reason=outcome["stop_reason"],
            penalty_hessian=None if penalty is None else (penalty, free),
        )

    def _solve(self, stage: str, *problem: Any) -> State:
        method = self._marquardt if self.marquardt else self._occam
        try:
            with quiet_simpeg(), warnings.catch_warnings():
                # The caller gives it again, with the name of the data.
                warnings.simplefilter("ignore", ConvergenceWarning)
                outcome = method(f"{stage[0].upper()}{stage[1:]} step", *problem)
        except KeyboardInterrupt as interrupt:
            if self.stages.latest is None:
                raise
            self.stages.stop(interrupt)
            return self.stages.latest | {"converged": False, "stop_reason": "interrupted"}
        self.stages.end(outcome)
        return outcome

    def _occam(
        self,
        label: str,
        misfit: Any,
        roughness: Roughness,
        bounds: Any,
        start: Array,
        is_enough: Any,
    ) -> State:
        occam = Occam(chifact=self.chifact)
        if self.is_reachable:
            occam.trust_target()
        occam.supervise(label=label, checkpoint=self.stages)
        optimizer = optimization.ProjectedGNCG(
            lower=bounds[0], upper=bounds[1], maxIter=self.max_iterations, cg_rtol=1e-3, cg_atol=0.0
        )
        problem = inverse_problem.BaseInvProblem(misfit, roughness, optimizer, init_bfgs=False)
        model = inversion.BaseInversion(problem, [occam, _Enough(is_enough, occam)]).run(
            start.copy()
        )
        return {"model": model, "last_beta": problem.beta, **_ending(occam)}

    def _marquardt(
        self,
        label: str,
        misfit: Any,
        roughness: Roughness,
        bounds: Any,
        start: Array,
        is_enough: Any,
    ) -> State:
        """Damped steps without regularization, which stop at the target."""
        saved = self.stages.latest or {}
        if not saved:
            J = misfit.simulation.getJ(start)
            rows = misfit.residuals_at(start, None)[1].astype(J.dtype) ** 2
            lengths = np.sqrt(np.einsum("i,ij,ij->j", rows, J, J), dtype=float)
            # Equal damping would put everything next to the electrodes.
            saved = {"model": start, "history": [], "damping": np.nan}
            saved["scales"] = (lengths / np.median(lengths) + 1) ** -0.5
            del J
        earlier = list(saved["history"][:-1])
        optimizer = LevenbergMarquardt(
            lower=bounds[0],
            upper=bounds[1],
            scales=saved["scales"],
            chifact=self.chifact,
            tolerance=0.03,
            maxIter=self.max_iterations - len(earlier),
        )
        optimizer.supervise(label=label, first_damping=saved["damping"])
        problem = inverse_problem.BaseInvProblem(misfit, roughness, optimizer, beta=0.0)
        run = inversion.BaseInversion(problem, [_Enough(is_enough, optimizer)])

        def state() -> State:
            now = {"model": optimizer.xc, "damping": optimizer.damping, "scales": saved["scales"]}
            return now | {"history": earlier + optimizer.history}

        optimizer.callback = lambda _: self.stages.update(state())
        run.run(saved["model"].copy())
        outcome = _ending(optimizer) | state()
        if np.isnan(outcome["damping"]):
            # Without a step, the start stands as firmly as a smooth model would.
            outcome["damping"] = float(misfit.nD)
        return outcome


def _ending(driver: Any) -> State:
    return {name: getattr(driver, name) for name in ("history", "converged", "stop_reason")}


def shared_options(profile: Measurements) -> dict[str, Any]:
    """The arguments of both simulations."""
    remotes = {"remote_b": profile.remote_b, "remote_n": profile.remote_n}
    own = profile.simulation_options() if isinstance(profile, Profile) else remotes
    return {**own, "sensitivity_dtype": np.float32}


def dc_simulation(profile: Measurements, survey: Any, mesh: Any) -> Any:
    """The simulation of resistances from log resistivity."""
    mapping = maps.ExpMap(nP=mesh.n_cells)
    kind = Simulation3D if mesh.dim == 3 else Simulation2D
    return kind(mesh, survey, rhoMap=mapping, **shared_options(profile))
