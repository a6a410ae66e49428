"""Time two peers on a 2D ERT file in BERT format.

    OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 python -m benchmarks.baselines.dc pygimli|simpeg FILE

Errors come from the file's ``err`` column, or are 3 % if it has none. Seconds
are CPU seconds for meshing, set-up and inversion (no imports, no file reading).
Each peer reports its own misfit: log data for pyGIMLi, linear data for SimPEG.
Pass a dict as ``info`` to get wall time, iterations and cell count as well.
"""

import contextlib
import io
import sys
import time

import numpy as np

DEFAULT_ERROR = 0.03


def read_bert(path):
    """Return electrodes (n, 2), zero-based ABMN (nd, 4), resistances, relative errors.

    Only four-electrode arrays are handled. Where the file holds only ``rhoa``, it
    is converted with the geometric factor of a flat half-space.
    """
    with open(path) as file:
        lines = [line.strip() for line in file if line.strip()]

    def block(i):
        while lines[i].startswith("#"):
            i += 1
        n = int(lines[i].split("#")[0])
        names = lines[i + 1].lstrip("#").lower().split()
        values = np.loadtxt(lines[i + 2 : i + 2 + n], ndmin=2)
        return dict(zip(names, values.T, strict=True)), i + 2 + n

    pos, i = block(0)
    col, _ = block(i)
    xz = np.c_[pos["x"], pos["z"] if "z" in pos else pos["y"]]
    abmn = np.column_stack([col[c] for c in "abmn"]).astype(int) - 1
    if abmn.min() < 0:
        raise ValueError("remote electrodes are not handled")
    r = col["r"] if "r" in col else col["rhoa"] / geometric_factor(xz, abmn)
    return xz, abmn, r, col.get("err", np.full(len(r), DEFAULT_ERROR))


def geometric_factor(xz, abmn):
    """Half-space geometric factor of surface electrodes."""
    a, b, m, n = xz[abmn.T]
    am, an, bm, bn = np.linalg.norm([a - m, a - n, b - m, b - n], axis=2)
    return 2 * np.pi / (1 / am - 1 / an - 1 / bm + 1 / bn)


def run_pygimli(path, info=None, **invert_kwargs):
    """ERTManager.invert with its defaults. Returns (seconds, chi2_per_datum)."""
    import pygimli as pg
    from pygimli.physics import ert

    pg.setThreadCount(1)
    data = ert.load(str(path))
    cpu, wall = time.process_time(), time.perf_counter()
    topography = bool(np.ptp(np.array(data.sensors())[:, 1:], axis=0).any())
    data["k"] = ert.createGeometricFactors(data, numerical=topography, skipCache=True)
    k_seconds = time.process_time() - cpu
    if not data.allNonZero("rhoa"):
        data["rhoa"] = data["r"] * data["k"]
    if not data.allNonZero("err"):
        data["err"] = np.full(data.size(), DEFAULT_ERROR)
    manager = ert.ERTManager(data)
    manager.fop._core.setThreadCount(1)
    manager.invert(verbose=False, **invert_kwargs)
    cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    if info is not None:
        history = [round(float(c), 2) for c in manager.inv.chi2History]
        info.update(
            wall=wall,
            iterations=len(history) - 1,
            cells=manager.paraDomain.cellCount(),
            forward_nodes=manager.fop.mesh().nodeCount(),
            history=history,
            k_seconds=k_seconds,
        )
    return cpu, float(manager.inv.chi2())


def run_pygimli_3d(path, depth=12.0, cell_volume=3.0):
    """A flat 3D surface survey, with 3 % errors. Returns (seconds, chi2_per_datum).

    The mesh settings suit gallery3d.dat. Meshing needs the `tetgen` program.
    """
    import pygimli as pg
    import pygimli.meshtools as mt
    from pygimli.physics import ert

    pg.setThreadCount(1)
    data = ert.load(str(path))
    cpu = time.process_time()
    data["k"] = ert.createGeometricFactors(data, skipCache=True)
    data["err"] = np.full(data.size(), DEFAULT_ERROR)
    world = mt.createParaMeshPLC3D(
        data, paraDepth=depth, paraMaxCellSize=cell_volume, surfaceMeshQuality=34
    )
    manager = ert.ERTManager(data)
    manager.fop._core.setThreadCount(1)
    manager.invert(mesh=mt.createMesh(world, quality=1.3), verbose=False)
    return time.process_time() - cpu, float(manager.inv.chi2())


def stock_mesh_and_survey(xz, abmn, cells_per_spacing=4):
    """Tutorial-style TreeMesh, active cells, draped survey and its data order."""
    from discretize import TreeMesh
    from discretize.utils import active_from_xyz
    from simpeg.electromagnetics.static.utils import static_utils

    dh = np.median(np.linalg.norm(np.diff(xz, axis=0), axis=1)) / cells_per_spacing
    n = 2 ** int(np.round(np.log2(4 * np.ptp(xz[:, 0]) / dh)))
    x0 = xz[len(xz) // 2, 0] - n * dh / 2
    mesh = TreeMesh(
        [[(dh, n)], [(dh, n)]],
        origin=[x0, xz[:, 1].max() - n * dh],
        diagonal_balance=True,
    )
    x = x0 + dh * np.arange(n + 1)
    topo = np.c_[x, np.interp(x, *xz.T)]
    mesh.refine_surface(topo, padding_cells_by_level=[0, 0, 4, 4], finalize=False)
    mesh.refine_points(xz, padding_cells_by_level=[8, 12, 6, 6], finalize=False)
    mesh.finalize()
    active = active_from_xyz(mesh, topo)
    a, b, m, n = xz[abmn.T]
    survey, order = static_utils.generate_survey_from_abmn_locations(
        locations_a=a,
        locations_b=b,
        locations_m=m,
        locations_n=n,
        data_type="volt",
        output_sorting=True,
    )
    survey.drape_electrodes_on_topography(
        mesh, active, topo_cell_cutoff="top", shift_horizontal=False
    )
    return mesh, active, survey, order


def run_stock_simpeg(path, info=None, max_iter=40, cells_per_spacing=4, **sim_kwargs):
    """The SimPEG user tutorial's least-squares recipe. Returns (seconds, chi2_per_datum)."""
    import simpeg
    from simpeg import directives, maps
    from simpeg.electromagnetics.static import resistivity as dc

    xz, abmn, r, err = read_bert(path)
    cpu, wall = time.process_time(), time.perf_counter()
    mesh, active, survey, order = stock_mesh_and_survey(xz, abmn, cells_per_spacing)
    std = err * np.abs(r)
    data = simpeg.data.Data(survey, dobs=r[order], standard_deviation=std[order])
    n = int(active.sum())
    m0 = np.full(n, -np.log(np.median(r * geometric_factor(xz, abmn))))
    sigma_map = maps.InjectActiveCells(mesh, active, 1e-8) * maps.ExpMap(nP=n)
    simulation = dc.Simulation2DNodal(
        mesh, survey=survey, sigmaMap=sigma_map, storeJ=True, **sim_kwargs
    )
    misfit = simpeg.data_misfit.L2DataMisfit(data=data, simulation=simulation)
    reg = simpeg.regularization.WeightedLeastSquares(
        mesh, active_cells=active, alpha_s=mesh.h[0].min() ** -2, reference_model=m0
    )
    opt = simpeg.optimization.InexactGaussNewton(
        maxIter=max_iter, maxIterLS=20, cg_maxiter=20, cg_rtol=1e-3
    )
    problem = simpeg.inverse_problem.BaseInvProblem(misfit, reg, opt)
    steps = [
        directives.UpdateSensitivityWeights(every_iteration=True, threshold_value=1e-2),
        directives.UpdatePreconditioner(update_every_iteration=True),
        directives.BetaEstimate_ByEig(beta0_ratio=10, random_seed=0),
        directives.BetaSchedule(coolingFactor=2.0, coolingRate=2),
        directives.TargetMisfit(chifact=1.0),
    ]
    with contextlib.redirect_stdout(sys.stderr if info is not None else io.StringIO()):
        simpeg.inversion.BaseInversion(problem, steps).run(m0)
    cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    if info is not None:
        info.update(wall=wall, iterations=opt.iter, cells=n, solver=simulation.solver.__name__)
    return cpu, float(np.mean(((problem.dpred - data.dobs) / std[order]) ** 2))


if __name__ == "__main__":
    details = {}
    run = {"pygimli": run_pygimli, "simpeg": run_stock_simpeg}[sys.argv[1]]
    seconds, chi2 = run(sys.argv[2], info=details)
    print(f"{sys.argv[1]} {sys.argv[2]}: {seconds:.2f} s CPU, chi2/N {chi2:.3f}", details)
