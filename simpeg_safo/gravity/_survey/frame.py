"""Between the map and the mesh. A line of stations, at any bearing, becomes the x of a profile."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from simpeg import Data

from ..._errors import InputError, InputWarning
from ..._log import logger
from ..._typing import Array
from .._forward.dense import survey_rows
from .file_data import Provenance, provenance_of, with_stations
from .plausibility import refuse_far_stations

# These are shares of a line's length. They were chosen by judgement, not fitted to any survey.
_STRAIGHT = 0.002  # RMS distance from the line within which stations are on it, however they lie
_SCATTER = 0.015  # the same for stations that do not stand abreast, as parallel lines do
_CROOKED = 0.15  # width of a line that follows a road, with its stations in single file
_SINGLE_FILE = 1.25  # the walk through such stations is at most this long
_NARROW = 0.1  # a survey that is inverted in 3D though it is narrower than this gets a warning
_NOTABLE_OFFSET = 0.03  # a station further from the line than this gets a warning
# Within 2.5 degrees of east, eastings differ from distances by under 0.1 %, and serve for them.
_EASTWARD = 0.999
_GROUND_SAMPLES = 2000


@dataclass(frozen=True)
class SurveyLine:
    """A straight line on the map, from `origin`, where the mesh's x is `start`."""

    origin: tuple[float, float]
    bearing: float
    """In degrees, clockwise from the map's north."""
    start: float
    length: float

    @property
    def axes(self) -> Array:
        """Rows of unit vectors along the line and to its left."""
        east, north = np.sin(np.radians(self.bearing)), np.cos(np.radians(self.bearing))
        return np.array([[east, north], [-north, east]]).round(15)


@dataclass(frozen=True, eq=False)
class MapFrame:
    """Where a mesh lies on the map. A 3D mesh is in map coordinates, and a profile follows a line.

    Attributes
    ----------
    line : SurveyLine or None
        The line of a profile: its ``origin`` on the map, its ``bearing`` and its ``length``, and
        ``start``, the mesh's x at the origin. None if the mesh is in the stations' coordinates.
    stations : numpy.ndarray or None
        Each datum's own easting and northing, if the stations were moved onto a line.
    """

    line: SurveyLine | None = None
    stations: Array | None = field(default=None, repr=False)
    provenance: Provenance = field(default=Provenance(), repr=False)

    @property
    def crs(self) -> str | None:
        """The map's coordinate reference system, such as ``"EPSG:32734"``, if it is known."""
        return self.provenance.crs

    def name(self, indices: ArrayLike) -> str:
        """The data at `indices` for a message: by the file's lines, or else counted from 1.

        :meta private:
        """
        return self.provenance.name(indices)

    def to_map(self, places: ArrayLike) -> Array:
        """Eastings and northings, (n, 2), of the mesh's x and y, or of a profile's x, (n, 1)."""
        xy = np.array(places, dtype=float, ndmin=2)
        xy = np.column_stack([xy, np.zeros(len(xy))])[:, :2]
        if self.line is None:
            return xy
        return self.line.origin + (xy - (self.line.start, 0)) @ self.line.axes

    def to_mesh(self, places: ArrayLike) -> Array:
        """The mesh's x and y, (n, 2), of eastings and northings. A profile lies on y = 0."""
        xy = np.array(places, dtype=float, ndmin=2)
        if self.line is None:
            return xy
        return (xy - self.line.origin) @ self.line.axes.T + (self.line.start, 0)


def to_mesh_frame(
    data: Data,
    mesh: Any = None,
    topography: ArrayLike | None = None,
    profile: bool | None = None,
    *,
    report: bool = True,
) -> tuple[Data, ArrayLike | None, MapFrame]:
    """The data and the topography in the coordinates of the mesh, and the way back to the map.

    `mesh` is the user's, or None if one is to be built. `profile` overrules the stations' layout.
    """
    stations, components = survey_rows(data.survey)
    xy, provenance = stations[:, :2], provenance_of(data)
    dim = getattr(mesh, "dim", None)
    if profile is not None and dim not in (None, 2 if profile else 3):
        raise InputError(f"profile is {profile}, but the mesh has {dim} dimensions.")
    if mesh is None:
        refuse_far_stations(xy, provenance)
    unmoved = data, topography, MapFrame(provenance=provenance)
    if dim == 3 or not np.ptp(xy, axis=0).any():
        return unmoved
    frame = MapFrame(_fit_line(xy), xy, provenance)
    along, across = frame.to_mesh(xy).T
    # A given 2D mesh that lies elsewhere is in the stations' own x.
    if dim == 2 and (along.max() < mesh.nodes_x[0] or along.min() > mesh.nodes_x[-1]):
        return unmoved
    is_gz = bool((components == "gz").all())
    if not (is_gz and _is_one_line(along, across) if profile is None else profile):
        if report and mesh is None and _STRAIGHT / 2 < np.ptp(across) / np.ptp(along) < _NARROW:
            warnings.warn(
                f"The stations cover a strip of {np.ptp(along):.4g} by {np.ptp(across):.3g} m, so "
                "the automatic mesh is narrow and shallow. Give a mesh"
                + ", or invert them as one line with --profile" * is_gz
                + ".",
                InputWarning,
                stacklevel=3,
            )
        return unmoved
    if np.ptp(xy[:, 1]):
        if report:
            _report(frame, across)
        receivers = data.survey.source_field.receiver_list
        data = with_stations(data, [_on_line(frame, rx.locations) for rx in receivers])
    if topography is not None:
        topography = _ground_along(frame, topography, stations)
    # Stations on y = 0 are no place on a map.
    return data, topography, frame if xy[:, 1].any() else MapFrame(provenance=provenance)


def _fit_line(xy: Array) -> SurveyLine:
    """The line of least squared distance, from the end that is nearer to the first station."""
    if not np.ptp(xy[:, 1]):
        west = float(xy[:, 0].min())
        return SurveyLine((west, float(xy[0, 1])), 90.0, west, float(np.ptp(xy[:, 0])))
    centre = xy.mean(axis=0)
    direction = np.linalg.svd(xy - centre, full_matrices=False)[2][0]
    along = (xy - centre) @ direction
    is_eastward = abs(direction[0]) > _EASTWARD
    if direction[0] < 0 if is_eastward else 2 * along[0] > along.min() + along.max():
        direction, along = -direction, -along
    east, north = (centre + along.min() * direction).tolist()
    bearing = round(float(np.degrees(np.arctan2(*direction))), 9) % 360
    return SurveyLine((east, north), bearing, east if is_eastward else 0.0, float(np.ptp(along)))


def _is_one_line(along: Array, across: Array) -> bool:
    """Whether the stations tell nothing of how the field changes across their line."""
    along, across = np.unique(np.column_stack([along, across]), axis=0).T
    length, gaps = np.ptp(along), np.diff(along)
    # Repeated readings are abreast too, but far nearer to each other than to the next station.
    spacing = gaps @ gaps / length
    are_abreast = np.median(gaps) < 0.1 * gaps.mean() and across.std() > spacing / 4
    if across.std() <= (_STRAIGHT if are_abreast else _SCATTER) * length:
        return True
    walk = np.hypot(gaps, np.diff(across)).sum()
    return bool(np.ptp(across) <= _CROOKED * length and walk <= _SINGLE_FILE * length)


def _report(frame: MapFrame, across: Array) -> None:
    line, furthest = frame.line, int(abs(across).argmax())
    assert line is not None
    logger.info(
        "Profile: %.6g m at a bearing of %.1f degrees, from %.1f, %.1f, where x = %.1f",
        *(line.length, line.bearing, *line.origin, line.start),
    )
    if abs(across[furthest]) > _NOTABLE_OFFSET * line.length:
        warnings.warn(
            f"The stations lie up to {abs(across[furthest]):.3g} m beside their straight line "
            f"({frame.name([furthest])}). The profile is right only for bodies that strike across "
            "it; --no-profile inverts in 3D.",
            InputWarning,
            stacklevel=4,
        )


def _on_line(frame: MapFrame, points: Array) -> Array:
    # To a micrometre, so that evenly spaced stations stay so.
    along = frame.to_mesh(points[:, :2])[:, 0].round(6)
    return np.column_stack([along, np.zeros(len(points)), points[:, 2]])


def _ground_along(frame: MapFrame, topography: ArrayLike, stations: Array) -> ArrayLike:
    """The ground under a profile, from points that are on the map or, with y = 0, on its x."""
    from .meshing import checked_topography, interpolate_ground  # which imports this module

    line, points = frame.line, np.asarray(topography, dtype=float)
    assert line is not None
    if points.ndim != 2 or points.shape[1] != 3 or not points[:, 1].any():
        return topography
    if not np.ptp(points[:, 1]) and line.start == line.origin[0]:
        return topography
    points = checked_topography(points, stations)
    if len(points) < 3 or _is_one_line(*frame.to_mesh(points[:, :2]).T):
        return _on_line(frame, points)
    # The padding of a mesh reaches beyond the stations.
    along = line.start + line.length * np.linspace(-0.5, 1.5, _GROUND_SAMPLES)
    ground = interpolate_ground(points, frame.to_map(along[:, None]))
    return np.column_stack([along, np.zeros_like(along), ground])
