"""The geometry of a set of stations, and checks that the data suit the mesh and bounds."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree
from simpeg import Data

from ..._errors import InputError, InputWarning
from ..._mesh import axis_nodes, height_above_ground
from ..._numerics.field_processing.trend import polynomial_basis
from ..._numerics.prism_fields.prisms import unit_factor
from ..._typing import Array
from .._forward.dense import survey_rows
from .data import flip_sign

# gz in mGal of a slab 1 m thick, of 1 g/cm3.
SLAB = 2 * np.pi * unit_factor("gz")
# A clear anomaly reaches this many times further to one side of its median. By judgement.
_ONE_SIDED = 3.0


def nearest_spacing(points: Array) -> float:
    """Median distance from each distinct point to its nearest neighbour; 0 for a single point."""
    distinct = np.unique(points.view(complex) if points.shape[1] == 2 else points)
    if distinct.size < 2:
        return 0.0
    xy = np.column_stack([distinct.real, distinct.imag])
    sample = xy[:: 1 + len(xy) // 2000]
    return float(np.median(KDTree(xy).query(sample, k=2)[0][:, 1]))


def check_metres(data: Data) -> None:
    """Refuse stations whose coordinates are longitude and latitude."""
    stations, components = survey_rows(data.survey)
    xy = stations[:, :2].copy()
    if abs(xy).max() > 360 or abs(xy).max(axis=0).min() > 90:
        return
    spacing = nearest_spacing(xy)
    gz = data.dobs[components == "gz"] if data.dobs is not None else np.zeros(0)
    # No rock under so small a survey could make so large an anomaly.
    impossible = gz.size and np.ptp(gz) > 20 * SLAB * np.ptp(xy, axis=0).max()
    message = (
        f"The stations look like degrees (x {xy[:, 0].min():g} to {xy[:, 0].max():g}, y "
        f"{xy[:, 1].min():g} to {xy[:, 1].max():g}, {spacing:.3g} apart). Name the columns "
        "longitude and latitude, or give --crs EPSG:4326; if they are in km, give --length-unit km."
    )
    if 0 < spacing < 0.02 or (0 < spacing < 1 and impossible):
        raise InputError(message)
    if 0 < spacing < 0.2:
        warnings.warn(message, InputWarning, stacklevel=3)


def check_placement(data: Data, mesh: Any, active: NDArray[np.bool_]) -> None:
    """Refuse stations that miss the mesh, and warn of many that are buried or far above it."""
    stations, _ = survey_rows(data.survey)
    horizontal, nodes = stations[:, : mesh.dim - 1], axis_nodes(mesh)
    low, high = np.array([(axis[0], axis[-1]) for axis in nodes[:-1]]).T
    outside = ((horizontal < low) | (horizontal > high)).any(axis=1)
    if outside.all():
        spans = ", ".join(
            f"{n} {a:.8g} to {b:.8g}" for n, a, b in zip("xy", low, high, strict=False)
        )
        raise InputError(
            f"No station lies over the mesh ({spans}); the first is at "
            f"{', '.join(f'{v:.8g}' for v in horizontal[0])}. Are both in the same coordinates?"
        )
    if outside.mean() > 0.2:
        _warn(f"{outside.sum()} of {outside.size} stations lie beside the mesh.")
    height = height_above_ground(mesh, active, stations[~outside])
    if height < -np.median(mesh.h[-1]):
        _warn(
            f"The stations lie a median of {-height:.4g} m below the top of the active cells. "
            "Give --topography, or check the stations' elevations."
        )
    elif height > np.ptp(nodes[-1]):
        _warn(f"The stations lie {height:.4g} m above the ground, more than the mesh is deep.")


def check_sign(
    data: Data,
    lower: Array,
    upper: Array,
    used: Any = True,
    *,
    warn: bool = True,
    refuse: bool = True,
) -> None:
    """`refuse` gz whose sign the bounds forbid, and `warn` if they forbid that of a part."""
    is_gz = (survey_rows(data.survey)[1] == "gz") & used
    if not is_gz.any():
        return
    gz, deviation = flip_sign(data.dobs[is_gz]), data.standard_deviation[is_gz]
    noise = gz.size + 5 * np.sqrt(2 * gz.size)
    least, most, bounds = _extremes(lower, upper)
    wrong = ((gz < 0) & (least == 0)) | ((gz > 0) & (most == 0))
    # A few gross outliers must not decide.
    squares = (gz / deviation) ** 2
    squares = np.minimum(squares, np.quantile(squares, 0.9))
    total, unexplained = squares.sum(), squares[wrong].sum()
    # Mass above a station pulls the other way, so only the sign of the whole is sure.
    if refuse and unexplained > max(noise, 0.9 * total):
        raise InputError(
            f"The {bounds} cannot explain the sign of the data: {wrong.sum()} of {gz.size} gz "
            f"values are {'negative' if least == 0 else 'positive'} (taken as positive down, "
            "while SimPEG's Data holds them positive up). Check --bounds and --sign, or remove "
            "the regional field."
        )
    if warn and unexplained > noise:
        _warn(
            f"The {bounds} cannot explain the sign of {wrong.sum()} of {gz.size} gz values, which "
            f"alone give a chi2/N of at least {unexplained / gz.size:.3g}. Allow both signs in "
            "--bounds, or remove the regional field."
        )


def check_polarity(data: Data, lower: Array, upper: Array) -> None:
    """Warn if gz is a clear high or low, on any level, and the bounds allow only the other."""
    stations, components = survey_rows(data.survey)
    least, most, bounds = _extremes(lower, upper)
    if (least and most) or not (components == "gz").any():
        return
    plane = polynomial_basis(stations[components == "gz", :2], 1)
    anomaly = flip_sign(data.dobs[components == "gz"])
    anomaly -= plane @ (anomaly @ plane)
    low, high = abs(np.quantile(anomaly, (0.03, 0.97)) - np.median(anomaly))
    # The flank of a basin, or of any source beside the survey, has its extreme at the edge.
    xy = stations[components == "gz", :2]
    offset = (
        xy[anomaly.argmin() if most else anomaly.argmax()] - (xy.min(axis=0) + xy.max(axis=0)) / 2
    )
    is_inside = (abs(offset) <= 0.4 * np.ptp(xy, axis=0)).all()
    if is_inside and ((low > _ONE_SIDED * high) if most else (high > _ONE_SIDED * low)):
        _warn(
            f"The anomaly looks like a {'low' if most else 'high'} (with gz positive down), but "
            f"the {bounds} allow only {'denser' if most else 'lighter'} rock, which then has to "
            "surround it. Check the signs of the bounds (--bounds) and of the data (--sign)."
        )


def check_reach(
    data: Data, mesh: Any, lower: Array, upper: Array, used: Any = True, *, refuse: bool = True
) -> None:
    """Compare the `used` gz with the bounds: its sign, and the field of a mesh filled to them."""
    check_sign(data, lower, upper, used, refuse=refuse)
    is_gz = (survey_rows(data.survey)[1] == "gz") & used
    if not is_gz.any():
        return
    gz, deviation = data.dobs[is_gz], data.standard_deviation[is_gz]
    least, most, bounds = _extremes(lower, upper)
    peak, limit = abs(gz).max(), SLAB * np.ptp(axis_nodes(mesh)[-1]) * max(most, -least)
    if peak > limit + 5 * deviation[abs(gz).argmax()]:
        _warn(
            f"The data reach {peak:.4g} mGal, but the whole mesh filled to the {bounds} gives at "
            f"most {limit:.4g}. Check the unit (--unit), remove the regional field, or use a "
            "deeper mesh (--depth)."
        )


def check_bounds_unit(lower: Array, upper: Array) -> None:
    """Warn of bounds that cannot be in g/cm3."""
    least, most, bounds = _extremes(lower, upper)
    finite = abs(np.array([least, most]))
    if ((finite > 25) & (finite < np.inf)).any():
        _warn(f"The {bounds} exceed any rock's density. Are they in kg/m3?")


def _extremes(lower: Array, upper: Array) -> tuple[float, float, str]:
    """The least and the greatest of the bounds and zero, and the bounds in words."""
    words = f"bounds {lower.min():g} to {upper.max():g} g/cm3"
    return min(lower.min(), 0.0), max(upper.max(), 0.0), words


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=4)
