"""pyGIMLi: the data of the synthetic plumes, and its own time-lapse inversion of them."""

import time

import numpy as np

# Of lam 3 and 20, each smooth and blocky, this was best on both scores for a plume of another seed.
_BEST = {"lam": 3, "blockyModel": True}


def _container(survey):
    import pygimli as pg
    from pygimli.physics import ert

    pg.setThreadCount(1)
    data = pg.DataContainerERT()
    for point in survey.electrodes:
        data.createSensor(point)
    data.resize(survey.n_data)
    for name, column in zip("abmn", survey.abmn.T, strict=True):
        data[name] = column
    data["valid"] = 1
    data["k"] = ert.createGeometricFactors(data, skipCache=True)
    return data


def simulate(survey, shape, grounds):
    """Resistances for each function of points, on triangles that are fine round the shape."""
    import pygimli.meshtools as mt
    from pygimli.physics import ert

    data = _container(survey)
    world = mt.createWorld(start=[-60, 0], end=[91, -60])
    low, high = shape.centre - [5.0, 2.8], shape.centre + np.array([5.0, 2.8])
    world += mt.createRectangle(start=low, end=[high[0], min(high[1], -0.3)], area=0.04)
    for x, _ in survey.electrodes:
        world.createNode([x, 0.0])
        world.createNode([x, -0.12])
    mesh = mt.createMesh(world, quality=33)
    centres = np.array(mesh.cellCenters())[:, :2]
    options = {"scheme": data, "noiseLevel": 0, "noiseAbs": 0, "verbose": False}
    simulated = [ert.simulate(mesh, res=ground(centres), **options) for ground in grounds]
    return [np.array(each["rhoa"]) / np.array(data["k"]) for each in simulated]


def invert_pair(first, later, errors=(0.05, 0.0071)):
    """Centres, areas, and for each setting the log ratio and the CPU seconds of the later survey.

    The peer is told the true errors. "as shipped" is what its class TimelapseERT does: the later
    survey is inverted from the first model, which is also its reference. The other does the same on
    data from which the first survey's misfit is divided out, so that repeating errors cancel.
    """
    from pygimli.physics import ert

    data = _container(first)
    data["rhoa"], data["err"] = first.resistance * np.array(data["k"]), errors[0]
    manager = ert.ERTManager(data)
    manager.fop._core.setThreadCount(1)
    manager.createMesh(paraDepth=7.5, paraDX=0.5, paraMaxCellSize=0.7, quality=32)
    start = np.array(manager.invert(lam=20, verbose=False))
    corrected = np.array(manager.inv.response) * later.resistance / first.resistance
    runs = {"as shipped": (later.resistance * np.array(data["k"]), errors[0], {"lam": 20})}
    runs["on ratios, blocky"] = corrected, errors[1], _BEST
    found = {}
    for name, (values, error, options) in runs.items():
        began = time.process_time()
        model = manager.inv.run(
            values,
            np.full(len(values), error),
            startModel=start,
            isReference=True,
            verbose=False,
            **{"blockyModel": False, "maxIter": 5} | options,
        )
        found[name] = (
            np.log(np.array(model) / start),
            time.process_time() - began,
            manager.inv.chi2(),
        )
    cells = manager.paraDomain
    return np.array(cells.cellCenters())[:, :2], np.array(cells.cellSizes()), found
