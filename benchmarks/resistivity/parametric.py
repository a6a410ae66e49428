"""The parametric inversion, the appraisal and Broyden's updates: accuracy and time."""

import dataclasses
import logging
import time
import warnings
from pathlib import Path

import numpy as np
from discretize import TensorMesh
from simpeg import Data, inverse_problem, inversion, maps, optimization
from simpeg.electromagnetics.static import resistivity as dc

from benchmarks import field_data
from benchmarks.baselines.dc import run_pygimli
from benchmarks.common import make_parser, print_header, print_row, timed
from benchmarks.resistivity import parametric_cases as cases
from simpeg_safo import io, plotting, resistivity
from simpeg_safo._log import quiet_simpeg
from simpeg_safo.data_misfit import LogDataMisfit
from simpeg_safo.directives import Occam
from simpeg_safo.optimization import BroydenSimulation
from simpeg_safo.regularization import Roughness
from simpeg_safo.resistivity import Body, design


def true_values(body):
    """A body's parameters by name."""
    values = {"resistivity": body.resistivity, "chargeability": body.chargeability}
    if body.shape is not None:
        values |= dict(zip(body.shape.names, body.shape.parameters, strict=True))
    return {name: value for name, value in values.items() if value is not None}


def value_at(result, x, z):
    """The resistivity of the nearest cell."""
    return result.resistivity[np.argmin(np.linalg.norm(result.mesh.cell_centers - [x, z], axis=1))]


def anar(arguments):
    """The stand-in for Anar line 1, from a rough sketch and from no bodies."""
    layout, truth = cases.anar()
    profile = cases.add_noise(cases.simulate(layout, truth, cells_per_spacing=10), 0)
    sketched = resistivity.invert(profile, "polygons", bodies=cases.anar_sketch())
    proposed = resistivity.invert(profile, "polygons")
    print_header("Anar", "chi2/N", "IP chi2/N", "First", "Between", "Second", "Target's top")
    print_row("true", "", "", 683, 170, 456, -20)
    for name, result in (("smooth", sketched.smooth), ("sketch", sketched), ("proposed", proposed)):
        along = [f"{value_at(result, x, -15):.0f}" for x in (160, 205, 242)]
        target = min(resistivity.rank_anomalies(result), key=lambda found: found.resistivity)
        fits = (f"{fit.chi2_per_datum:.2f}" for fit in (result.dc, result.ip))
        print_row(name, *fits, *along, f"{target.top_elevation:.1f}")
    print_header("From the sketch", "True", "Fitted", "Error", "Errors off", "Resolved")
    for body in truth:
        for name, value in true_values(body).items():
            found = sketched.body_fit.estimates[body.name][name]
            off = abs(found.value - value) / found.error
            numbers = f"{value:g}", f"{found.value:.4g}", f"{found.error:.2g}", f"{off:.1f}"
            print_row(f"{body.name} {name}", *numbers, found.resolved)
    if arguments.pictures:
        figure = plotting.compare_sections([sketched.smooth, proposed, sketched], title="Synthetic")
        for ax in figure.axes:
            for (left, bottom), (right, top) in (b.shape.points for b in truth if b.kind == "box"):
                ax.plot([left, right, right, left, left], [top, top, bottom, bottom, top], "w:")
        figure.savefig(arguments.pictures / "anar.png", dpi=100)


def blocks(arguments):
    """Two blocks, with data from pyGIMLi and no bodies file."""
    layout, truth = cases.two_blocks()
    exact = cases.simulate_with_pygimli(layout, truth)
    print_header("Two blocks", "Bodies", "chi2/N", "600 ohm-m", "12.5 ohm-m", "Smooth")
    for seed in range(3):
        result = resistivity.invert(cases.add_noise(exact, seed), "polygons")
        centres = [body.shape.points.mean(axis=0) for body in truth[1:]]
        sharp, smooth = (
            [f"{value_at(r, *c):.3g}" for c in centres] for r in (result, result.smooth)
        )
        count = len(result.body_fit.bodies) - 1
        print_row(f"seed {seed}", count, f"{result.chi2_per_datum:.2f}", *sharp, ", ".join(smooth))


def scatter(arguments):
    """Reported errors against the scatter of repeated surveys over one well-resolved box."""
    truth = [Body(None, 100, name="host"), Body(cases.box(22, 43, -3, -10), 30, name="box")]
    exact = cases.simulate(design.make_array("dipole-dipole", 5.0 * np.arange(14), levels=6), truth)
    sketch = [Body(cases.box(20, 45, -4, -12), name="box")]
    results = [
        resistivity.invert(cases.add_noise(exact, seed), "polygons", bodies=sketch).body_fit
        for seed in range(arguments.draws)
    ]
    print_header(f"{arguments.draws} draws", "Bias", "Scatter", "Reported", "Ratio")
    for body in truth:
        for name, value in true_values(body).items():
            found, errors, _ = np.array([fit.estimates[body.name][name] for fit in results]).T
            spread, error = found.std(ddof=1), np.median(errors)
            numbers = (f"{v:.3g}" for v in (found.mean() - value, spread, error, error / spread))
            print_row(f"{body.name} {name}", *numbers)


def depths(arguments):
    """Median depths of investigation, in spacings."""
    print_header("Array", "Median depth")
    arrays = {"pole-pole": [0, None, 1, None], "Wenner": [0, 3, 1, 2]}
    arrays |= {f"dipole-dipole, n = {n}": [1, 0, n + 1, n + 2] for n in (1, 6)}
    for name, electrodes in arrays.items():
        print_row(name, f"{design.median_depth(electrodes):.3f}")


def run_occam(simulation, data, mesh):
    """Steps and misfit of Occam's inversion from 100 ohm-m."""
    occam, start = Occam(), np.full(mesh.n_cells, np.log(100))
    optimizer = optimization.ProjectedGNCG(maxIter=20, cg_rtol=1e-3, cg_atol=0.0)
    parts = LogDataMisfit(data, simulation), Roughness(mesh, reference_model=start), optimizer
    with quiet_simpeg():
        problem = inverse_problem.BaseInvProblem(*parts, init_bfgs=False)
        inversion.BaseInversion(problem, [occam]).run(start)
    return occam.history


def broyden(arguments):
    """True Jacobians against updated ones, as seconds (steps, chi2/N)."""

    def cell(history, seconds):
        return f"{seconds:.2f} ({len(history) - 1}, {history[-1]:.2f})"

    print_header("Seconds (steps, chi2/N)", "True Jacobians", "Broyden", "Ratio")
    for name in ("gallery.dat", "bedrock.dat"):
        profile = io.read_dcip(field_data.path(f"bert/{name}"))
        resistivity.invert(profile, max_iterations=1)
        runs = [resistivity.invert(profile, quasi_newton=quasi) for quasi in (False, True)]
        cells = [cell(run.dc.history, run.seconds) for run in runs]
        print_row(f"ours, {name}", *cells, f"{runs[0].seconds / runs[1].seconds:.2f}")

    truth = [Body(None, 100), Body(cases.box(30, 50, -3, -10), 25)]
    layout = design.make_array("dipole-dipole", 5.0 * np.arange(17), levels=6)
    line = cases.add_noise(cases.simulate(layout, truth), 0).to_simpeg()
    widths = [(1.25, 8, -1.6), (1.25, 72), (1.25, 8, 1.6)]
    mesh = TensorMesh([widths, [(1.25, 9, -1.6), (1.25, 10)]], origin="CN")
    mesh.origin = mesh.origin + np.array([40, 0])
    data = Data(line.survey, dobs=line.dobs, standard_deviation=line.standard_deviation)
    runs = []
    for quasi in (None, {"tolerance": 0.3}, {}):
        with quiet_simpeg():
            stock = dc.Simulation2DNodal(
                mesh, survey=line.survey, rhoMap=maps.ExpMap(mesh), storeJ=True
            )
        simulation = (
            BroydenSimulation(stock, **quasi, logarithmic=True) if quasi is not None else stock
        )
        runs.append(timed(run_occam, simulation, data, mesh))
    for name, run in zip(("stock, tolerance 0.3", "stock, one Jacobian"), runs[1:], strict=True):
        print_row(name, cell(*runs[0]), cell(*run), f"{runs[0][1] / run[1]:.2f}")


def century(arguments):
    """The whole workflow on Century 46800E, beside pyGIMLi on bedrock."""
    folder, started = field_data.path("century"), time.perf_counter()
    profile = io.read_dcip(folder / "46800E/46800POT.OBS", folder / "46800E/46800IP.OBS")
    result = resistivity.appraise(resistivity.invert(profile, "polygons", host="uniform"), doi=True)
    robust = resistivity.invert(profile, "robust")
    robust = dataclasses.replace(robust, appraisal=result.smooth.appraisal)
    title = "Century 46800E, with the geological section (Mutton 2000)"
    figure = plotting.compare_sections([result.smooth, robust, result], title=title)
    for block in (folder / "geologic_section.csv").read_text().split("End")[:-1]:
        contact = np.loadtxt(block.strip().splitlines(), delimiter=",", usecols=(0, 2))
        for ax in figure.axes:
            ax.plot(*contact.T, color="m", linewidth=1)
    figure.savefig((arguments.pictures or Path()) / "century.png", dpi=100)
    seconds = time.perf_counter() - started
    print_header("Century", "chi2/N", "IP chi2/N")
    for run in (result.smooth, robust, result):
        print_row(run.method, f"{run.chi2_per_datum:.2f}", f"{run.ip.chi2_per_datum:.2f}")
    print(f"\nThe workflow took {seconds:.1f} s.", flush=True)
    if not arguments.no_peer:
        bedrock = field_data.path("bert/bedrock.dat")
        peer = timed(run_pygimli, bedrock)[1]
        print(f"pyGIMLi took {peer:.1f} s for bedrock: {peer / seconds:.1f} times as long.")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (anar, scatter, depths, broyden, blocks, century)}
    parser = make_parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--pictures", type=Path, help="folder for the figures")
    parser.add_argument("--draws", type=int, default=100)
    parser.add_argument("--no-peer", action="store_true", help="do not time pyGIMLi")
    arguments = parser.parse_args()
    logging.getLogger("simpeg_safo").setLevel(logging.WARNING)
    warnings.simplefilter("ignore")
    for name in arguments.only:
        print(f"\n({name}: {timed(parts[name], arguments)[1]:.0f} s)", flush=True)
