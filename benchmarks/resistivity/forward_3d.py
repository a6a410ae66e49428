"""The 3D simulation: its error on level ground and on terrain, and its time and memory.

The elements were tuned on the surveys of seed 0. Only `speed` takes times.
"""

import logging
import multiprocessing
import warnings
from unittest import mock

import numpy as np
from discretize import CurvilinearMesh, TensorMesh, TreeMesh
from simpeg import maps
from simpeg.electromagnetics.static import resistivity as dc

from benchmarks import field_data
from benchmarks.common import make_parser, peak_gigabytes, print_header, print_row, timed
from benchmarks.resistivity import forward_cases_3d as cases
from benchmarks.resistivity.buried_cases import layered
from benchmarks.resistivity.cases import resistances
from simpeg_safo import io
from simpeg_safo.resistivity import Simulation3D, build_mesh
from simpeg_safo.resistivity._forward3d import ground

CONTRASTS = ((10, 100), (100, 10))
MODELS = ("Layers", "Contact", "Resistive sphere", "Conductive sphere")
RADIUS, DEPTH = 1.5, 3.0


def nodes_of(mesh):
    return mesh.nodes.reshape(*mesh.shape_nodes[::-1], 3)


def halved(mesh, axes=(0, 1, 2)):
    """The same ground, with each cell cut in two along these axes of `nodes_of`."""
    nodes = nodes_of(mesh)
    for axis in axes:
        nodes = np.repeat(nodes.swapaxes(0, axis), 2, axis=0)
        nodes = ((nodes[1:] + nodes[:-1]) / 2).swapaxes(0, axis)
    return CurvilinearMesh([nodes[..., i].T.copy() for i in range(3)])


def share_inside(mesh, centre, radius):
    """Of each cell of a level mesh, the share that lies in a sphere."""
    nodes = nodes_of(mesh)
    first = nodes[:-1, :-1, :-1]
    edges = np.stack([nodes[1:, :-1, :-1], nodes[:-1, 1:, :-1], nodes[:-1, :-1, 1:]]) - first
    steps = (np.indices((6, 6, 6)).reshape(3, -1).T + 0.5) / 6
    points = (first + np.tensordot(step, edges, 1) for step in steps)
    return np.mean([np.linalg.norm(p - centre, axis=3) < radius for p in points], axis=0).ravel()


def summary(errors):
    """The median, the 95th percentile and the greatest, in percent."""
    return "{:.2f}, {:.2f}, {:.2f}".format(*100 * np.quantile(np.abs(errors), [0.5, 0.95, 1]))


def level_ground(arguments):
    print_header("Error (%): median, 95th percentile, greatest", "Cells", *MODELS)
    for name, survey in cases.surveys(arguments.seed).items():
        mesh, core = build_mesh(survey)
        simulate = cases.simulator(survey, mesh, sensitivity_dtype=np.float32)
        nodes, centres = nodes_of(mesh), mesh.cell_centers
        depths, row = -nodes[:, 0, 0, 2], nodes[-1, 0]
        point, normal = row[len(row) // 2], (row[1] - row[0]) / np.linalg.norm(row[1] - row[0])
        wanted = (0.5, 1, 2) if survey.topography is None else (1, 4)
        models = {model: [] for model in MODELS}
        for first, second in CONTRASTS:
            for depth in (depths[np.abs(depths - d).argmin()] for d in wanted):
                cells = np.where(centres[:, 2] > -depth, first, second)
                models["Layers"].append((cells, layered(first, second, depth)))
            cells = np.where((centres - point) @ normal < 0, first, second)
            models["Contact"].append((cells, cases.contact(first, second, point, normal)))
            if survey.topography is None:
                centre = np.r_[centres[core, :2].mean(axis=0) + 0.3, -DEPTH]
                share = share_inside(mesh, centre, RADIUS)
                known = cases.sphere(first, second, centre, RADIUS)
                # Maxwell Garnett's rule gives a cell the dipole moment of its part of the sphere.
                moment = share * (first - second) / (first + 2 * second)
                models[MODELS[2 + (first > second)]].append(
                    (first * (1 - moment) / (1 + 2 * moment), known)
                )
        errors = [
            [simulate(cells) / resistances(survey, known) - 1 for cells, known in group]
            for group in models.values()
        ]
        print_row(name, f"{mesh.n_cells:,}", *(summary(e) if e else "" for e in errors))


def field_layouts(_):
    """The electrodes and readings of public surveys, over 100 ohm-m on 10."""
    print_header("Error (%): median, 95th percentile, greatest", "Cells", "Layers")
    for name in ("gallery3d.dat", "century_dc3d.dat", "crosshole3d.dat", "reciprocal.ohm"):
        survey = io.read_dcip(field_data.path(f"three_d/{name}"))
        mesh, _ = build_mesh(survey)
        depths = -nodes_of(mesh)[:, 0, 0, 2]
        depth = depths[
            np.abs(depths - max(survey.spacing, -survey.electrodes[:, 2].mean())).argmin()
        ]
        simulate = cases.simulator(survey, mesh, sensitivity_dtype=np.float32)
        found = simulate(np.where(mesh.cell_centers[:, 2] > -depth, 100, 10))
        known = resistances(survey, layered(100, 10, depth))
        print_row(name, f"{mesh.n_cells:,}", summary(found / known - 1))


def fine_sphere(arguments):
    """How much of the sphere's error is that of its cells."""
    print_header("Error (%): median, 95th percentile, greatest", "Cells", *MODELS[2:])
    survey, centre = cases.surveys(arguments.seed)["Grid, dipole-dipole"], np.r_[4.3, 4.3, -DEPTH]
    for size in (1 / 4, 1 / 8):
        count = round(64 / size)
        mesh = TreeMesh([[(size, count)]] * 3, origin=[-28, -28, -64], diagonal_balance=True)
        mesh.refine_box([[-1, -1, -1]], [[12, 12, 0]], [7], finalize=False)
        mesh.refine_ball([centre], [RADIUS + size], [-1])
        inside = np.linalg.norm(mesh.cell_centers - centre, axis=1) < RADIUS
        simulate = cases.simulator(survey, mesh, sensitivity_dtype=np.float32)
        errors = []
        for host, body in CONTRASTS:
            known = resistances(survey, cases.sphere(host, body, centre, RADIUS))
            errors.append(summary(simulate(np.where(inside, body, host)) / known - 1))
        print_row(f"Octree, cells of {size:g} spacings", f"{mesh.n_cells:,}", *errors)


def terrain(arguments):
    print_header("Error (%): median, 95th percentile, greatest", "Uniform", "Two layers")
    points, rows, columns = cases.grid(11, 7)
    x = (points[:, 0] - 5) / np.sqrt(2)
    flanks = [[u, v, -abs(u)] for u in (-1e4, 0, 1e4) for v in (-1e4, 1e4)]
    survey = cases.on_lines(np.c_[x, points[:, 1], -abs(x)], rows + columns)
    found = cases.simulator(survey, build_mesh(survey, topography=flanks)[0])(1.0)
    print_row(
        "90° ridge, against images", summary(found / resistances(survey, cases.ridge) - 1), ""
    )

    rng = np.random.default_rng(arguments.seed)
    points, rows, columns = cases.grid(9, 8)
    for sign in (1, -1):
        summit = rng.uniform(2, 6, 2)
        points[:, 2] += sign * 1.5 * np.exp(-((points[:, :2] - summit) ** 2).sum(axis=1) / 6)
    survey = cases.on_lines(points, rows + columns)
    mesh, _ = build_mesh(survey)
    layers = np.full(mesh.shape_cells[::-1], 10.0)
    layers[-3:] = 100
    simulate, models = cases.simulator(survey, mesh), [np.ones(layers.shape), layers]
    found = [simulate(model.ravel()) for model in models]
    # Smaller cells alone would only get lower orders.
    with mock.patch.multiple(ground, _NEAR=0.8, _FINEST=0.17, _CURVED=0.1):
        simulate = cases.simulator(survey, halved(mesh), sensitivity_dtype=np.float32)
    finer = [simulate(np.kron(model, np.ones((2, 2, 2))).ravel()) for model in models]
    errors = [summary(a / b - 1) for a, b in zip(found, finer, strict=True)]
    print_row("Hill and hollow, against elements of half the size", *errors)


def one_size(stock, nx, ny, cell_size=None):
    """The sizes, and the seconds to set up, to solve and to form the Jacobian, and the memory."""
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    points, rows, columns = cases.grid(nx, ny)
    survey = cases.on_lines(points, rows + columns).to_simpeg().survey
    mesh, _ = build_mesh(survey, cell_size=cell_size)
    if stock:  # SimPEG gets a tensor mesh with two cells a spacing, the least that it can use.
        nodes = nodes_of(halved(mesh, (1, 2)))
        lines = [nodes[0, 0, :, 0], nodes[0, :, 0, 1], nodes[:, 0, 0, 2]]
        mesh = TensorMesh([np.diff(line) for line in lines], [line[0] for line in lines])
    options = {"storeJ": True} if stock else {"sensitivity_dtype": np.float32}
    kind = dc.Simulation3DNodal if stock else Simulation3D
    model = np.random.default_rng(0).normal(4, 0.5, mesh.n_cells)
    simulation, first = timed(kind, mesh, survey=survey, rhoMap=maps.ExpMap(mesh), **options)
    fields, solve = timed(simulation.fields, model)
    jacobian = timed(simulation.getJ, model, f=fields)[1]
    sizes = (f"{count:,}" for count in (nx * ny, survey.nD, mesh.n_cells))
    return *sizes, *(f"{value:.2f}" for value in (first, solve, jacobian, peak_gigabytes()))


def speed(_):
    names = ("Set-up (s)", "Solve (s)", "Jacobian (s)", "Peak (GB)")
    print_header("Simulation", "Electrodes", "Readings", "Cells", *names)
    runs = [
        ("ours", 9, 14),
        ("ours", 9, 14),
        ("ours", 28, 29),
        ("ours", 28, 29, 0.6),
        ("stock", 9, 14),
    ]
    for number, (who, *shape) in enumerate(runs):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            row = pool.apply(one_size, (who == "stock", *shape))
        if number:  # The first run fills the cache of compiled loops.
            print_row(who, *row)


def main():
    parts = {
        "level": level_ground,
        "field": field_layouts,
        "sphere": fine_sphere,
        "terrain": terrain,
        "speed": speed,
    }
    parser = make_parser(__doc__)
    parser.add_argument("parts", nargs="*", metavar="|".join(parts))
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    for name in arguments.parts or parts:
        parts[name](arguments)


if __name__ == "__main__":
    main()
