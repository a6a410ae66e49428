"""The compact departure from a reference model that fits some data, of unknown sign and size.

A sketch finds the host, and the places, outlines and contrasts of the bodies. `Compactness` and
`DataSpaceStep` then change as few of its cells as the data demand.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from simpeg import Data, data_misfit, inverse_problem, inversion, maps, optimization
from simpeg.simulation import LinearSimulation

from ..._log import quiet_simpeg, without_progress
from ..._typing import Array
from ...directives import DataSpaceStep
from ...regularization import Compactness
from .._forward.selection import plain_survey
from .linearized import Cells, Linearized, Response
from .sketch import Sketch, fit_sketch, sketch_misfit, unexplained

#: A large contrast in log resistivity: four times. Beyond it the data tell less and less.
LARGE_CONTRAST = 1.4
#: Cross-validation gives a variance to within this factor, so a misfit is held no closer to it.
ESTIMATED = 1.2
# All the rest are tuned on synthetic bodies and plumes, and on the public lines.
# Within this many radii of a block a cell lies between the host and that block. Further out it may
# depart either way, by this share of the weakest contrast, which is too little to be a body.
_NEAR, _FAINT = 1.6, 0.4
# A cell may be this many times as far from the host as its block.
_STRONGEST = 1.15
# A cell is expected to be all host or all body, but for this range of shares about one half.
_UNDECIDED = 0.3
# A change costs twice as much this many radii from a block's surface, and at most this many times.
_RIM, _DEAREST = 0.15, 100.0
_PRECISION = 0.04  # a strong body's thickness settles only after its misfit has
_PASSES, _MOST_ROUNDS, _MOST_HALVINGS = 4, 6, 3
_AMBITION = 0.1  # a round aims at no less than this share of the misfit
# The ground is not a few bodies if a sketch leaves this share of the anomaly's chi-squared, or
# if the bodies hold this share of the sensitivity at their depth.
_MOST_LEFT, _MOST_COVER = 0.1, 0.75
# An even host will do if its sketch has this many times the target misfit, or that of layers.
_AS_GOOD = 1.5
# A few bodies cannot explain the data if the misfit stays at this many times its target.
_WORST_FIT = 1.6
# This many blocks only stand in for uneven ground if their residuals still have this much pattern.
_CROWD, _MOST_PATTERN = 2, 30.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Departure:
    """What `find_departure` gives. With a `doubt` it is only the sketch, and not to be used."""

    host: Array
    whole: Array
    #: By cell, the contrast of the body that it may belong to, or else NaN.
    contrasts: Array
    #: By datum, the factor by which its error was widened.
    widening: Array
    #: The misfit per datum of the reference or the smooth model, and after each round.
    history: tuple[float, ...]
    #: Why the ground is not a few bodies in a host, or "".
    doubt: str
    converged: bool

    @property
    def stop_reason(self) -> str:
        """Why the search ended."""
        if self.converged:
            return "reached the target misfit"
        return (
            f"compact bodies fit the data only to chi2/N = {self.history[-1]:.3g}; the errors may "
            "be too small, or the host uneven"
        )


def find_departure(
    cells: Cells,
    response: Response,
    first: Linearized,
    *,
    scale: float,
    bounds: tuple[Array, Array],
    target: float,
    tolerance: float = 1.0,
    model_error: float = 0.0,
    precision: float = _PRECISION,
) -> Departure:
    """The departure within `bounds` whose misfit per datum is at `target`, or below it.

    `first` is a linear form of the `response`, and `scale` a large contrast. A misfit of up to
    `tolerance` times the target will do. Errors are widened by `model_error` times the gross
    response of the bodies. `precision` is that of `fit_sketch`.
    """
    sketch, linear = _simplest_sketch(cells, response, first, scale, precision, target)
    widening = np.hypot(1, linear.gross_response(model_error * abs(sketch.bodies)))
    linear, spread = linear.weighted(1 / widening), np.sqrt(2 / len(widening))
    enough = target * max(1 + spread, tolerance)
    start, lower, upper, contrasts, costs = _room(cells, sketch)
    host = np.clip(sketch.host, *bounds)
    limits = np.clip(host + lower, *bounds) - host, np.clip(host + upper, *bounds) - host

    def misfit(departure: Array) -> float:
        return float(np.mean((response.residuals(departure) / widening) ** 2))

    whole = np.clip(sketch.departure, *bounds)
    sketched = float(np.mean(linear.residuals(whole) ** 2))
    history = [
        float(np.mean(first.residuals(0 * host if first.point is None else first.point) ** 2))
    ]
    doubt = _doubt(cells, sketch, linear.weighted(np.full(len(widening), target**-0.5)))
    is_crowded = not doubt and len(sketch.blocks) >= _CROWD
    if is_crowded and linear.pattern(linear.residuals(whole), cells.core) > _MOST_PATTERN:
        doubt = f"even {len(sketch.blocks)} bodies leave a pattern in the residuals"
    last = np.inf
    for count in range(_MOST_ROUNDS if sketch.blocks and not doubt else 0):
        if count:
            linear = response.linearize(whole).weighted(1 / widening)
            start = whole - host
        # Errors that are too large must not blunt the bodies, so no worse a fit is asked for.
        aim = max(min(target * (1 + spread / 2), sketched), _AMBITION * min(last, sketched))
        trial = host + _shape(cells, linear, host, start, limits, costs, aim)
        for _ in range(_MOST_HALVINGS):
            if (found := misfit(trial)) < last:
                break
            trial = (trial + whole) / 2
        else:
            break
        whole, last = trial, found
        history.append(last)
        if last <= enough:
            break
    if not (doubt or sketch.blocks):
        history.append(misfit(whole))
    if not doubt and history[-1] > _WORST_FIT * target:
        doubt = f"a few bodies fit the data only to chi2/N = {history[-1]:.3g}"
    return Departure(
        host=host,
        whole=whole,
        contrasts=np.clip(contrasts, *limits) / np.where(contrasts, 1, np.nan),
        widening=widening,
        history=tuple(history),
        doubt=doubt,
        converged=history[-1] <= enough,
    )


def _simplest_sketch(
    cells: Cells,
    response: Response,
    first: Linearized,
    scale: float,
    precision: float,
    target: float,
) -> tuple[Sketch, Linearized]:
    """One in an even host, unless layers do far better. They could also mimic a wide body."""
    even, near_even = fit_sketch(cells, response, first, scale, precision, False)
    misfit = np.inf if _doubt(cells, even, near_even) else sketch_misfit(near_even, even)
    # Without a body the noise is all that is left, so layers are held to a closer standard.
    margin = _AS_GOOD if even.blocks else 1.0
    if misfit <= margin * target and len(even.blocks) < 2:
        return even, near_even
    layered, linear = fit_sketch(cells, response, first, scale, precision, True)
    is_simpler = len(layered.blocks) < len(even.blocks)
    is_better = sketch_misfit(linear, layered) * margin ** (1 - 2 * is_simpler) < misfit
    return (layered, linear) if is_better else (even, near_even)


def _doubt(cells: Cells, sketch: Sketch, linear: Linearized) -> str:
    """Why the sketch shows that the ground is not a few bodies, or ""."""
    if (share := unexplained(linear, sketch)) > _MOST_LEFT:
        if not sketch.blocks:
            return "no body stands out from the rest"
        return f"a few bodies leave {100 * share:.0f} % of the anomaly unexplained"
    inside = np.any([block.radii(cells.centres) < 1 for block in sketch.blocks], axis=0)
    seen = np.sqrt(linear.squares.sum(axis=1)) * cells.core
    filled, whole = (v.reshape(cells.n_layers, -1).sum(axis=1) for v in (seen * inside, seen))
    # Then nothing tells the bodies from the host.
    if filled**2 @ (1 / (whole + 1e-30)) > _MOST_COVER * filled.sum():
        return "the bodies would fill most of the ground at their depth"
    return ""


def _room(cells: Cells, sketch: Sketch) -> tuple[Array, Array, Array, Array, Array]:
    """By cell: the expected departure from the host and its bounds; the contrast of its block, or
    0; and what a change costs."""
    if not sketch.blocks:
        return (0 * sketch.host,) * 5
    blocks = [block.unblurred() for block in sketch.blocks]
    radii = np.array([block.radii(cells.centres) for block in blocks])
    contrasts = np.array([block.contrast for block in blocks])
    radius, faint = radii.min(axis=0), _FAINT * abs(contrasts).min()
    # A block that is thinner than the cells need hold no cell's centre.
    is_near = (radius < _NEAR) | (abs(sketch.bodies) > faint / 4)
    own = contrasts[radii.argmin(axis=0)] * is_near
    lower, upper = (
        np.where(is_near, pick(_STRONGEST * own, 0), faint) for pick in (np.minimum, np.maximum)
    )
    shares = np.sum([block.shares for block in blocks], axis=0).clip(0, 1)
    expected = own * np.clip(0.5 + (shares - 0.5) / _UNDECIDED, 0, 1)
    by_distance = 1 + ((np.minimum(radius, _DEAREST) - 1) / _RIM) ** 2
    costs = np.minimum(by_distance, (4 * shares * (1 - shares) + 1 / _DEAREST) ** -2)
    return expected, -abs(lower), upper, own, np.where(is_near, costs.clip(1, _DEAREST), _DEAREST)


def _shape(
    cells: Cells,
    linear: Linearized,
    host: Array,
    start: Array,
    limits: tuple[Array, Array],
    costs: Array,
    aim: float,
) -> Array:
    """The bodies that fit the linearised data to `aim`, and differ least from those at `start`."""
    lengths = np.sqrt(linear.squares.sum(axis=1), dtype=float)
    active = (cells.core | (costs < _DEAREST) | (start != 0)) & (lengths > 0)
    kernel, rest = linear.kernel[active], linear.residuals(host)
    simulation = LinearSimulation(model_map=maps.IdentityMap(nP=len(kernel)), G=kernel.T)
    simulation.survey = plain_survey(len(rest))
    data = Data(simulation.survey, dobs=rest, standard_deviation=np.ones(len(rest)))
    # The sensitivity takes the place of depth weights, as electrodes may be anywhere.
    weights = {"depth": (costs * lengths / cells.volumes)[active]}
    lower, upper = (limit[active] for limit in limits)
    bodies = np.zeros(len(host))
    reference = np.clip(start[active], lower, upper)
    problem = inverse_problem.BaseInvProblem(
        data_misfit.L2DataMisfit(data, simulation),
        Compactness(cells.mesh, active, reference, weights=weights),
        optimization.ProjectedGNCG(
            lower=lower, upper=upper, maxIter=_PASSES, cg_rtol=1e-3, cg_atol=0.0
        ),
        init_bfgs=False,
    )
    with quiet_simpeg(), without_progress(), warnings.catch_warnings():
        # The true misfit, and not that of the linear form, tells whether the target was reached.
        warnings.simplefilter("ignore", UserWarning)
        steps = [DataSpaceStep(chifact=aim)]
        bodies[active] = inversion.BaseInversion(problem, steps).run(reference)
    return bodies
