"""From a file's coordinates to metres on a map, through pyproj."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._errors import InputError
from ..._typing import Array
from .._parsing.columns import Quantity
from .._parsing.names import ANGLE_UNITS, LENGTH_UNITS
from .._parsing.source import Source, quote

_WGS84 = "EPSG:4326"
# A map whose scale is further from true is not used. Masses err by twice as much.
_SCALE_ERROR = 0.01


def parse_crs(crs: Any) -> Any:
    """A pyproj CRS of a map or of longitude and latitude, from any of its forms."""
    import pyproj

    try:
        is_cf = isinstance(crs, Mapping) and not crs.keys() & {"proj", "init", "type"}
        parsed = pyproj.CRS.from_cf(crs) if is_cf else pyproj.CRS.from_user_input(crs)
        if parsed.is_projected or parsed.is_geographic:
            return parsed.to_2d()
    except (pyproj.exceptions.CRSError, KeyError, TypeError):
        pass
    raise InputError(f"{quote(crs)} is not a known coordinate system, such as EPSG:32734.")


def crs_by_name(name: str) -> Any:
    """The CRS that has just this name, if any. PROJ alone would take a similar one."""
    try:
        crs = parse_crs(name)
    except InputError:
        return None
    return crs if crs.name.lower() == name.lower() else None


def own_crs(source: Source, stated: Any) -> Any:
    """The CRS that a file states, unless it is none that maps the Earth."""
    try:
        return None if stated is None else parse_crs(stated)
    except InputError:
        source.note("The file's coordinate system is not known, and was not used.")
        return None


def in_degrees(found: Mapping[str, Quantity], own: Any, wanted: Any) -> bool:
    """Whether x and y are longitude and latitude."""
    if found["x"].unit:
        return found["x"].unit in ANGLE_UNITS
    crs = wanted if own is None else own
    return crs is not None and crs.is_geographic


def to_metres(
    source: Source,
    found: Mapping[str, Quantity],
    own: Any,
    wanted: Any,
    length_unit: str = "",
    *,
    insist: bool = False,
) -> tuple[Array, str | None]:
    """x and y, (n, 2) in metres, and the name of their CRS.

    `own` is the file's CRS. The user's, `wanted`, is the one to project to, and stands in for the
    file's if that has none. Where neither is a true map in metres, the survey's UTM zone serves,
    unless the caller should `insist` on `wanted`.
    """
    is_degrees = in_degrees(found, own, wanted)
    if is_degrees and "y" not in found:
        raise source.error("found a longitude, but no latitude.")
    units, default = (ANGLE_UNITS, "") if is_degrees else (LENGTH_UNITS, length_unit)
    x = found["x"].converted(source, units, default)
    xy = np.column_stack(
        [x, found["y"].converted(source, units, default) if "y" in found else 0 * x]
    )
    if is_degrees:
        if abs(xy[:, 1]).max() > 90 or abs(x).max() > 360:
            raise source.error(
                f"longitudes reach {abs(x).max():.9g} and latitudes {abs(xy[:, 1]).max():.9g}, "
                "which cannot be decimal degrees. Are they swapped, or in metres?"
            )
        stated = [crs for crs in (own, wanted) if crs is not None and crs.is_geographic]
        own = stated[0] if stated else parse_crs(_WGS84)
    else:
        own = wanted if own is None else own
        if own is None or "y" not in found:
            return xy, None
        if own.is_geographic:
            raise source.error(f"x is in {found['x'].unit}, but {own.name} is in degrees.")
        if found["x"].unit or length_unit:
            xy = xy / own.axis_info[0].unit_conversion_factor
    target = wanted if wanted is not None and wanted.is_projected else own
    if not insist:
        target = _true_map(source, xy, own, target)
    if target != own:
        xy = _transform(source, xy, own, target)
        source.note(f"Projected from {own.name} to {target.name}, {_label(target)}.")
    return xy, _label(target)


def _true_map(source: Source, xy: Array, own: Any, target: Any) -> Any:
    """`target` if it is in metres and true to scale at the points, or else their UTM zone."""
    degrees = _transform(source, xy[:: 1 + len(xy) // 1000], own, own.geodetic_crs)
    is_metric = target.is_projected and target.axis_info[0].unit_conversion_factor == 1
    if not is_metric or not _scale_error(target, degrees) <= _SCALE_ERROR:
        if is_metric:
            source.doubt(f"{target.name} is not true to scale here, so UTM is used instead.")
        target = _utm_zone(degrees)
        if not (error := _scale_error(target, degrees)) <= _SCALE_ERROR:
            source.doubt(
                f"The survey is too wide for one map: its scale is wrong by up to {error:.0%}. "
                "Choose a part with --window, or a better projection with --crs."
            )
    return target


def _transform(source: Source, xy: Array, own: Any, target: Any) -> Array:
    import pyproj

    try:
        transformer = pyproj.Transformer.from_crs(own, target, always_xy=True)
        x, y = transformer.transform(xy[:, 0].tolist(), xy[:, 1].tolist(), errcheck=True)
    except pyproj.exceptions.ProjError:
        raise source.error(
            f"the coordinates cannot be turned from {own.name} into {target.name}."
        ) from None
    return np.column_stack([x, y])


def _scale_error(crs: Any, degrees: Array) -> float:
    import pyproj

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # that a PROJ string holds less than WKT
        factors = pyproj.Proj(crs).get_factors(*degrees.T.tolist())
    return float(abs(np.array([factors.meridional_scale, factors.parallel_scale]) - 1).max())


def _utm_zone(degrees: Array) -> Any:
    """The zone of the survey's middle, or near a pole the stereographic map that replaces UTM."""
    # Measured from one station, longitudes do not jump at the date line.
    first, latitude = degrees[0, 0], np.median(degrees[:, 1])
    longitude = first + np.median((degrees[:, 0] - first + 180) % 360 - 180)
    zone = int((longitude + 180) % 360 // 6) + 1 if -80 <= latitude <= 84 else 61
    return parse_crs((32600 if latitude >= 0 else 32700) + zone)


def _label(crs: Any) -> str:
    if authority := crs.to_authority():
        return ":".join(authority)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return str(crs.to_proj4())
