"""Synthetic gravity surveys with known bodies, and scores for a recovered model.

The data are exact sums of prism fields that never touch the inversion mesh. The bodies of
`ON_MESH` coincide with cells, which makes them too easy; those of `OFF_MESH` do not.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from discretize import TensorMesh
from numpy.typing import NDArray
from simpeg import Data

from .._errors import InputError
from .._mesh import cell_extents
from .._numerics.prism_fields.prisms import prisms_gz, rectangles_gz
from .._typing import Array
from ._survey.data import make_data

__all__ = ["OFF_MESH", "ON_MESH", "Case", "make_case"]

_Inside = Callable[[Array, Array, Array], NDArray[np.bool_]]


@dataclass(frozen=True)
class Case:
    """A synthetic survey and the truth behind it.

    Attributes
    ----------
    data : simpeg.Data
        Noisy gz (mGal, positive up) and its standard deviations.
    mesh : discretize.TensorMesh
        The inversion mesh. The ground is its top, at z = 0.
    model : numpy.ndarray
        True mean density contrast of each cell, in g/cm3.
    bounds : tuple of float
        Zero and the bodies' contrast, in g/cm3; or its least and greatest value.
    contrast : numpy.ndarray or None
        Where the contrast changes with depth, its (n, 2) table of metres and g/cm3.
    body : numpy.ndarray or None
        With such a table, the fraction of each cell that the body fills.
    """

    data: Data
    mesh: TensorMesh
    model: Array
    bounds: tuple[float, float]
    contrast: Array | None = None
    body: Array | None = None

    def relative_error(self, model: Array) -> float:
        """Norm of the model's error over the norm of the true model."""
        return float(np.linalg.norm(model - self.model) / np.linalg.norm(self.model))

    def overlap(self, model: Array) -> float:
        """Intersection over union of the cells above half the true contrast.

        Cells of a nil zone, which have no contrast, do not count.
        """
        contrast: Array | float = max(self.bounds, key=abs)
        if self.contrast is not None:
            contrast = np.interp(-self.mesh.cell_centers[:, -1], *self.contrast.T)
        found, true = (values * contrast > contrast**2 / 2 for values in (model, self.model))
        return float((found & true).sum() / (found | true).sum())


@dataclass(frozen=True)
class _Scenario:
    shape: tuple[int, int, int]
    cell: tuple[float, float, float]
    # Rows of (west, east, south, north, top depth, bottom depth), or a test of (x, y, depth).
    body: list[tuple[float, ...]] | _Inside
    relative_error: float
    floor_of_norm: float = 0.0
    floor_of_peak: float = 0.0
    contrast: float = 1.0
    # Stations are moved at random by up to this share of a cell.
    scatter: float = 0.0


def _ellipsoid(centre: tuple[float, float, float], radii: tuple[float, float, float]) -> _Inside:
    return lambda x, y, depth: (
        ((x - centre[0]) / radii[0]) ** 2
        + ((y - centre[1]) / radii[1]) ** 2
        + ((depth - centre[2]) / radii[2]) ** 2
        < 1
    )


def _two_spheres(x: Array, y: Array, depth: Array) -> NDArray[np.bool_]:
    shallow = _ellipsoid((440, 580, 180), (120, 120, 120))
    deep = _ellipsoid((1020, 890, 340), (195, 195, 195))
    return shallow(x, y, depth) | deep(x, y, depth)


def _dipping_sheet(x: Array, y: Array, depth: Array) -> NDArray[np.bool_]:
    strike, dip = np.radians(25), np.radians(55)
    across = (x - 620) * np.cos(strike) - (y - 760) * np.sin(strike)
    along = (x - 620) * np.sin(strike) + (y - 760) * np.cos(strike)
    normal = across * np.sin(dip) - (depth - 65) * np.cos(dip)
    return (abs(normal) < 85) & (abs(along) < 360) & (depth > 65) & (depth < 390)


def _pipe(x: Array, y: Array, depth: Array) -> NDArray[np.bool_]:
    radius = 210 - 0.22 * (depth - 80)
    return (np.hypot(x - 730, y - 785) < radius) & (depth > 80) & (depth < 470)


def _safo_body(x: Array, y: Array, depth: Array) -> NDArray[np.bool_]:
    return (abs(x - 46.25) < 17.5) & (abs(y - 81.25) < 45) & (depth > 4) & (depth < 30)


def _diapir(x: Array, y: Array, depth: Array) -> NDArray[np.bool_]:
    """A leaning stock with a domed top and a narrower stem."""
    dome = np.sqrt(np.clip(1 - (np.minimum(depth - 900, 0) / 570) ** 2, 0, 1))
    radius = dome * np.interp(depth, [900, 1900, 2500], [1350, 1050, 1150])
    return (np.hypot(x - 3600 - 0.12 * depth, 1.15 * (y - 3700)) < radius) & (depth < 2560)


# Salt is denser than young sediments and lighter than compacted ones.
_SALT_TABLES = {
    "salt": [[0, 0.2], [900, 0.2], [1000, 0], [1400, 0], [1500, -0.2]],
    "graded_salt": [[0, 0.25], [1000, 0], [1400, 0], [3000, -0.25]],
}
_GRID = ((30, 30, 15), (50.0, 50.0, 50.0))
_SCENARIOS = {
    "two_cubes": _Scenario(
        (31, 26, 15),
        (100, 100, 100),
        [(800, 1300, 1300, 1800, 100, 600), (1800, 2300, 1000, 1500, 300, 800)],
        0.01,
        0.005,
    ),
    "slab": _Scenario((20, 20, 12), (5, 5, 2.5), [(20, 80, 40, 60, 10, 20)], 0.02),
    "dike": _Scenario(
        *_GRID,
        [(400 + k, 650 + k, 400, 1100, 50 + k, 100 + k) for k in range(0, 350, 50)],
        0.01,
        0.002,
    ),
    "large": _Scenario(
        (200, 200, 50),
        (10, 10, 10),
        [(500, 900, 600, 1200, 60, 240), (1200, 1500, 900, 1300, 100, 300)],
        0.02,
        floor_of_peak=0.01,
    ),
    "safo": _Scenario((19, 32, 15), (5, 5, 2.5), _safo_body, 0.02, 0.001, contrast=2, scatter=0.4),
    "safo_grid": _Scenario((19, 32, 15), (5, 5, 2.5), _safo_body, 0.02, 0.001, contrast=2),
    "sphere": _Scenario(*_GRID, _ellipsoid((765, 720, 290), (185, 185, 185)), 0.01, 0.002),
    "two_spheres": _Scenario(*_GRID, _two_spheres, 0.01, 0.002),
    "lens": _Scenario(*_GRID, _ellipsoid((740, 770, 215), (410, 270, 105)), 0.01, 0.002),
    "dipping_sheet": _Scenario(*_GRID, _dipping_sheet, 0.01, 0.002),
    "pipe": _Scenario(*_GRID, _pipe, 0.01, 0.002),
}

ON_MESH = ("two_cubes", "slab", "dike")
OFF_MESH = ("sphere", "two_spheres", "lens", "dipping_sheet", "pipe")


def make_case(name: str, *, noise: float | None = None, random_seed: int | None = 0) -> Case:
    """Build a synthetic survey, with a station on top of each column of cells.

    Parameters
    ----------
    name : str
        One of `ON_MESH` or `OFF_MESH`, ``"large"`` (2,000,000 cells and 40,000 data), or
        ``"safo"``: a stand-in for the Safo mine, with 608 irregular stations over a body of
        2 g/cm3 that strikes north, 35 m wide, 90 m long and from 4 to 30 m deep.
        ``"safo_grid"`` is the same body under the mine's grid of 19 x 32 stations at 5 m.
        ``"pyramid"`` is a profile of 9 exact data over 9 x 3 cells. ``"salt"`` is a diapir whose
        contrast is 0.2 g/cm3 above a nil zone, from 1000 to 1400 m deep, and -0.2 below it. In
        ``"graded_salt"`` the contrast fades towards that zone, which hides much of the body.
    noise : float, optional
        The part of the standard deviation that is relative to each datum, in place of the
        case's own. With 0 the data are exact and keep the case's own standard deviations.
    random_seed : int, optional
        Seed of the noise.

    Examples
    --------
    >>> case = make_case("slab")
    >>> case.data.nD, case.mesh.n_cells, case.overlap(case.model)
    (400, 4800, 1.0)
    """
    if name == "pyramid":
        return _pyramid(noise, random_seed)
    if name in _SALT_TABLES:
        return _salt(np.array(_SALT_TABLES[name]), noise, random_seed)
    if name not in _SCENARIOS:
        names = ", ".join([*_SCENARIOS, "pyramid", *_SALT_TABLES])
        raise InputError(f"There is no case {name!r}; choose from {names}.")
    return _build(_SCENARIOS[name], noise, random_seed)


def _build(scenario: _Scenario, noise: float | None, random_seed: int | None) -> Case:
    mesh = TensorMesh([[(h, n)] for h, n in zip(scenario.cell, scenario.shape, strict=True)], "00N")
    if callable(scenario.body):
        prisms = _columns(mesh, scenario.body)
    else:
        boxes = np.array(scenario.body, dtype=float)
        prisms = np.column_stack([boxes[:, :4], -boxes[:, 5], -boxes[:, 4]])
    stations = _over_columns(mesh)
    # The stations belong to the case, so the seed of the noise does not move them.
    shifts = np.random.default_rng(0).uniform(-1, 1, (len(stations), 2)) * scenario.scatter
    stations[:, :2] += shifts * scenario.cell[:2]
    exact = scenario.contrast * prisms_gz(stations, prisms)
    deviation = (
        (noise or scenario.relative_error) * abs(exact)
        + scenario.floor_of_norm * np.linalg.norm(exact)
        + scenario.floor_of_peak * abs(exact).max()
    )
    data = _observe(stations, exact, deviation, random_seed, noisy=noise != 0)
    model = scenario.contrast * _filled_fraction(mesh, prisms)
    return Case(data, mesh, model, (0.0, scenario.contrast))


def _pyramid(noise: float | None, random_seed: int | None) -> Case:
    mesh = TensorMesh([[(10.0, 9)], [(10.0, 3)]], "0N")
    model = np.array(list("001111110" + "000111100" + "000011000"), dtype=float)
    stations = np.column_stack([mesh.cell_centers_x, np.zeros((9, 2))])
    exact = rectangles_gz(stations[:, ::2], *cell_extents(mesh, np.arange(27))) @ model
    data = _observe(stations, exact, (noise or 0.01) * abs(exact), random_seed, noisy=bool(noise))
    return Case(data, mesh, model, (0.0, 1.0))


def _salt(
    table: Array, noise: float | None, random_seed: int | None, body: _Inside = _diapir
) -> Case:
    mesh = TensorMesh([[(250.0, 30)], [(250.0, 30)], [(200.0, 15)]], "00N")
    stations, prisms = _over_columns(mesh), _columns(mesh, body)
    exact, model = np.zeros(len(stations)), np.zeros(mesh.n_cells)
    # Slices of half a cell, each with the contrast at its middle.
    for top in np.arange(0.0, -3000.0, -100.0):
        contrast = np.interp(50 - top, *table.T)
        part = np.column_stack([prisms[:, :4], prisms[:, 4:].clip(top - 100, top)])
        part = part[part[:, 5] > part[:, 4]]
        if contrast and len(part):
            exact += contrast * prisms_gz(stations, part)
            model += contrast * _filled_fraction(mesh, part)
    deviation = (noise or 0.01) * abs(exact) + 0.002 * np.linalg.norm(exact)
    data = _observe(stations, exact, deviation, random_seed, noisy=noise != 0)
    bounds = float(table[:, 1].min()), float(table[:, 1].max())
    return Case(data, mesh, model, bounds, table, _filled_fraction(mesh, prisms))


def _over_columns(mesh: TensorMesh) -> Array:
    x, y = np.meshgrid(mesh.cell_centers_x, mesh.cell_centers_y)
    return np.column_stack([x.ravel(), y.ravel(), np.zeros(x.size)])


def _observe(stations: Array, gz: Array, std: Array, seed: int | None, *, noisy: bool) -> Data:
    return make_data(stations, -np.random.default_rng(seed).normal(gz, noisy * std), std)


def _columns(mesh: TensorMesh, inside: _Inside) -> Array:
    """Cut a body into upright prisms, 4 to a cell's side and to 1/20 of a cell in height."""
    x, y, z = (
        np.linspace(nodes[0], nodes[-1], (nodes.size - 1) * parts + 1)
        for nodes, parts in ((mesh.nodes_x, 4), (mesh.nodes_y, 4), (mesh.nodes_z, 20))
    )
    cx, cy, cz = np.meshgrid(*((v[1:] + v[:-1]) / 2 for v in (x, y, z)), indexing="ij", sparse=True)
    change = np.diff(inside(cx, cy, -cz).astype(np.int8), axis=2, prepend=0, append=0)
    i, j, bottom = np.nonzero(change == 1)
    top = np.nonzero(change == -1)[2]
    return np.column_stack([x[i], x[i + 1], y[j], y[j + 1], z[bottom], z[top]])


def _filled_fraction(mesh: TensorMesh, prisms: Array) -> Array:
    """The share of each cell that lies in the prisms, which must not overlap."""
    x, y, z = (
        np.diff(np.clip(nodes, prisms[:, [2 * axis]], prisms[:, [2 * axis + 1]])) / np.diff(nodes)
        for axis, nodes in enumerate((mesh.nodes_x, mesh.nodes_y, mesh.nodes_z))
    )
    return (z.T @ (y[:, :, None] * x[:, None, :]).reshape(len(prisms), -1)).ravel()
