"""The files of one gravity survey, put together as the arguments of `gravity.invert`."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from discretize import TensorMesh
from numpy.typing import NDArray
from scipy.spatial import KDTree
from simpeg import Data

from ..._errors import InputError, InputWarning
from ..._log import logger
from ..._mesh import axis_nodes
from ..._typing import Array
from ...gravity._internal import (
    MapFrame,
    below_ground,
    check_metres,
    checked_topography,
    interpolate_ground,
    mesh_under,
    octree_under,
    survey_rows,
    to_mesh_frame,
)
from ...regularization import drill_hole_constraints
from .._parsing.source import reading
from .._parsing.spreadsheet import read_table
from .constraints import (
    density_points_from,
    read_depth_table,
    read_drill_holes,
    read_drilled_depths,
    read_topography,
)
from .options import ReadOptions
from .stations import read_gravity_file
from .ubc_mesh import is_model, model_from, read_mesh

# A point of a reference model speaks for the cells that are nearer than this many of its fellows.
_NEIGHBOURS = 6


@dataclass(frozen=True)
class MeshChoice:
    """The user's mesh, or what the user says of the one to build."""

    file: Path | None = None
    cell_size: tuple[float, float] | None = None
    depth: float | None = None
    octree: bool = False
    profile: bool | None = None


@dataclass(frozen=True)
class DensityScale:
    """The bounds as contrasts, and the density that the user's values are measured from, if any."""

    bounds: tuple[float, float]
    background: float | None = None

    def contrasts(self, values: Array, name: object) -> Array:
        """A file's values as contrasts. They are densities unless only contrasts fit the bounds."""
        if self.background is None:
            return values
        if self.count_outside(values) < self.count_outside(values - self.background):
            logger.info("%s: The values fit the bounds as contrasts, and were read as such.", name)
            return values
        return (values - self.background).round(12)

    def count_outside(self, values: Array) -> int:
        """How many contrasts lie beyond the bounds by more than a file's rounding."""
        return int(((values < self.bounds[0] - 1e-6) | (values > self.bounds[1] + 1e-6)).sum())


class SurveyFiles:
    """A survey's stations and ground, and the files that constrain the model under them.

    `data` and `topography` are on the map. `local` and `ground` are the same on the mesh's axes.
    """

    def __init__(
        self, path: Path, options: ReadOptions, topography: Path | None, choice: MeshChoice
    ) -> None:
        file = read_gravity_file(path, options)
        check_metres(file.data)
        self._choice, self._crs = choice, file.provenance.crs
        self.has_errors = file.standard_deviation is not None
        self._given = read_mesh(choice.file) if choice.file else None
        self.topography = read_topography(topography, self._crs) if topography else None
        self._place(file.data)
        if not file.has_elevation and (topography or self._given is not None):
            stations = survey_rows(self.local.survey)[0][:: len(file.components)]
            if topography:
                logger.info("The stations have no elevations, and were put on the topography.")
                z = interpolate_ground(self.ground, stations[:, : 1 + bool(np.ptp(stations[:, 1]))])
            else:
                logger.info("The stations have no elevations, and were put on top of the mesh.")
                z = np.full(len(stations), axis_nodes(self._given)[-1][-1])
            self._place(replace(file, stations=np.column_stack([file.stations[:, :2], z])).data)

    def _place(self, data: Data) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)  # the inversion gives them
            local, ground, frame = to_mesh_frame(
                data, self._given, self.topography, self._choice.profile, report=False
            )
            stations = survey_rows(local.survey)[0]
            self.ground = stations if ground is None else checked_topography(ground, stations)
        self.data, self.local = data, local
        self.frame: MapFrame = frame

    @cached_property
    def cells(self) -> tuple[Any, NDArray[np.bool_]]:
        """The mesh and its active cells. Asking for them fixes the mesh."""
        choice = self._choice
        if self._given is not None:
            return self._given, below_ground(self._given, self.ground)
        build = octree_under if choice.octree else mesh_under
        return build(survey_rows(self.local.survey)[0], self.ground, choice.cell_size, choice.depth)

    @property
    def outline(self) -> Any:
        """The user's mesh, or else one cell that any built mesh will cover."""
        if self._given is not None:
            return self._given
        plan = survey_rows(self.local.survey)[0][:, :2]
        low, size = plan.min(axis=0), np.ptp(plan, axis=0)
        if not size.all():
            return TensorMesh([1, 1])
        return TensorMesh([size[:1], size[1:], 1], origin=(*low, 0))

    def arguments(self, fix_mesh: bool) -> dict[str, Any]:
        """The data, ground and mesh for `invert`, which is left to build the mesh if it can."""
        choice = self._choice
        given = {"data": self.data, "topography": self.topography, "profile": choice.profile}
        if not (fix_mesh or choice.file or choice.depth or choice.octree):
            return given | {"cell_size": choice.cell_size}
        if self.topography is None:
            given["topography"] = survey_rows(self.data.survey)[0]
        return given | {"mesh": self.cells[0]}

    def model(self, given: Path | float, scale: DensityScale) -> Array:
        """The contrast of each active cell, from a number, a UBC model or a table of points."""
        mesh, active = self.cells
        if isinstance(given, Path):
            with reading(given) as source:
                if not is_model(source):
                    absolute = scale.background is not None
                    points = density_points_from(read_table(source), self._crs, absolute)
                    values = self._nearest(points, given)
                elif self._given is None:
                    raise source.error("a UBC model needs the --mesh that it is on.")
                else:
                    values = model_from(source, mesh)[active]
        else:
            values = np.full(active.sum(), given)
        return np.nan_to_num(scale.contrasts(values, given))

    def reference_model(self, given: Path | float, scale: DensityScale) -> Array:
        """As `model`, with a warning if the bounds will clip it."""
        values = self.model(given, scale)
        if count := scale.count_outside(values):
            message = (
                f"The reference model is beyond the bounds in {count:,} cells, and is clipped."
            )
            warnings.warn(message, InputWarning, stacklevel=2)
        return values

    def _nearest(self, points: Array, name: Path) -> Array:
        """The value of the point nearest to each active cell, and NaN where none is near."""
        mesh, active = self.cells
        tree = KDTree(self._on_mesh(points[:, :3]))
        reach = tree.query(tree.data, k=[min(_NEIGHBOURS + 1, tree.n)])[0][:, 0]
        distance, index = tree.query(mesh.cell_centers[active])
        is_near = distance <= reach[index]
        if not is_near.any():
            raise InputError(f"{name}: no point lies in the mesh. Is z an elevation, in metres?")
        logger.info("%s covers %d of %d cells.", name, is_near.sum(), is_near.size)
        return np.where(is_near, points[index, 3], np.nan)

    def _on_mesh(self, points: Array) -> Array:
        """Points (n, 3) in the mesh's two or three coordinates."""
        plan = self.frame.to_mesh(points[:, :2])
        return np.column_stack([plan[:, : self.cells[0].dim - 1], points[:, 2]])

    def drill_holes(self, path: Path, scale: DensityScale) -> tuple[Array, NDArray[np.bool_]]:
        """The logged contrasts on the active cells, and the mask of the cells that were logged."""
        mesh, active = self.cells
        holes = read_drill_holes(path, self._crs, scale.background is not None)
        plan = np.column_stack([holes.x, holes.y])
        if not holes.y.any():  # x is that of the profile
            plan = self.frame.to_map(plan)
        under = self.frame.to_mesh(plan)[:, : mesh.dim - 1]
        z = interpolate_ground(self.ground, under) if holes.z is None else holes.z
        collars = np.column_stack([plan, z])
        azimuth, dip = np.radians(holes.azimuth), np.radians(holes.dip)
        direction = np.column_stack(
            [np.sin(azimuth) * np.cos(dip), np.cos(azimuth) * np.cos(dip), -np.sin(dip)]
        ).round(12)
        starts, ends = (
            self._on_mesh(collars + along[:, None] * direction)
            for along in (holes.start, holes.end)
        )
        contrast = scale.contrasts(holes.contrast, path)
        logged, hard = drill_hole_constraints(mesh, starts, ends, contrast, active_cells=active)
        logger.info("Drill holes hold %d cells.", hard.sum())
        return logged, hard

    def drilled_depths(self, path: Path) -> Array:
        """Rows of x and y on the map, the depth, and 1 if the hole reached the basement."""
        found = read_drilled_depths(path, self._crs)
        x, depth = found["x"], found["depth"]
        if "y" in found:
            plan = np.column_stack([x, found["y"]])
        elif np.ptp(survey_rows(self.local.survey)[0][:, 1]):
            raise InputError(f"{path}: the survey covers an area, so each hole needs a y.")
        else:
            plan = self.frame.to_map(x[:, None])
        return np.column_stack([plan, depth, found.get("reached", np.ones(len(x)))])


def read_contrast_table(path: Path, scale: DensityScale) -> Array:
    """Rows of depth and contrast."""
    depth, values = read_depth_table(path, scale.background is not None).T
    return np.column_stack([depth, scale.contrasts(values, path)])
