"""Scattered stations on terrain: accuracy, Clear Lake, and growth with size.

    python -m benchmarks.gravity.large_surveys [accuracy] [full] [stock] [scaling]

Whatever has its memory measured runs in a process of its own. `stock` needs 5 GB and some minutes.
"""

import json
import logging
import multiprocessing
import tempfile
from pathlib import Path

import numpy as np
from discretize import TensorMesh
from simpeg import Data
from simpeg.maps import IdentityMap
from simpeg.potential_fields.gravity import Point, SourceField, Survey

from benchmarks import field_data
from benchmarks.baselines import gravity as peer
from benchmarks.common import make_parser, peak_gigabytes, print_header, print_row, timed
from simpeg_safo import gravity, io
from simpeg_safo.cli import main as command_line

for name in ("simpeg_safo", "SimPEG"):
    logging.getLogger(name).setLevel(logging.WARNING)

CLEAR_LAKE = "clear_lake/groundGrav_Combined_zEllipsoid_Full.csv"
COLUMNS = ["xWGS84_UTM10N", "yWGS84_UTM10N", "zWGS84", "ISO"]
BOUNDS = (-0.5, 0.2)
STOCK_LIMIT = 420  # seconds


def apart(function, *args, timeout=None):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply_async(function, args).get(timeout)


def hilly_survey(side, layers, n_data, component="gz"):
    """A mesh of 20 x 20 x 10 m cells under rough hills, and stations 0.5 m above the ground."""
    random = np.random.default_rng(0)
    mesh = TensorMesh([[(20, side)], [(20, side)], [(10, layers)]], "00N")
    x, y = np.meshgrid(mesh.cell_centers_x, mesh.cell_centers_y)
    hills = 45 * np.sin(x / 130) * np.cos(y / 90) + 20 * np.sin(x / 31 + y / 43)
    ground = 10 * np.round((hills + random.uniform(-10, 10, x.shape) - 80) / 10)
    active = (mesh.cell_centers_z[:, None] < ground.ravel()).ravel()
    xy = random.uniform(0, 20 * side, (n_data, 2))
    column, row = (xy // 20).astype(int).T
    stations = np.column_stack([xy, ground[row, column] + 0.5])
    return mesh, active, Survey(SourceField([Point(stations, components=component)]))


def accuracy():
    """Against stock SimPEG, for a model of random numbers with zero mean."""
    random = np.random.default_rng(1)
    print_header("Component", "Error / peak at accuracy=1e-3", "at 1e-4 (default)", "Dot test")
    for component in ("gz", "gxx", "gyy", "gzz", "gxy", "gxz", "gyz", "guv"):
        mesh, active, survey = hilly_survey(50, 30, 300, component)
        model, data = random.normal(size=active.sum()), random.normal(size=survey.nD)
        exact = peer.stock_simulation(mesh, survey, active, sensitivity_dtype=np.float64).dpred(
            model
        )
        errors = []
        for setting in (1e-3, 1e-4):
            ours = gravity.Simulation3DConvolution(
                mesh, survey, rhoMap=IdentityMap(), active_cells=active, accuracy=setting
            )
            errors.append(abs(ours.dpred(model) - exact).max() / abs(exact).max())
        dot = data @ ours.Jvec(model, model) / (ours.Jtvec(model, data) @ model) - 1
        print_row(component, *(f"{abs(value):.0e}" for value in (*errors, dot)))


def run_command(path):
    with tempfile.TemporaryDirectory() as out:
        command = ["gravity", path, "--columns", *COLUMNS, "--bounds", *BOUNDS, "--error", 0, 0.25]
        command += ["--cell-size", 350, 175, "--depth", 20_000, "--out", out, "--quiet"]
        seconds = timed(command_line, [str(word) for word in command])[1]
        return json.loads(Path(out, "summary.json").read_text()), seconds, peak_gigabytes()


def full():
    """The whole command on over 2,000,000 cells."""
    summary, seconds, gigabytes = apart(run_command, field_data.path(CLEAR_LAKE))
    print_header("Clear Lake: cells", "RMS (mGal)", "GB", "Seconds", "of which inverting")
    times = f"{seconds:.0f}", f"{summary['seconds']:.0f}"
    print_row(f"{summary['n_cells']:,}", f"{summary['rms_mgal']:.3f}", f"{gigabytes:.2f}", *times)


def invert_coarse(ours):
    data = io.read_gravity(field_data.path(CLEAR_LAKE), COLUMNS)
    data.standard_deviation = 0.25
    mesh, active = gravity.build_mesh(data, cell_size=(950, 300), depth=20_000)
    if ours:
        result, seconds = timed(gravity.invert, data, mesh, BOUNDS, active_cells=active)
        model = result.model
    else:
        model, seconds = timed(peer.stock_sparse, data, mesh, BOUNDS, active)
    gigabytes = peak_gigabytes()
    forward = gravity.Simulation3DConvolution(
        mesh, data.survey, rhoMap=IdentityMap(), active_cells=active
    )
    return model.size, np.sqrt(np.mean((forward.dpred(model) - data.dobs) ** 2)), gigabytes, seconds


def stock():
    """About 300,000 cells, beside stock SimPEG's sparse inversion."""
    print_header("Clear Lake", "Cells", "RMS (mGal)", "GB", "Seconds")
    times = []
    for name in ("ours", "stock"):
        try:
            row = apart(invert_coarse, name == "ours", timeout=STOCK_LIMIT + 10)
        except multiprocessing.TimeoutError:
            print_row(name, "", "", "", f"stopped after {STOCK_LIMIT}")
            print(f"\nOurs is more than {STOCK_LIMIT / times[0]:.0f} times faster.")
            return
        cells, rms, gigabytes, seconds = row
        print_row(name, f"{cells:,}", f"{rms:.3f}", f"{gigabytes:.2f}", f"{seconds:.1f}")
        times.append(seconds)
    print(f"\nOurs is {times[1] / times[0]:.0f} times faster.")


def invert_hills(side, n_data):
    """Blocks of one size at one spacing, so that a larger survey is more of the same."""
    before = peak_gigabytes()
    mesh, active, survey = hilly_survey(side, 40, n_data)
    across = abs(np.arange(side) % 30 - 15) < 5
    true = np.einsum("k,j,i", abs(mesh.cell_centers_z + 230) < 60, across, across).ravel()
    exact = gravity.Simulation3DConvolution(
        mesh, survey, rhoMap=IdentityMap(), active_cells=active, accuracy=1e-3
    ).dpred(1.0 * true[active])
    deviation = np.full(n_data, 0.02 * abs(exact).max())
    data = Data(
        survey, np.random.default_rng(2).normal(exact, deviation), standard_deviation=deviation
    )
    result = gravity.invert(data, mesh, (0, 1), active_cells=active)
    seconds = result.seconds / result.iterations
    return result.model.size, result.chi2_per_datum, seconds, peak_gigabytes() - before


def scaling(_):
    """Ten times the cells and data. Memory is the rise above that of the imports."""
    print_header("Cells", "Data", "chi2/N", "Seconds an iteration", "GB")
    costs = []
    for side, n_data in ((95, 4_000), (300, 40_000)):
        cells, chi2, *cost = apart(invert_hills, side, n_data)
        print_row(f"{cells:,}", f"{n_data:,}", f"{chi2:.3f}", *(f"{value:.2f}" for value in cost))
        costs.append(cost)
    print_row("ratio", "", "", *(f"{value:.1f}" for value in np.divide(costs[1], costs[0])))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (accuracy, full, stock, scaling)}
    parser = make_parser(__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    arguments = parser.parse_args()
    for part in arguments.parts:
        parts[part]()
