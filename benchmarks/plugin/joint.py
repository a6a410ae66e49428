"""Gravity with magnetics over random bodies: alone, with one support, and by stock cross-gradient.

The synthetic data come from a mesh twice as fine as that of the inversions. Stock's settings are
the best found on other bodies. It takes about two minutes, and --no-stock leaves it out.
"""

import contextlib
import gc
import io
import logging
import warnings
from functools import partial

import numpy as np
import simpeg
from discretize import TensorMesh
from scipy.spatial.transform import Rotation
from simpeg import directives, maps, regularization
from simpeg.potential_fields import gravity, magnetics

from simpeg_safo.directives import DataSpaceStep
from simpeg_safo.regularization import Compactness

from ..common import make_parser, print_header, print_row

SHAPE, SIDE = (18, 18, 10), 25.0
MESH = TensorMesh([[(SIDE, n)] for n in SHAPE], "CCN")
FINE = TensorMesh([[(SIDE / 2, 2 * n)] for n in SHAPE], "CCN")
SIZE = MESH.n_cells
WIRES = maps.Wires(("density", SIZE), ("susceptibility", SIZE))
CONTRASTS = np.array([0.4, 0.02])  # g/cm3 and SI
NOISE = 0.02  # of each data set's peak
STATIONS = np.array(
    [(x, y, 0.0) for x in np.linspace(-200, 200, 13) for y in np.linspace(-200, 200, 13)]
)


def simulations(mesh, mappings, active=None):
    """Stock gravity on the ground, and stock magnetics 30 m above it."""
    ground = gravity.SourceField([gravity.Point(STATIONS + np.array([0, 0, 1]))])
    air = [magnetics.Point(STATIONS + np.array([0, 0, 30]))]
    field = magnetics.UniformBackgroundField(air, 50_000, 55, 15)
    common = {"active_cells": active, "engine": "choclo"}
    return [
        gravity.Simulation3DIntegral(
            mesh, survey=gravity.Survey(ground), rhoMap=mappings[0], **common
        ),
        magnetics.Simulation3DIntegral(
            mesh, survey=magnetics.Survey(field), chiMap=mappings[1], **common
        ),
    ]


def draw_bodies(seed):
    """One or two tilted blocks or ellipsoids: their cells of `MESH`, data and errors."""
    random, inside = np.random.default_rng(seed), np.zeros(FINE.n_cells, dtype=bool)
    count, bearing = random.integers(1, 3), random.uniform(0, 2 * np.pi)
    for number in range(count):
        radii = random.uniform(30, 85 if count == 1 else 60, 3)
        away = random.uniform(0, 60) if count == 1 else (-1) ** number * random.uniform(80, 110)
        centre = [
            away * np.cos(bearing),
            away * np.sin(bearing),
            -radii.max() - random.uniform(20, 60),
        ]
        local = Rotation.from_quat(random.normal(size=4)).apply(FINE.cell_centers - centre) / radii
        inside |= np.linalg.norm(local, random.choice([2, 6]), axis=1) < 1
    identity = [maps.IdentityMap(nP=int(inside.sum()))] * 2
    observed = []
    for simulation, contrast in zip(simulations(FINE, identity, inside), CONTRASTS, strict=True):
        exact = simulation.dpred(np.full(inside.sum(), contrast)).astype(float)
        errors = np.full(exact.size, NOISE * abs(exact).max())
        observed.append((random.normal(exact, errors), errors))
    shares = inside.reshape(SHAPE[2], 2, SHAPE[1], 2, SHAPE[0], 2).mean(axis=(1, 3, 5))
    return shares.ravel() >= 0.5, observed


def misfits_of(sims, observed):
    return [
        simpeg.data_misfit.L2DataMisfit(simpeg.Data(s.survey, dobs=d, standard_deviation=errors), s)
        for s, (d, errors) in zip(sims, observed, strict=True)
    ]


def run(misfit, penalty, steps, start, most=30):
    """Both properties, each as a share of its true contrast."""
    upper = np.repeat(CONTRASTS, SIZE)
    optimizer = simpeg.optimization.ProjectedGNCG(
        maxIter=most, lower=0, upper=upper, cg_rtol=1e-2, cg_maxiter=30, tolX=0, tolF=0, tolG=0
    )
    problem = simpeg.inverse_problem.BaseInvProblem(misfit, penalty, optimizer, init_bfgs=False)
    with contextlib.redirect_stdout(io.StringIO()):
        return simpeg.inversion.BaseInversion(problem, steps).run(start * upper)


def ours(misfits, *, shared, **options):
    """Without a shared support, this is each data set inverted alone."""
    density = Compactness(MESH, mapping=WIRES.density, **options)
    other = Compactness(
        MESH, mapping=WIRES.susceptibility, shared_support=density if shared else None, **options
    )
    return run(misfits[0] + misfits[1], density + other, [DataSpaceStep()], 0.0)


def overlaps(model, true, contours=(0.5,)):
    """Each property's intersection over union with the truth, at the best of the contours."""
    found = model.reshape(2, 1, SIZE) > np.multiply.outer(CONTRASTS, contours)[..., None]
    return ((found & true).sum(axis=2) / (found | true).sum(axis=2)).max(axis=1)


def deviations(misfits, model):
    """Each misfit's distance from N, in units of sqrt(2 N)."""
    return np.array([(misfit(model) - misfit.nD) / np.sqrt(2 * misfit.nD) for misfit in misfits])


def balanced_weights(misfit):
    """Sensitivity weights, scaled so that least squares lands on the target at a beta of one."""
    kernel = misfit.W @ misfit.simulation.G.astype(float)
    weights = np.linalg.norm(kernel, axis=0)
    values, vectors = np.linalg.eigh(kernel / weights @ kernel.T)
    parts, betas = vectors.T @ (misfit.W @ misfit.data.dobs), values[-1] * np.logspace(-6, 0, 200)
    chi2 = np.sum((parts * betas[:, None] / (values + betas[:, None])) ** 2, axis=1)
    return weights * np.interp(misfit.nD, chi2, betas) / SIDE**3


def stock(misfits, weight):
    """Stock sparse inversion with a cross-gradient term."""
    terms = [
        regularization.Sparse(
            MESH,
            mapping=wire,
            norms=[0, 2, 2, 2],
            reference_model=np.zeros(2 * SIZE),
            weights={"sensitivity": balanced_weights(misfit)},
            **{f"length_scale_{axis}": 0.5 for axis in "xyz"},
        )
        for misfit, (_, wire) in zip(misfits, WIRES.maps, strict=True)
    ]
    # At a weight of one, a cell where two full edges cross costs as much as one datum.
    coupling = weight * SIDE / CONTRASTS.prod() ** 2 * regularization.CrossGradient(MESH, WIRES)
    steps = [
        directives.UpdateIRLS(reg=terms[0] + terms[1], f_min_change=1e-4, max_irls_iterations=30),
        directives.UpdatePreconditioner(),
    ]
    return run(misfits[0] + misfits[1], terms[0] + terms[1] + coupling, steps, 1e-3, most=40)


def main():
    parser = make_parser(__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(100, 110))
    parser.add_argument("--no-stock", action="store_true")
    arguments = parser.parse_args()
    simpeg.utils.get_logger().setLevel(logging.ERROR)
    logging.getLogger("simpeg_safo").setLevel(logging.WARNING)
    warnings.simplefilter("ignore")
    methods = {
        "each alone": partial(ours, shared=False),
        "each alone, with the blur of a pair": partial(ours, shared=False, blur=1.1 / np.sqrt(2)),
        "shared support": partial(ours, shared=True),
    }
    for weight in () if arguments.no_stock else (1e2, 1e4):
        methods[f"stock cross-gradient, weight {weight:g}"] = partial(stock, weight=weight)
    sims = simulations(MESH, [wire for _, wire in WIRES.maps])
    cases = [(true, misfits_of(sims, data)) for true, data in map(draw_bodies, arguments.seeds)]
    print_header(
        "Method",
        "Overlap: density / susceptibility",
        "At each model's best contour",
        "Bodies on which it beats both sets alone",
        "Misfits within N ± √(2N)",
    )
    alone = None
    for name, method in methods.items():
        gc.freeze()
        found = [(method(misfits), true, misfits) for true, misfits in cases]
        half, best = (
            np.array([overlaps(model, true, contours) for model, true, _ in found])
            for contours in ([0.5], np.arange(0.1, 0.8, 0.05))
        )
        alone = half if alone is None else alone
        fits = abs(np.array([deviations(misfits, model) for model, _, misfits in found])) <= 1
        print_row(
            name,
            *("{:.2f} / {:.2f}".format(*scores.mean(axis=0)) for scores in (half, best)),
            f"{(half.mean(axis=1) > alone.max(axis=1)).sum()} of {len(cases)}",
            f"{fits.sum()} of {fits.size}",
        )


if __name__ == "__main__":
    main()
