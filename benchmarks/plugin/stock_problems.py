"""Small synthetic problems on stock SimPEG simulations, set up as its tutorials set them up.

The meshes come from ``mesh_builder_xyz`` with wide padding, under sloping ground, with the
stations on that ground.
"""

import copy
import dataclasses
import functools
from collections.abc import Callable

import numpy as np
from discretize import TensorMesh
from discretize.utils import active_from_xyz, mesh_builder_xyz
from simpeg import Data, maps
from simpeg.electromagnetics import frequency_domain as fdem
from simpeg.electromagnetics.static import induced_polarization as ip
from simpeg.electromagnetics.static import resistivity as dc
from simpeg.potential_fields import gravity, magnetics
from simpeg.seismic import straight_ray_tomography as tomography

HOST = np.log(0.01)  # of the conductivity in S/m
AIR = 1e-8
_LOGARITHMIC = {"host": HOST, "relative": 0.03, "floor": 0.0, "weighted": False}


@dataclasses.dataclass
class Problem:
    """The model is `host` plus `contrasts` in the `body`, one contrast for each property.

    Each of `simulations` makes a stock simulation from the map that gives the model. Models are
    scored in the `core`. `relative` and `floor` set the noise, the second as a share of the peak.
    """

    mesh: object
    active: np.ndarray
    body: np.ndarray
    core: np.ndarray
    contrasts: tuple
    simulations: list[Callable]
    host: float = 0.0
    relative: float = 0.0
    floor: float = 0.02
    weighted: bool = True  # whether a tutorial would add sensitivity weights
    preconditioned: bool = True  # and a preconditioner
    electrical: bool = False  # whether it is DC or IP on a 2D or 3D mesh
    vector: bool = False  # whether the properties are the components of one vector

    @property
    def truth(self):
        return self.host + np.outer(self.contrasts, self.body).ravel()

    @property
    def bounds(self):
        if self.vector:  # of known strength, in any direction
            return np.outer([-1, 1], np.full(self.truth.size, np.linalg.norm(self.contrasts)))
        ends = self.host + np.repeat(self.contrasts, self.body.size)
        return np.minimum(ends, self.host), np.maximum(ends, self.host)

    @functools.cached_property
    def data(self):
        sets = []
        for seed, make in enumerate(self.simulations):
            simulation = make(maps.IdentityMap(nP=self.truth.size))
            exact = simulation.dpred(self.truth)
            errors = self.relative * abs(exact) + self.floor * abs(exact).max()
            noisy = np.random.default_rng(seed).normal(exact, errors)
            sets.append(Data(simulation.survey, dobs=noisy, standard_deviation=errors))
        return sets

    def correlation(self, model):
        """Of the anomaly with the true one, by volume in the core, for the worst property."""
        volumes = self.mesh.cell_volumes[self.active] * self.core
        scores, contrasts = [], self.contrasts
        if self.vector:
            model, contrasts = np.linalg.norm(model.reshape(3, -1), axis=0), (1,)
        for found, contrast in zip(np.split(model, len(contrasts)), contrasts, strict=True):
            (a, b), (_, c) = np.cov(found, contrast * self.body, aweights=volumes)
            scores.append(b / np.sqrt(a * c) if a > 0 else 0.0)
        return min(scores)


def _ground(x):
    return 6 * np.tanh(x / 60)


def _mesh(kind, points, cell, depth, padding):
    """The mesh, its cells below the ground, and their centres with depth for the last axis."""
    dim = points.shape[1]
    options = {"tree_diagonal_balance": True} if kind == "tree" else {"expansion_factor": 2.5}
    distances = np.full((dim, 2), padding)
    distances[-1, 1] = 0
    mesh = mesh_builder_xyz(
        points, cell, padding_distance=distances, depth_core=depth, mesh_type=kind, **options
    )
    if kind == "tree":
        low, high = points.min(axis=0), points.max(axis=0)
        mesh.refine_box(low - np.eye(dim)[-1] * depth / 2, high, -1, finalize=True)
    wide = np.meshgrid(*[np.linspace(-2000, 2000, 201)] + [[-2000, 2000]] * (dim - 2))
    topography = np.column_stack([*map(np.ravel, wide), _ground(wide[0].ravel())])
    active = active_from_xyz(mesh, topography)
    centres = mesh.cell_centers[active]
    return mesh, active, np.column_stack([centres[:, :-1], _ground(centres[:, 0]) - centres[:, -1]])


def _box(centres, half_width, top, bottom):
    depths = centres[:, -1]
    return (abs(centres[:, :-1]) < half_width).all(axis=1) & (depths > top) & (depths < bottom)


def potential_field(kind, *names):
    """One block, seen by each named survey. Density comes first, then any magnetic properties."""
    x, y = (axis.ravel() for axis in np.meshgrid(*[np.linspace(-60, 60, 9)] * 2))
    mesh, active, centres = _mesh(kind, np.c_[x, y, _ground(x)], [15, 15, 10], 70, 200)
    # On the cells' own ground, so that no sensor lies inside a magnetic cell.
    tops = (mesh.cell_centers + mesh.h_gridded / 2)[active]
    over = abs(np.c_[x, y][:, None] - centres[:, :2]) <= mesh.h_gridded[active, :2] / 2 + 1e-6
    stations = np.c_[x, y, [tops[row, 2].max() + 1.5 for row in over.all(axis=2)]]
    n, shared = len(centres), {"mesh": mesh, "active_cells": active}
    contrasts = (0.5,) * bool({"gz", "gzz"} & set(names)) + (0.02,) * ("tmi" in names)
    contrasts += (0.012, 0.008, -0.016) * ("vector" in names)

    def make(name, model):
        if name in ("gz", "gzz"):
            survey = gravity.Survey(gravity.SourceField([gravity.Point(stations, name)]))
            density = maps.Projection(len(contrasts) * n, slice(n)) * model
            return gravity.Simulation3DIntegral(survey=survey, rhoMap=density, **shared)
        field = magnetics.UniformBackgroundField([magnetics.Point(stations)], 50_000, 60, 10)
        parts = {"survey": magnetics.Survey(field), **shared}
        if name == "vector":
            return magnetics.Simulation3DIntegral(chiMap=model, model_type="vector", **parts)
        last = maps.Projection(len(contrasts) * n, slice((len(contrasts) - 1) * n, None))
        return magnetics.Simulation3DIntegral(chiMap=last * model, **parts)

    body, core = _box(centres, 25, 12, 45), _box(centres, 70, 0, 80)
    simulations = [functools.partial(make, name) for name in names]
    return Problem(mesh, active, body, core, contrasts, simulations, vector="vector" in names)


def _dipole_survey(lines, data_type, wenner=False):
    sources = []
    for line in lines:
        count = len(line)
        rows = [(i + 1, i, j, j + 1) for i in range(count) for j in range(i + 2, count - 1)]
        if wenner:
            rows = [
                (i, i + 3 * a, i + a, i + 2 * a) for a in (1, 2, 3) for i in range(count - 3 * a)
            ]
        for a, b in dict.fromkeys(row[:2] for row in rows):
            m, n = np.transpose([row[2:] for row in rows if row[:2] == (a, b)])
            receiver = dc.receivers.Dipole(line[m], line[n], data_type=data_type)
            sources.append(dc.sources.Dipole([receiver], line[a], line[b]))
    return dc.Survey(sources)


def resistivity(kind, dim, *arrays):
    """A conductive block, or for the array ``"ip"`` a chargeable one."""
    x = np.linspace(-55, 55, 12) if dim == 2 else np.linspace(-45, 45, 7)
    lines = (
        [np.c_[x, _ground(x)]]
        if dim == 2
        else [np.c_[x, 0 * x + y, _ground(x)] for y in (-15, 0, 15)]
    )
    cell = [10, 5] if dim == 2 else [15, 15, 7.5]
    mesh, active, centres = _mesh(kind, np.vstack(lines), cell, 35, 150)

    def make(array, model):
        data_type = "apparent_chargeability" if array == "ip" else "volt"
        survey = _dipole_survey(lines, data_type, wenner=array == "wenner")
        survey.drape_electrodes_on_topography(
            mesh, active, topo_cell_cutoff="top", shift_horizontal=False
        )
        parts = {"survey": survey, "storeJ": True} | ({"nky": 3} if dim == 2 else {})
        if array == "ip":
            eta = maps.InjectActiveCells(mesh, active, 0.0) * model
            return ip.Simulation2DNodal(
                mesh, sigma=np.where(active, 0.01, AIR), etaMap=eta, **parts
            )
        sigma = maps.InjectActiveCells(mesh, active, AIR) * maps.ExpMap(nP=len(centres)) * model
        return (dc.Simulation2DNodal if dim == 2 else dc.Simulation3DNodal)(
            mesh, sigmaMap=sigma, **parts
        )

    body, core = _box(centres, 17, 6, 22), _box(centres, 55, 0, 35)
    simulations = [functools.partial(make, array) for array in arrays]
    if arrays == ("ip",):
        return Problem(mesh, active, body, core, (0.1,), simulations, electrical=True)
    return Problem(
        mesh, active, body, core, (np.log(10),), simulations, **_LOGARITHMIC, electrical=True
    )


def layers(*names):
    """A conductive layer under a Wenner sounding, under a pair of EM coils, or under both."""
    thicknesses = np.geomspace(2, 12, 14)
    mesh = TensorMesh([np.r_[thicknesses, thicknesses[-1]]])
    depths = mesh.cell_centers

    def make(name, model):
        parts = {"thicknesses": thicknesses, "sigmaMap": maps.ExpMap(nP=depths.size) * model}
        if name == "dc":
            at = np.geomspace(2, 200, 20)[:, None, None] * np.outer(
                [-1.5, 1.5, -0.5, 0.5], [1, 0, 0]
            )
            sources = [dc.sources.Dipole([dc.receivers.Dipole(m, n)], a, b) for a, b, m, n in at]
            return dc.Simulation1DLayers(survey=dc.Survey(sources), **parts)
        receivers = [
            fdem.receivers.PointMagneticFieldSecondary([[10.0, 0, 1]], "z", part, data_type="ppm")
            for part in ("real", "imag")
        ]
        sources = [
            fdem.sources.MagDipole(receivers, frequency, location=[0.0, 0, 1])
            for frequency in np.geomspace(400, 1e5, 10)
        ]
        return fdem.Simulation1DLayered(survey=fdem.Survey(sources), **parts)

    simulations = [functools.partial(make, name) for name in names]
    everywhere, body = np.ones(depths.size, bool), (depths > 10) & (depths < 30)
    return Problem(mesh, everywhere, body, everywhere, (np.log(10),), simulations, **_LOGARITHMIC)


def crosshole():
    """A slow block between two holes, in straight rays. The model is the added slowness in ms/m."""
    mesh = TensorMesh([[(5.0, 16)], [(5.0, 20)]], "CN")
    depths = np.linspace(-96, -4, 10)
    receivers = [tomography.Rx(np.c_[np.full(10, 39.0), depths + 0.3])]
    survey = tomography.Survey(
        [tomography.Src(location=np.r_[-39.0, z], receiver_list=receivers) for z in depths]
    )
    everywhere = np.ones(mesh.n_cells, bool)

    traced = tomography.Simulation(mesh, survey=survey, slowness=np.ones(mesh.n_cells))
    traced.dpred()

    def make(model):
        simulation = copy.copy(traced)  # with its rays, which are slow to trace
        simulation.slownessMap = model
        return simulation

    body = _box(mesh.cell_centers * [1, -1], 15, 35, 65)
    return Problem(
        mesh, everywhere, body, everywhere, (0.2,), [make], weighted=False, preconditioned=False
    )


_ON_BOTH_MESHES = {
    "gravity": lambda kind: potential_field(kind, "gz"),
    "gravity gradient": lambda kind: potential_field(kind, "gzz"),
    "magnetics": lambda kind: potential_field(kind, "tmi"),
    "vector magnetics": lambda kind: potential_field(kind, "vector"),
    "2.5D DC": lambda kind: resistivity(kind, 2, "dipole"),
    "3D DC": lambda kind: resistivity(kind, 3, "dipole"),
    "2.5D IP": lambda kind: resistivity(kind, 2, "ip"),
}
PROBLEMS = {
    f"{name}, {kind}": functools.partial(make, kind)
    for name, make in _ON_BOTH_MESHES.items()
    for kind in ("tensor", "tree")
} | {
    "1D DC": lambda: layers("dc"),
    "1D EM": lambda: layers("em"),
    "tomography, tensor": crosshole,
    "gravity + gradient, tree": lambda: potential_field("tree", "gz", "gzz"),
    "gravity + magnetics, tensor": lambda: potential_field("tensor", "gz", "tmi"),
    "two 2.5D DC arrays, tree": lambda: resistivity("tree", 2, "dipole", "wenner"),
    "1D DC + EM": lambda: layers("dc", "em"),
}
