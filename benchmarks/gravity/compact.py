"""The compact method beside stock SimPEG's sparse inversion, kernels included.

    python -m benchmarks.gravity.compact [untuned] [cases] [operator] [large] [laguna]

Both run in this process with the same threads, and each once beforehand on a small case, so that
no compiling is timed. The large case runs in a child, to measure its memory alone.
"""

import json
import logging
import multiprocessing
import tempfile
from pathlib import Path

import numpy as np
from discretize import TensorMesh
from simpeg.maps import IdentityMap

from benchmarks import field_data
from benchmarks.baselines import gravity as peer
from benchmarks.common import make_parser, peak_gigabytes, print_header, print_row, timed
from benchmarks.gravity.cases import RANDOM, random_case
from simpeg_safo import gravity, io
from simpeg_safo.cli import main as command_line
from simpeg_safo.gravity import synthetic

for name in ("simpeg_safo", "SimPEG"):
    logging.getLogger(name).setLevel(logging.WARNING)


def untuned():
    """One random body of each kind, on seeds that no tuning has seen."""
    beside_stock({kind: random_case(kind, 500) for kind in RANDOM})


def cases():
    beside_stock({n: synthetic.make_case(n) for n in synthetic.ON_MESH + synthetic.OFF_MESH})


def beside_stock(named_cases):
    """Each pair of figures is ours / stock's."""
    print_header(
        "Case", "(chi2 - N) / sqrt(2N)", "Relative error", "Overlap", "Seconds", "Speed-up"
    )
    scores = []
    for name, case in named_cases.items():
        problem = case.data, case.mesh, case.bounds
        stock, stock_seconds = timed(peer.stock_sparse, *problem)
        runs = [timed(gravity.invert, *problem) for _ in range(3)]
        result, seconds = runs[0][0], np.median([seconds for _, seconds in runs])
        errors = [case.relative_error(model) for model in (result.model, stock)]
        overlaps = [case.overlap(model) for model in (result.model, stock)]
        scores.append([*errors, *overlaps, seconds, stock_seconds])
        deviations = (result.chi2_per_datum - 1) * np.sqrt(case.data.nD / 2)
        print_row(name.replace("_", " "), f"{deviations:+.2f}", *format_scores(scores[-1]))
    print_row("mean", "", *format_scores(np.mean(scores, axis=0)))


def format_scores(row):
    pairs = [f"{row[0]:.2f} / {row[1]:.2f}", f"{row[2]:.2f} / {row[3]:.2f}"]
    return *pairs, f"{row[4]:.3f} / {row[5]:.1f}", f"{row[5] / row[4]:.0f}"


def operator():
    """The FFT against the dense kernel, for a random model."""
    case = synthetic.make_case("two_cubes")
    mesh, active = gravity.build_mesh(case.data)
    model = np.random.default_rng(0).normal(size=active.sum())
    survey = case.data.survey
    dense = peer.stock_simulation(mesh, survey, active, sensitivity_dtype=np.float64).dpred(model)
    print_header("FFT on a padded mesh", "Greatest error over the peak")
    for dtype in (np.float64, np.float32):
        fft = gravity.Simulation3DConvolution(
            mesh, survey, rhoMap=IdentityMap(), sensitivity_dtype=dtype
        )
        print_row(dtype.__name__, f"{abs(fft.dpred(model) - dense).max() / abs(dense).max():.1e}")


def invert_large():
    case = synthetic.make_case("large")
    result = gravity.invert(case.data, case.mesh, case.bounds)
    return result.chi2_per_datum, case.overlap(result.model), result.seconds, peak_gigabytes()


def large():
    """2,000,000 cells and 40,000 data, beside stock on two cubes."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        chi2, overlap, seconds, gigabytes = pool.apply(invert_large)
    case = synthetic.make_case("two_cubes")
    stock_seconds = timed(peer.stock_sparse, case.data, case.mesh, case.bounds)[1]
    print_header("Large case: chi2/N", "Overlap", "GB", "Seconds", "Over stock's on two cubes")
    print_row(
        f"{chi2:.4f}",
        f"{overlap:.2f}",
        f"{gigabytes:.2f}",
        f"{seconds:.1f}",
        f"{seconds / stock_seconds:.1f}",
    )


def laguna():
    """Our whole command, files and report included, against stock's inversion alone."""
    folder = field_data.path("laguna_del_maule")
    observations = folder / "LdM_grav_obs.grv"
    with tempfile.TemporaryDirectory() as out:
        command = ["gravity", observations, "--mesh", folder / "LdM_mesh.mesh", "--out", out]
        command += ["--topography", folder / "topography.xyz", "--bounds", -0.6, 0.3, "--quiet"]
        seconds = timed(command_line, [str(word) for word in command])[1]
        mesh = TensorMesh.read_UBC(f"{out}/mesh.msh")
        written = mesh.read_model_UBC(f"{out}/density.den")
        inversion_seconds = json.loads(Path(out, "summary.json").read_text())["seconds"]
    data, active = io.read_gravity(observations), written > -100
    stock, stock_seconds = timed(peer.stock_sparse, data, mesh, (-0.6, 0.3), active)
    forward = peer.stock_simulation(mesh, data.survey, active)
    print_header(
        "Laguna del Maule", "chi2/N by stock's forward", "Centre under -0.3", "km3", "Seconds"
    )
    times = f"{seconds:.1f} (inversion {inversion_seconds:.1f})", f"{stock_seconds:.1f}"
    for name, model, time in zip(("ours", "stock"), (written[active], stock), times, strict=True):
        chi2 = np.mean(((forward.dpred(model) - data.dobs) / data.standard_deviation) ** 2)
        volumes = mesh.cell_volumes[active] * (model < -0.3)
        east, north, _ = volumes @ mesh.cell_centers[active] / volumes.sum()
        print_row(
            name, f"{chi2:.2f}", f"E {east:.0f}, N {north:.0f}", f"{volumes.sum() / 1e9:.1f}", time
        )
    print(f"\nThe whole command is {stock_seconds / seconds:.1f} times faster than stock.")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (untuned, cases, operator, large, laguna)}
    parser = make_parser(__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    arguments = parser.parse_args()
    small = synthetic.make_case("slab")
    peer.stock_simulation(small.mesh, small.data.survey, np.ones(4800, bool)).dpred(small.model)
    gravity.invert(small.data, small.mesh, small.bounds)
    for part in arguments.parts:
        parts[part]()
