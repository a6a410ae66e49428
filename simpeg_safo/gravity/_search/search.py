"""The simplest regional, the style of body and the depth of mesh that give a plausible model.

A regional that is left in the data is fitted by mass beside the survey or on the mesh's floor, or
cannot be fitted at all. Only such signs lead to further trials, so clean data cost one run.
"""

import warnings
from dataclasses import replace

import numpy as np
from simpeg import Data

from ..._errors import InputWarning
from ..._log import logger
from ..._numerics.field_processing.scatter import (
    FEWEST_STATIONS,
    NeighbourPredictor,
)
from ..._numerics.gaussian_noise import gross_limit, robust_deviation
from ..._typing import Array
from ...regularization._internal import GRAVITY_DEPTH_EXPONENT
from .._forward.dense import survey_rows
from .._forward.kernel_choice import choose_simulation
from .._methods.interface import Setup
from .._survey.data import with_errors
from .._survey.errors import estimate_errors
from .._survey.stations import check_sign
from .layout import outline_distance
from .other_meshes import coarse_problem, deepened, is_cheap, mesh_depth, with_dense_kernel
from .regional import DEGREES, NAMES, OUTSIDE
from .trials import BodyStyle, TrialRun, TrialRunner

# All the constants are tuned on the synthetic bodies of seeds under 100 in
# benchmarks/gravity/field_conditions.py, and on the cases of tests/gravity/_search.

# A regional always takes some of the bodies' area with it. To be chosen it must shrink the area by
# more than its price. The kinds are tried in this order.
_PRICES = {"none": 1.0, "level": 1.2, "plane": 1.3, "quadratic": 1.6, OUTSIDE: 1.65}
# The depth exponent for gz in 3D. The more of a deep body's field the regional can take, the less
# the data hold against the depth weights.
_EXPONENTS = {"none": 1.0, "level": 0.85, "plane": 0.85, "quadratic": 0.85, OUTSIDE: 1.0}
_EXPONENT_OF_BOTH_SIGNS = 0.85  # more would sink a body into a halo of the other sign
_UPRIGHT_EXPONENT, _UPRIGHT_BLUR = 0.8, (0.9, 3.5)
_SHALLOW_EXPONENTS = {2: (0.0,), 3: (0.15, 0.0)}  # by the mesh's number of axes
# With a richer regional a shallow body could be any thin skin, so it is not tried.
_PRICES_OF_SHALLOW = {"none": 1.15, "level": 1.4, "plane": 2.0}
_STRAY = 0.02  # share of the mass, beside the survey or on the floor, that calls for more trials
_WIDE = 0.4  # share of the survey over a body that may be a basin or a layer
_LAYER_BLUR = (3.0, 0.7)
_WHOLE = 0.85  # of the survey: a layer under more of it may be no more than a level
_SOLID = 0.6  # of the bounds: a fainter shallow body is a skin, which can mimic any source
_UPRIGHT = 1.15  # height over width of a body that the rounding weights could not round
_DEEPENING, _MOST_DEEPENINGS = 1.6, 3
_QUIET_EDGE = 0.25  # of the peak: data that fall to this at the survey's edge may have no regional
_NOISY = 1.5  # noise over the errors at which trials would be judged by their false bodies
_MOST_REVISIONS, _NOTABLE_CHANGE = 2, 0.04  # of the errors, as the RMS of its logarithm
_MISLEADING_CHANGE = 0.15  # one that may have misled the choice
# The residual's component along the bodies' field, in standard deviations, that shows slack; and
# how far the target may then fall, in standard deviations of chi2 and as a share.
_SLACK, _MOST_SPREADS, _MOST_LOWERING = 2.2, 3.0, 0.15
_LIKE_REGIONAL, _RIVAL_MASS = 0.7, 0.2  # shares of the field and of the mass that are reported


class RegionalSearch:
    """Runs the trials for one problem. Given a `depth_exponent`, there is only that style."""

    def __init__(self, setup: Setup, depth_exponent: float | None = None) -> None:
        self._setup, self._exponent = setup, depth_exponent
        self._is_gz = bool((survey_rows(setup.data.survey)[1] == "gz").all())
        self._is_known = self._is_gz and setup.mesh.dim == 3
        self._has_styles = depth_exponent is None and not setup.as_released
        self._is_coarse = False
        self._rival: TrialRun | None = None
        self.runner = TrialRunner(setup.checkpoint)

    def best(self) -> TrialRun:
        """The chosen trial, on the whole problem."""
        setup = self._setup
        is_auto, is_quiet = setup.regional == "auto", _has_quiet_edge(setup)
        if is_auto and is_quiet:
            check_sign(setup.data, setup.lower, setup.upper, warn=False)
        kinds = [*_PRICES][int(_needs_level(setup)) :] if is_auto else ["none"]
        if isinstance(setup.regional, int):
            # The polynomial that was removed may have sunk a wide body. Then it is fitted anew.
            kinds += [kind for kind in ("level", "plane") if DEGREES[kind] == setup.regional]
        if setup.data.nD < FEWEST_STATIONS:
            kinds = kinds[:1]
        if setup.as_released:
            return self._run(setup, "none")
        if not (is_auto or self._has_styles or setup.deepest):
            return self._revised(self._run(setup, "none"))
        if is_cheap(setup) and setup.noise_ratio < _NOISY:
            choice = self._choose(setup, kinds)
            revised = self._revised(choice)
            change = _change(setup.data.standard_deviation, revised.setup.data.standard_deviation)
            has_new_spikes = np.setdiff1d(revised.setup.outliers, setup.outliers).size
            if len(kinds) > 1 and (has_new_spikes or change > _MISLEADING_CHANGE):
                # The choice was made with the wrong errors, or with spikes in the data.
                self._rival = None
                again = replace(setup, data=revised.setup.data, outliers=revised.setup.outliers)
                is_same = revised.setup.mesh is setup.mesh
                revised = self._choose(revised.setup if is_same else again, kinds)
            return self._closer(revised)
        if kinds[0] == "none" and is_quiet and setup.noise_ratio < _NOISY:
            first = self._run(setup, "none")
            if _is_plausible(first) and not self._is_wide(first) and not self._is_upright(first):
                return self._closer(self._revised(first))
        logger.info("Choosing the regional and the depth weights on a coarse mesh")
        coarse = coarse_problem(setup)
        self._is_coarse = coarse is not setup
        choice = self._choose(coarse, kinds)
        self._is_coarse = False
        if choice.setup.mesh is not coarse.mesh:
            gain = mesh_depth(choice.setup) - mesh_depth(coarse)
            setup = self._deepened(setup, mesh_depth(setup) + gain)
        return self._closer(self._revised(self._run(setup, choice.kind, choice.style)))

    def _run(self, setup: Setup, kind: str, style: BodyStyle | None = None) -> TrialRun:
        if style is None:
            # The decay of gz is known; DataSpaceStep measures that of gradients and of profiles.
            usual = _EXPONENTS[kind] if self._has_styles else GRAVITY_DEPTH_EXPONENT
            if setup.lower.min() < 0 < setup.upper.max():
                usual = min(usual, _EXPONENT_OF_BOTH_SIGNS)
            own = usual if self._is_known else None
            style = BodyStyle("round", own if self._exponent is None else self._exponent)
        return self.runner(setup, kind, style, kept=not self._is_coarse)

    def _choose(self, setup: Setup, kinds: list[str]) -> TrialRun:
        trials: list[TrialRun] = []
        for kind in kinds:
            trials.append(self._round_or_shallow(setup, kind))
            best = min(trials, key=_cost) if len(trials) > 1 else trials[0]
            # Mass on the floor alone is a deep body's, unless a level does away with it. Outside
            # sources are easily mistaken for a quadratic.
            if _is_plausible(best, on_floor=kind != "none") and kind != "quadratic":
                break
        plain = trials[0]
        if plain.kind == "none" and _is_plausible(plain, on_floor=True):
            # A level can cut any pipe short, but leaves it a pipe.
            if self._is_upright(best):
                best = plain
            self._rival = next((trial for trial in trials if trial is not best), None)
        best = self._deep_enough(best)
        if self._is_upright(best):
            style = BodyStyle(
                "upright", _UPRIGHT_EXPONENT if self._is_known else None, _UPRIGHT_BLUR
            )
            upright = self._deep_enough(self._run(best.setup, best.kind, style))
            best = upright if upright.converged else best
        return best

    def _round_or_shallow(self, setup: Setup, kind: str) -> TrialRun:
        """Depth weights sink a wide body, whose field hardly fades with depth. Try it without."""
        best = self._run(setup, kind)
        fits = best.converged or best.history[-1] < _NOISY
        if kind in _PRICES_OF_SHALLOW and fits and self._is_wide(best):
            blur = _LAYER_BLUR if kind == "none" and not _has_quiet_edge(setup) else None
            for exponent in _SHALLOW_EXPONENTS[setup.mesh.dim]:
                shallow = self._run(setup, kind, BodyStyle("shallow", exponent, blur))
                if shallow.layout.solidity(shallow.model) < _SOLID:
                    break
                if shallow.layout.share_on_floor(shallow.model) < _STRAY:
                    is_sunk = shallow.converged and best.layout.share_on_floor(best.model) > _STRAY
                    best = shallow if is_sunk else min(best, shallow, key=_cost)
                if best.layout.share_on_floor(best.model) < _STRAY:
                    break
        return best

    def _is_wide(self, trial: TrialRun) -> bool:
        return self._has_styles and self._is_gz and trial.layout.footprint(trial.model) > _WIDE

    def _is_upright(self, trial: TrialRun) -> bool:
        is_round = self._has_styles and trial.style.name == "round"
        return (
            is_round
            and _is_plausible(trial, on_floor=True)
            and trial.layout.elongation(trial.model) > _UPRIGHT
        )

    def _deep_enough(self, trial: TrialRun) -> TrialRun:
        """The trial on a built mesh that has been deepened until the bodies leave its floor."""
        for _ in range(_MOST_DEEPENINGS):
            setup, layout = trial.setup, trial.layout
            depth = min(_DEEPENING * mesh_depth(setup), setup.deepest)
            is_cut = layout.share_on_floor(trial.model) > _STRAY
            if (
                not is_cut
                or layout.share_beside(trial.model) > 0.25
                or depth < 1.1 * mesh_depth(setup)
            ):
                break
            trial = self._run(self._deepened(setup, depth), trial.kind, trial.style)
        return trial

    def _deepened(self, setup: Setup, depth: float) -> Setup:
        deeper = deepened(setup, depth)
        if self._is_coarse:
            return with_dense_kernel(deeper)
        logger.info(
            "A body reaches the bottom of the mesh, so the mesh is deepened to %.4g m.",
            mesh_depth(deeper),
        )
        return with_simulation(deeper, explicit=False)

    def _revised(self, trial: TrialRun) -> TrialRun:
        """Run again if the model shows other spikes, or other errors, than the data alone did."""
        for _ in range(_MOST_REVISIONS if is_cheap(trial.setup) else 1):
            setup = trial.setup
            before, after = setup.data.standard_deviation, _revised_errors(trial)
            outliers = setup.outliers if setup.keep_outliers else _revised_outliers(trial, after)
            is_alike = _change(before, after) < _NOTABLE_CHANGE
            changed = np.setxor1d(outliers, setup.outliers)
            gain = np.sum((trial.residual / before)[changed] ** 2)
            if is_alike and gain < np.sqrt(2 * before.size) / 2:
                # Too little to move the model.
                trial.setup = replace(setup, outliers=np.intersect1d(outliers, setup.outliers))
                break
            data = Data(
                setup.data.survey,
                dobs=setup.data.dobs,
                standard_deviation=before if is_alike else after,
            )
            again = self._run(replace(setup, data=data, outliers=outliers), trial.kind, trial.style)
            if trial.converged and not again.converged:
                break
            trial = again
        return trial

    def _closer(self, trial: TrialRun) -> TrialRun:
        """Fit closer if the target is uncertain, and the bodies have shrunk to use its slack.

        Slack costs little mass when there is no regional, but much when one can take it over.
        """
        setup, excess = trial.setup, trial.unexplained_anomaly**2 - _SLACK**2
        is_uncertain = trial.kind != "none" or setup.error == "auto"
        if not (is_uncertain and trial.converged and is_cheap(setup) and excess > 0):
            return trial
        least = 1 - min(_MOST_SPREADS * np.sqrt(2 / setup.data.nD), _MOST_LOWERING)
        chifact = max(
            trial.history[-1] * setup.data.nD / (setup.data.nD - setup.outliers.size)
            - excess / setup.data.nD,
            least,
        )
        closer = self._run(setup, trial.kind, trial.style._replace(chifact=chifact))
        return closer if closer.converged else trial

    def report(self, trial: TrialRun) -> None:
        """Warn where the regional and a deep body can stand in for each other."""
        if self._rival is not None:
            masses = [
                abs(t.model - t.setup.reference_model)
                @ t.setup.mesh.cell_volumes[t.setup.active_cells]
                for t in (trial, self._rival)
            ]
            if abs(masses[1] - masses[0]) > _RIVAL_MASS * masses[0]:
                other = NAMES[self._rival.kind]
                _warn(
                    f"The data cannot separate the regional field from a deep body: with {other}, "
                    f"they are fitted equally well by {masses[1] / masses[0]:.2g} times the mass."
                )
                return
        if trial.kind != "none" and trial.share_like_regional > _LIKE_REGIONAL:
            _warn(
                "The data cannot separate the regional field from a deep or wide body: "
                f"{100 * trial.share_like_regional:.0f} % of the bodies' field could also be "
                "regional. The mass and the depth extent of the bodies are uncertain."
            )


def with_simulation(setup: Setup, *, explicit: bool) -> Setup:
    """The problem with the fastest simulation, or with `explicit` one that stores its kernel."""
    simulation, kernel = choose_simulation(
        setup.data, setup.mesh, setup.active_cells, explicit=explicit, client=setup.client
    )
    return replace(setup, simulation=simulation, kernel=kernel)


def _warn(message: str) -> None:
    advice = (
        "Stations further from the anomaly would settle this. To choose the regional yourself, "
        "give --regional none or --regional DEGREE."
    )
    warnings.warn(f"{message} {advice}", InputWarning, stacklevel=2)


def _is_plausible(trial: TrialRun, *, on_floor: bool = False) -> bool:
    """Whether it fits with bodies under the survey that, unless `on_floor`, clear the floor."""
    layout, model = trial.layout, trial.model
    is_inside = layout.share_beside(model) < _STRAY or np.array_equal(
        model, trial.setup.reference_model
    )
    return trial.converged and is_inside and (on_floor or layout.share_on_floor(model) < _STRAY)


def _cost(trial: TrialRun) -> float:
    """The bodies' surface area, raised by the trial's price, by mass beside it and by misfit."""
    is_shallow = trial.style.name == "shallow"
    price = (_PRICES_OF_SHALLOW if is_shallow else _PRICES)[trial.kind]
    # A layer that leaves the survey is one body, however far it runs.
    is_layer = is_shallow and trial.kind == "none" and trial.layout.footprint(trial.model) < _WHOLE
    area = trial.layout.boundary_area(trial.model, beside=not is_layer)
    price *= 1.0 if is_layer else 1 + trial.layout.share_beside(trial.model)
    if trial.converged:
        return price * area
    misfit = max(1.0, trial.history[-1])
    # An empty model has no area, but must pay for its misfit too.
    return price * (area + trial.layout.survey_area * (1 - 1 / misfit)) * misfit**2


def _has_quiet_edge(setup: Setup) -> bool:
    """Whether every component falls to near zero at the edge of the survey."""
    stations, components = survey_rows(setup.data.survey)
    inside, width = outline_distance(stations, stations[:, : setup.mesh.dim - 1])
    sizes = abs(setup.data.dobs)
    sizes[setup.outliers] = 0.0
    for name in np.unique(components):
        own = sizes[components == name]
        edge = own[inside[components == name] <= 0.05 * width]
        if edge.size and np.quantile(edge, 0.9) > _QUIET_EDGE * own.max():
            return False
    return True


def _needs_level(setup: Setup) -> bool:
    """Whether a trial without a regional is hopeless, so that it need not be run."""
    if setup.reference_model.any():
        return False
    gz = setup.data.dobs[survey_rows(setup.data.survey)[1] == "gz"]
    if not gz.size:
        return False
    low, middle, high = np.quantile(gz, (0.25, 0.5, 0.75))
    # With bodies of both signs allowed, most stations should lie near zero.
    is_offset = setup.lower.min() < 0 < setup.upper.max() and abs(middle) > 3 * (high - low)
    return bool(is_offset or abs(gz).min() > 2 * np.ptp(gz))


def _change(before: Array, after: Array) -> float:
    return float(np.sqrt(np.mean(np.log(after / before) ** 2)))


def _revised_errors(trial: TrialRun) -> Array:
    setup = trial.setup
    if setup.error == "auto" and is_cheap(setup):
        return estimate_errors(setup.data, setup.outliers, trial.field, trial.residual)
    if isinstance(setup.error, tuple) and setup.regional == "auto":
        anomaly = Data(setup.data.survey, dobs=setup.data.dobs - trial.regional)
        return with_errors(anomaly, setup.error).standard_deviation
    return setup.data.standard_deviation


def _revised_outliers(trial: TrialRun, deviations: Array) -> Array:
    """The spikes that the model does not explain, and gross residuals that stand alone."""
    setup, sizes = trial.setup, trial.residual / deviations
    scale = max(1.0, robust_deviation(sizes))
    suspects = np.flatnonzero(abs(sizes) > gross_limit(sizes.size) * scale)
    still = setup.outliers[np.isin(setup.outliers, suspects)]
    fresh = np.setdiff1d(suspects, setup.outliers)
    if not fresh.size or sizes.size < FEWEST_STATIONS:
        return still
    around = np.median(
        abs(sizes)[NeighbourPredictor(survey_rows(setup.data.survey)[0]).neighbours[fresh, :4]],
        axis=1,
    )
    return np.union1d(still, fresh[abs(sizes[fresh]) > 4 * around])
