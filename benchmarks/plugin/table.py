"""Each of our parts, swapped into a stock script for each stock simulation.

    python -m benchmarks.plugin.table [--problems WORD ...] [--parts NAME ...] [--details]

An entry is the correlation of the recovered anomaly with the true one, or a refusal. An entry in
brackets did not fit its data. The tests hold the manual's copy of this table.
"""

import dataclasses
import functools
import gc
import logging
import operator
import time
import warnings

import numpy as np
import scipy.sparse as sp
from simpeg import directives, maps, optimization, regularization
from simpeg.data_misfit import L2DataMisfit
from simpeg.inverse_problem import BaseInvProblem
from simpeg.inversion import BaseInversion

from benchmarks.common import make_parser, print_header, print_row
from benchmarks.plugin.stock_problems import PROBLEMS
from simpeg_safo import InputError
from simpeg_safo._log import quiet_simpeg
from simpeg_safo.data_misfit import HuberDataMisfit, LogDataMisfit
from simpeg_safo.directives import DataSpaceStep, Occam
from simpeg_safo.inversion import LPInversion
from simpeg_safo.optimization import BinaryGA, BroydenSimulation, LevenbergMarquardt
from simpeg_safo.regularization import BoundaryArea, Compactness, Roughness


@dataclasses.dataclass
class Script:
    """The choices of a script. The defaults are a stock one: least squares with a falling beta."""

    wrap: object = lambda simulation: simulation
    misfit: object = L2DataMisfit
    penalty: object = regularization.WeightedLeastSquares
    optimizer: object = functools.partial(optimization.ProjectedGNCG, cg_rtol=1e-2, cg_maxiter=20)
    steps: object = None  # makes the directives that set beta
    inversion: object = BaseInversion
    binary: bool = False  # which takes BoundaryArea in 2D and 3D


def cooling():
    return [
        directives.BetaEstimate_ByEig(beta0_ratio=3, n_pw_iter=2, random_seed=0),
        directives.BetaSchedule(coolingFactor=4, coolingRate=1),
        directives.TargetMisfit(),
    ]


def irls():
    return [directives.UpdateIRLS(cooling_factor=3, max_irls_iterations=15), cooling()[0]]


PARTS = {
    "stock": Script(),
    "DataSpaceStep": Script(penalty=Compactness, steps=lambda: [DataSpaceStep()]),
    "Compactness": Script(penalty=Compactness, steps=irls),
    "LPInversion": Script(penalty=Compactness, steps=list, inversion=LPInversion),
    "BinaryGA": Script(
        optimizer=functools.partial(BinaryGA, choose_beta=True, random_seed=0),
        steps=list,
        binary=True,
    ),
    "Occam": Script(steps=lambda: [Occam()]),
    "Roughness": Script(penalty=Roughness),
    "HuberDataMisfit": Script(misfit=HuberDataMisfit),
    "LogDataMisfit": Script(misfit=LogDataMisfit),
    "LevenbergMarquardt": Script(optimizer=LevenbergMarquardt),
    "BroydenSimulation": Script(wrap=BroydenSimulation),
}


@dataclasses.dataclass
class Entry:
    """A refusal's message, or else the model's score and each data set's chi2/N."""

    refusal: str = ""
    correlation: float = np.nan
    chi2: tuple = ()
    fits: bool = False

    def __str__(self):
        score = f"{self.correlation:.2f}"
        return "refused" if self.refusal else score if self.fits else f"({score})"


@functools.cache
def problem_named(name):
    return PROBLEMS[name]()


def assemble(problem, script):
    """The inversion, its start, the map from its model to the problem's, and its misfits."""
    n, size = problem.body.size, problem.truth.size
    reference, (lower, upper) = np.full(size, problem.host), problem.bounds
    # Tutorials start a hair inside a bound, which their first step could not leave.
    start = reference + 1e-4 * np.repeat(problem.contrasts, n)
    model, wires = maps.IdentityMap(nP=size), [maps.IdentityMap(nP=n)]
    if problem.vector and script.penalty is Compactness and script.inversion is BaseInversion:
        wires = [model]  # one support for the three components
    elif len(problem.contrasts) > 1:
        wires = [wire for _, wire in maps.Wires(*((f"p{k}", n) for k in range(size // n))).maps]
    if script.binary:
        # One gene a cell switches all the properties.
        model = maps.LinearMap(
            sp.kron(np.c_[[*problem.contrasts]], sp.identity(n), "csr"), reference
        )
        wires, lower, upper = [maps.IdentityMap(nP=n)], 0, 1
        start = reference = np.zeros(n)
        if problem.electrical:
            # From an empty model the search often stalls on these, and warns.
            compact, first, *_ = assemble(problem, PARTS["DataSpaceStep"])
            start = np.clip((compact.run(first) - problem.host) / problem.contrasts[0], 0, 1)
    misfits = [
        script.misfit(data=data, simulation=script.wrap(make(model)))
        for data, make in zip(problem.data, problem.simulations, strict=True)
    ]
    if script.binary and problem.mesh.dim > 1:
        terms = [BoundaryArea(problem.mesh, problem.active)]
    else:
        options = {"active_cells": problem.active, "reference_model": reference}
        if script.penalty is Roughness and problem.weighted:
            options["reference_weights"] = 1.0  # potential fields need stock's smallness
        terms = [script.penalty(problem.mesh, mapping=wire, **options) for wire in wires]
    steps = (script.steps or cooling)()
    if problem.weighted and script.penalty is not Compactness and not script.binary:
        steps.insert(0, directives.UpdateSensitivityWeights(every_iteration=False))
    if problem.preconditioned and script.steps in (None, irls):
        steps.append(directives.UpdatePreconditioner())
    # A non-linear problem on a mesh costs a solve for each model that the genetic search tries.
    few = {"population": 4} if script.binary and problem.electrical else {}
    inverse_problem = BaseInvProblem(
        functools.reduce(operator.add, misfits),
        functools.reduce(operator.add, terms),
        script.optimizer(lower=lower, upper=upper, maxIter=40, **few),
        init_bfgs=False,
    )
    return script.inversion(inverse_problem, steps), start, model, misfits


def run(name, part):
    problem, script = problem_named(name), PARTS[part]
    gc.freeze()
    try:
        with quiet_simpeg(), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            inversion, start, mapping, misfits = assemble(problem, script)
            found = inversion.run(start)
            chi2 = np.array([own_misfit(script, misfit, found) for misfit in misfits])
    except InputError as error:
        return Entry(str(error))
    finally:
        gc.unfreeze()
    return Entry("", problem.correlation(mapping * found), tuple(chi2), fits(problem, script, chi2))


def own_misfit(script, misfit, model):
    """The misfit per datum in the part's own norm, scaled so that noise gives 1."""
    if script.inversion is LPInversion:
        return np.mean(abs(misfit.W @ misfit.residual(model))) ** 2 * np.pi / 2
    return misfit(model) / misfit.data.nD


def fits(problem, script, chi2):
    """Within three standard deviations of N: each set, or their sum under stock directives."""
    counts = np.array([data.nD for data in problem.data])
    if script.steps in (None, irls):
        chi2, counts = chi2 @ counts / counts.sum(), counts.sum()
    return bool(np.all(chi2 <= 1 + 3 * np.sqrt(2 / counts)))


if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("--problems", nargs="+", default=[""], help="words in their names")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--details", action="store_true", help="one line an entry")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    if not arguments.details:
        print_header("Problem", *(f"`{part}`" for part in arguments.parts))
    for name in PROBLEMS:
        if any(word in name for word in arguments.problems):
            if not arguments.details:
                print_row(name, *(run(name, part) for part in arguments.parts))
                continue
            for part in arguments.parts:
                began = time.process_time()
                entry = run(name, part)
                seconds = f"{time.process_time() - began:.1f} s"
                print_row(name, part, entry, np.round(entry.chi2, 2), seconds, entry.refusal[:150])
