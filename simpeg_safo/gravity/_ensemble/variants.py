"""The plan of an ensemble of bodies: compact models under other assumptions, and their members."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from simpeg import Data

from ..._checkpoint import Checkpoint, State
from ..._numerics.field_processing.nuisance import NuisanceFilter
from ..._typing import Array
from ...maps import BodyContrast
from ...regularization._internal import GRAVITY_DEPTH_EXPONENT
from .._forward.dense import survey_rows
from .._methods.compact import run_compact
from .._methods.interface import Outcome, Setup
from .._search.filtered import FilteredKernel
from .._search.layout import MassLayout
from .._search.regional import DEGREES, OUTSIDE, regional_shapes
from .._search.search import with_simulation
from .._search.shapes import simplified
from .._search.trials import BodyStyle, TrialRun
from .cells import Member
from .plan import Plan, pick
from .surfaces import SurfaceProblem, Variant, draw_member, is_fit

# Tuned on seeds from 1000 in benchmarks/gravity/ensemble.py.
_EXPONENT_RANGE = 0.13  # to either side, for each horizontal axis
_BLURS = np.array([[2.5, 0.5], [1.1, 0.88], [0.8, 2.6]])  # for flat, round and upright bodies
_BLUR_RANGES = {"shallow": (0.0, 1.0), "upright": (0.8, 2.0)}  # as rows of those; else all
_RICHER = {"none": "level", "level": "plane", "plane": OUTSIDE, "quadratic": OUTSIDE}
_DOUBTED = 0.3  # the share of the variants whose regional is of the next richer kind
# Simple bodies are more likely: a variant's weight falls with this power of its area. The compact
# method's own model counts several times.
_PARSIMONY, _OWN_WEIGHT = 6.0, 4.0
# Chosen by judgement. Bodies that stay short of their bound have at most this many times their
# peak contrast, and a sign whose peak is under the second share of the other's has no bodies.
_BEYOND_PEAK, _MINOR = 1.3, 0.1


class BodyPlan(Plan):
    """For the methods that give each cell a density. The variants are compact, which is fastest."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        setup = self._setup
        self._host = setup.reference_model.copy()
        self._host[self.logged] = np.median(setup.reference_model[~setup.hard_cells])
        self._is_joined = False
        if (contrast := self._options.get("contrast")) is not None:
            table = BodyContrast(setup.mesh, contrast, setup.active_cells).contrast
            lower, upper = (
                np.where(setup.hard_cells, setup.reference_model, self._host + end(table, 0))
                for end in (np.minimum, np.maximum)
            )
            setup = replace(setup, lower=lower, upper=upper)
            # No compact model joins the parts of a body across a nil zone.
            self._is_joined = table.min() <= 0 <= table.max()
        self._setup, self._compact = _as_compact(setup, self._outcome)
        self._layout = MassLayout(self._setup)

    def _limits(self, number: int) -> list[Array]:
        """A variant's least and greatest contrast in each cell."""
        limits, hard = (
            [self._setup.lower - self._host, self._setup.upper - self._host],
            self._setup.hard_cells,
        )
        if self._range is None:
            return limits
        wanted = self._contrast(number)
        own = limits[wanted > 0]
        peak = abs(own[~hard]).max()
        scaled = (
            own * abs(wanted) / peak if peak < np.inf else own.clip(min(wanted, 0), max(wanted, 0))
        )
        limits[wanted > 0] = np.where(hard, own, scaled)
        return limits

    def _regional(self, number: int) -> str:
        return self._kind(self._design[number, 1] < _DOUBTED)

    def _kind(self, is_doubted: bool) -> str:
        kind, given = self._compact.details["regional"]["kind"], self._setup.regional
        if isinstance(given, int):
            return next((name for name, degree in DEGREES.items() if degree == given), OUTSIDE)
        return _RICHER.get(kind, kind) if is_doubted and given == "auto" else kind

    def _style(self, number: int) -> BodyStyle:
        (*_, deep, tall), details = self._design[number], self._compact.details
        exponent, axes = details["depth_exponent"], self._cells.dim - 1
        if exponent is None:
            # Sensitivity falls by one power of depth for each horizontal axis, and for a gradient.
            has_gradients = (survey_rows(self._setup.data.survey)[1] != "gz").any()
            exponent = GRAVITY_DEPTH_EXPONENT / 2 * (axes + has_gradients)
        row = np.interp(tall, (0, 1), _BLUR_RANGES.get(details["body_style"], (0.0, 2.0)))
        wide, high = (float(np.exp(np.interp(row, range(3), np.log(b)))) for b in _BLURS.T)
        exponent = max(0.0, exponent + _EXPONENT_RANGE * axes * (2 * deep - 1))
        return BodyStyle("variant", exponent, (wide, high))

    def variant(self, number: int) -> State:
        """A compact inversion with other depth weights, shape, regional and contrast."""
        if self._is_joined or (number == 0 and self._range is None):
            return {"model": self._compact.model.astype(np.float32), "fits": True}
        lower, upper = (self._host + limit for limit in self._limits(number))
        setup = replace(self._setup, lower=lower, upper=upper)
        layout = self._layout if self._range is None else MassLayout(setup)
        trial = TrialRun(setup, layout, self._regional(number), self._style(number))
        trial.run(Checkpoint())
        if self._range is not None and self._compact.details["simple_shapes"] and number % 2:
            # These stand for the method's own model, which has only one contrast.
            trial = simplified(trial)
        fits = is_fit(trial.history[-1], setup.data.nD)
        return {"model": trial.model.astype(np.float32), "fits": fits}

    def drawer(self, variants: list[State]) -> Callable[[int], Member]:
        """Members bend a variant's surfaces. Variants that do not fit are left out, if any does."""
        setup = self._setup
        kept = [n for n, state in enumerate(variants) if state["fits"]] or range(len(variants))
        bodies = [self._bodies(n, variants[n]["model"]) for n in kept]
        areas = np.array([sum(map(self._cells.boundary_area, each.fill)) for each in bodies])
        if self._range is not None:
            # The same mass has more area at a lower contrast, and is no less likely for that.
            areas *= np.array([abs(self._contrast(n)) for n in kept]) ** (1 - 1 / self._cells.dim)
        chances = np.maximum(areas / (np.median(areas) or 1.0), 0.5) ** -_PARSIMONY
        if self._range is None:
            # The method's own model has too many members to leave their regional to one draw.
            first = bodies.pop(0)
            bodies += [replace(first, regional=self._kind(doubted)) for doubted in (False, True)]
            chances = np.r_[chances[1:], _OWN_WEIGHT * chances[0] * np.r_[1 - _DOUBTED, _DOUBTED]]

        weights = 1 / setup.data.standard_deviation
        weights[setup.outliers] = 0.0
        host, fits = np.where(setup.hard_cells, setup.reference_model, self._host), {}
        for kind in {variant.regional for variant in bodies}:
            shapes = regional_shapes(kind, setup.data, setup.mesh.dim, self._layout.floor)
            nuisance = NuisanceFilter(*(weights[:, None] * s for s in vars(shapes).values()))
            kernel = FilteredKernel(setup.simulation.G, weights, nuisance)
            fits[kind] = kernel, nuisance(weights * setup.data.dobs) - kernel.matvec(host)
        stations = survey_rows(setup.data.survey)[0][
            :, [0, 2] if setup.mesh.dim == 2 else [0, 1, 2]
        ]
        reach = np.maximum(KDTree(stations).query(self._cells.centres)[0], 1e-9)
        problem = SurfaceProblem(self._cells, fits, host, ~setup.hard_cells, self.logged, reach)
        return partial(_draw, problem, bodies, chances, self._seed)

    def _bodies(self, number: int, model: Array) -> Variant:
        """A variant's model as the share of each cell that the bodies of each sign fill."""
        departure, free = model - self._host, ~self._setup.hard_cells
        limits = self._limits(number)
        if self._is_joined:
            genes = 1.0 * (self._outcome.cell_values["body"] != 0)
            return Variant([limits[0] + limits[1]], [genes], self._regional(number))
        peaks = {sign: max(0.0, (sign * departure)[free].max()) for sign in (-1, 1)}
        contrasts, fills = [], []
        for (sign, peak), limit in zip(peaks.items(), limits, strict=True):
            if peak >= _MINOR * max(peaks.values()):
                size = np.clip(sign * limit, 0, _BEYOND_PEAK * peak)
                size[~free] = size[free].max()
                contrasts.append(sign * size)
                fills.append(
                    np.divide(sign * departure, size, out=0 * size, where=size > 0).clip(0, 1)
                )
        return Variant(contrasts, fills, self._regional(number))


def _draw(
    problem: SurfaceProblem, variants: list[Variant], chances: Array, seed: int, number: int
) -> Member:
    return draw_member(problem, variants[pick(chances, number)], (seed, number))


def _as_compact(setup: Setup, outcome: Outcome) -> tuple[Setup, Outcome]:
    """The problem with a fast kernel and with errors that can be met, and its compact model."""
    if "body_style" not in outcome.details:
        spikes = np.union1d(setup.outliers, outcome.details.get("outliers", [])).astype(np.intp)
        faster = with_simulation(replace(setup, client=None), explicit=False)
        setup = replace(faster if "FFT" in faster.kernel else setup, outliers=spikes)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            outcome = run_compact(setup)
        setup = outcome.setup or setup
    data, misfit = setup.data, 1.0 if outcome.converged else max(1.0, outcome.history[-1])
    deviations = data.standard_deviation * np.sqrt(misfit)
    widened = Data(data.survey, dobs=data.dobs, standard_deviation=deviations)
    return replace(setup, data=widened), outcome
