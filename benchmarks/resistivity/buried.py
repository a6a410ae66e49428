"""Boreholes, water and electrodes off the line.

accuracy  the forward error against the images of two layers, and reciprocity
water     the public sea-bed line and synthetic lines, with and without their water
speed     crosshole2d.dat against pyGIMLi, on the same cells
"""

import dataclasses
import logging
import time
import warnings

import numpy as np
from scipy.spatial import KDTree

from benchmarks import field_data
from benchmarks.common import make_parser, print_header, print_row, timed
from benchmarks.resistivity import buried_cases as cases
from benchmarks.resistivity.cases import make_profile
from simpeg_safo import io
from simpeg_safo.resistivity import Water, build_mesh, invert
from simpeg_safo.resistivity._internal import node_grid

# The defaults were set on strings of other lengths, and on other offsets and depths.
HOLE_COUNT, LINE_COUNT, SEED = 19, 23, 11
HOLE_LAYERS, LINE_LAYERS, WATER_DEPTHS = (1, 5.5, 14), (1.2, 2.5), (0.7, 2, 12)


def reciprocity(profile):
    """The greatest difference from the reciprocals over rough ground, as a share of the median."""
    mesh, _ = build_mesh(profile)
    rho, readings = np.random.default_rng(SEED).lognormal(4, 1, mesh.n_cells), []
    for own in (profile, cases.reciprocal(profile)):
        readings.append(
            cases.simulation_of(own, mesh, rho=rho).dpred()[np.argsort(own.simpeg_order)]
        )
    return f"{np.abs(readings[0] - readings[1]).max() / np.median(np.abs(readings[0])):.0e}"


def accuracy():
    print_header("Survey", "Greatest error (%)", "Reciprocity")
    for surveys, depths in (
        (cases.boreholes(HOLE_COUNT), HOLE_LAYERS),
        (cases.off_the_line(LINE_COUNT, SEED), LINE_LAYERS),
    ):
        for name, profile in surveys.items():
            has_poles = (profile.abmn[:, 1] < 0).any() != (profile.abmn[:, 3] < 0).any()
            error = cases.error_over_layers(profile, depths)
            print_row(name, f"{error:.2f}", "" if has_poles else reciprocity(profile))
    for floats in (False, True):
        for array in ("Wenner", "dipole-dipole"):
            lines = [cases.in_water(array, depth, floats, LINE_COUNT) for depth in WATER_DEPTHS]
            name = f"{'Floating' if floats else 'On the bed'}, {array}"
            print_row(name, f"{max(map(cases.error_in_water, lines)):.2f}", reciprocity(lines[1]))


def water():
    sea = io.read_dcip(field_data.path("water/ert8_an_wen_topo.dat"))
    print_header("Sea-bed line", "chi2/N", "Errors (%)", "RMS (%)", "Set aside", "Section (ohm-m)")
    for name, own in (
        ("with its water", sea.water),
        ("with the water fitted", dataclasses.replace(sea.water, fitted=True)),
        ("as land", None),
    ):
        result = invert(dataclasses.replace(sea, water=own), ip_method=None)
        fit, section = result.dc, result.resistivity[result.core]
        if own and own.fitted:
            name += f" ({result.profile.water.resistivity:.2g} ohm-m)"
        figures = fit.chi2_per_datum, fit.error_model.percent, fit.rms_percent
        span = f"{section.min():.2g} to {section.max():.2g}"
        print_row(name, *(f"{v:.2f}" for v in figures), len(fit.set_aside), span)

    x = 2.0 * np.arange(32)
    bed = np.c_[x, -3 - np.sin(x / 9)]
    lines = {
        "on the bed": {"electrodes": bed},
        "floating": {"electrodes": bed * [1, 0], "topography": bed},
        "from a shore": {"electrodes": np.c_[x, np.maximum(bed[:, 1], 2.5 - x / 4)]},
    }
    print_header("Synthetic", "Host (ohm-m)", "The same, as land", "Fitted water (ohm-m)")
    for name, fields in lines.items():
        line = make_profile("dipole-dipole", water=Water(0, 12), **fields)
        line = cases.with_noise(line, host_and_body, random_seed=SEED)
        dry = dataclasses.replace(line, water=None, topography=None)
        fitted = invert(dataclasses.replace(line, water=Water(0, 30, fitted=True)))
        hosts = (np.median(r.resistivity[r.core]) for r in map(invert, (line, dry)))
        print_row(name, *(f"{v:.0f}" for v in hosts), f"{fitted.profile.water.resistivity:.1f}")


def host_and_body(x, z):
    return np.where((np.abs(x - 40) < 4) & (np.abs(z + 7.5) < 1.5), 10.0, 80.0)


def pygimli(path, nodes, weight):
    """Its misfit, steps, cell centres and resistivities, with the cells of `nodes` as its model."""
    import pygimli as pg
    import pygimli.meshtools as mt
    from pygimli.physics import ert

    pg.setThreadCount(1)
    data = ert.load(str(path))
    data["k"] = ert.createGeometricFactors(data, numerical=False, skipCache=True)
    data["rhoa"] = data["r"] * data["k"]
    grid = pg.createGrid(x=nodes[0, :, 0], y=nodes[:, 0, 1], marker=2)
    mesh = mt.appendTriangleBoundary(grid, marker=1, xbound=10, ybound=10, isSubSurface=True)
    manager = ert.ERTManager(data)
    manager.fop._core.setThreadCount(1)
    model = manager.invert(mesh=mesh, lam=weight, verbose=False)
    centres = np.array(manager.paraDomain.cellCenters())[:, :2]
    return manager.inv.chi2(), len(manager.inv.chi2History) - 1, centres, np.array(model)


def speed(weight):
    path = field_data.path("boreholes/crosshole2d.dat")
    invert(cases.with_noise(cases.boreholes(4)["Cross-hole, AM-BN"], host_and_body))  # warm up
    print_header("crosshole2d.dat", "Seconds", "CPU seconds", "chi2/N", "Steps", "Model cells")
    start = time.process_time()
    ours, seconds = timed(lambda: invert(io.read_dcip(path)))
    times = f"{seconds:.1f}", f"{time.process_time() - start:.1f}"
    print_row("ours", *times, f"{ours.chi2_per_datum:.2f}", ours.dc.iterations, ours.mesh.n_cells)
    # Our cells within 0.3 m of the holes are its model. It makes its own padding.
    nodes, (x, z) = node_grid(ours.mesh), ours.profile.electrodes.T
    near = np.abs(nodes[0, :, 0] - x.mean()) < np.ptp(x) / 2 + 0.31
    start, nodes = time.process_time(), nodes[nodes[:, 0, 1] > z.min() - 0.31][:, near]
    (chi2, steps, centres, model), theirs = timed(pygimli, path, nodes, weight)
    times = f"{theirs:.1f}", f"{time.process_time() - start:.1f}"
    print_row("pyGIMLi", *times, f"{chi2:.2f}", steps, len(model))
    same = np.log(ours.resistivity[KDTree(ours.mesh.cell_centers).query(centres)[1]])
    print(f"\nRatio of the times: {theirs / seconds:.1f}")
    print(f"Correlation of the log resistivities: {np.corrcoef(same, np.log(model))[0, 1]:.2f}")


def main():
    parser = make_parser(__doc__)
    parser.add_argument("part", nargs="?", choices=("accuracy", "water", "speed"))
    parser.add_argument("--lam", type=float, default=20.0, help="pyGIMLi's weight of smoothness")
    arguments = parser.parse_args()
    logging.getLogger("simpeg_safo").setLevel(logging.WARNING)
    warnings.simplefilter("ignore", UserWarning)
    parts = {"accuracy": accuracy, "water": water, "speed": lambda: speed(arguments.lam)}
    for name in [arguments.part] if arguments.part else parts:
        parts[name]()


if __name__ == "__main__":
    main()
