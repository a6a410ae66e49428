"""Gravity stations from any supported file, table or grid."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from simpeg import Data

from ..._typing import Array
from ...gravity._internal import (
    GRADIENTS,
    Provenance,
    absolute_unit,
    describe_far,
    far_stations,
    make_file_data,
    to_field,
)
from .._parsing.columns import Quantity, read_columns
from .._parsing.names import GRADIENT_UNITS, GRAVITY_UNITS, LENGTH_UNITS, plain, role_of, unit_name
from .._parsing.source import Doubt, Source, listing, open_file, quote
from .._parsing.spreadsheet import table_from_frame
from .._parsing.table import Table
from .._parsing.text import to_number
from .constraints import with_degrees
from .formats import read_content
from .grids.netcdf import nodes_from_xarray
from .grids.nodes import Nodes
from .layout import choose_columns
from .options import Columns, ReadOptions, read_options
from .projection import in_degrees, own_crs, to_metres

_HIGHEST = 12_000.0  # m: beyond the deepest trench, the highest peak and a survey's aircraft


@dataclass(frozen=True)
class GravityFile:
    """What a gravity file holds, in metres, and in mGal or Eotvos with z pointing down."""

    stations: Array
    components: tuple[str, ...]
    values: Array
    """A row for each station, and a column for each component; `standard_deviation` likewise."""
    standard_deviation: Array | None
    provenance: Provenance
    """With one line for each station."""
    format: str
    notes: tuple[str, ...]
    has_elevation: bool
    """False where neither the file nor the caller gave elevations, so that z is 0."""
    is_profile: bool
    """True where the file has no y, so that y is 0."""

    @property
    def data(self) -> Data:
        """The same as SimPEG data, whose z points up."""
        lines = self.provenance.lines
        each = None if lines is None else np.repeat(lines, len(self.components))
        return make_file_data(
            self.stations,
            self.components,
            self.values,
            self.standard_deviation,
            replace(self.provenance, lines=each),
        )


def read_gravity(
    path: Any,
    columns: Columns | None = None,
    *,
    elevation: float | None = None,
    unit: str | None = None,
    length_unit: str | None = None,
    elevation_unit: str | None = None,
    sign: str = "down",
    crs: Any = None,
    components: str | Sequence[str] | None = None,
    window: Sequence[float] | None = None,
) -> Data:
    """Read gravity stations from a file, a pandas table or an xarray grid.

    The format is recognised from the content: UBC observations, delimited text, Geosoft XYZ, xlsx,
    ASEG-GDF2, or a Surfer, ESRI ASCII, GXF, netCDF or GeoTIFF grid. What had to be assumed is
    logged. An assumption that may well be wrong, or a row that is left out for a missing value,
    gives an `InputWarning`.

    Parameters
    ----------
    path : path, pandas.DataFrame, xarray.DataArray or xarray.Dataset
        The anomaly or its gradients, at map coordinates or at longitude and latitude.
    columns : sequence or dict, optional
        Names, or numbers from 1, of the columns x, y, z, g and optionally the standard
        deviation, with None or ``"-"`` for one that is absent. A dict with some of the keys
        ``"x"``, ``"y"``, ``"z"``, ``"g"`` and ``"std"`` leaves the rest to the header.
    elevation : float, optional
        The elevation in metres of stations that have none, such as a grid's nodes. Default 0.
    unit : str, optional
        The unit of the values where the input states none, such as ``"uGal"`` or ``"m/s2"``.
        Default mGal, and Eotvos for gradients.
    length_unit, elevation_unit : str, optional
        The same for x and y, and for z, such as ``"km"`` or ``"ft"``. Default metres; z follows
        `length_unit` unless `elevation_unit` is given.
    sign : {"down", "up"}
        Where the input's gz is positive. With "down", a dense body gives a high.
    crs : str, int or pyproj.CRS, optional
        The coordinate system of an input that states none, such as ``"EPSG:4326"``, or else the
        one to project to. By default longitude and latitude go to their UTM zone.
    components : str or sequence of str, optional
        Which of gz, gxx, gxy, gxz, gyy, gyz, gzz and guv to read, or what the one column of values
        is. By default gz, or all the gradients of an input without gz.
    window : sequence of float, optional
        Keep the stations within west, east, south and north; the last two may be left out. In
        metres on the map, or in degrees for an input that is in degrees.

    Returns
    -------
    simpeg.Data
        gz in mGal and gradients in Eotvos, with z up as in SimPEG, in the order of the input. It
        has standard deviations only if the input has. A profile, without y, lies on y = 0. Its
        ``crs`` is the coordinate system, or None; `gravity.invert` passes that on to the result.

    Raises
    ------
    InputError
        If the input is damaged, ambiguous or beyond the limits. The message names the line.

    Examples
    --------
    >>> import pandas
    >>> table = pandas.DataFrame({"Easting": [0, 9], "Northing": 0, "Z": 5, "g (uGal)": [40, 70]})
    >>> read_gravity(table).dobs
    array([-0.04, -0.07])
    """
    options = read_options(
        columns, elevation, unit, length_unit, elevation_unit, sign, crs, components, window
    )
    return read_gravity_file(path, options).data


def read_gravity_file(path: Any, options: ReadOptions | None = None) -> GravityFile:
    """As `read_gravity`, but with the format, the notes and the field's sign."""
    options = options or ReadOptions()
    content: Table | Nodes
    if hasattr(path, "coords"):
        source = Source("xarray grid")
        content = nodes_from_xarray(source, path, options.columns)
    elif hasattr(path, "itertuples"):
        source = Source("pandas table")
        content = table_from_frame(source, path)
    else:
        source = open_file(path)
        content = read_content(source, options.columns)
    result = gravity_from(source, content, options)
    source.announce()
    return result


def gravity_from(source: Source, content: Table | Nodes, options: ReadOptions) -> GravityFile:
    """The stations in a table or on a grid."""
    if isinstance(content, Nodes):
        found, lines, own = _grid_quantities(source, content, options), None, content.crs
    else:
        found, own = _table_quantities(content, options), None
        lines = np.array([row.number for row in content.rows])
    own = own_crs(source, own)
    is_degrees = in_degrees(found, own, options.crs)
    where = Provenance(source.name, lines, source.row_word)
    found, where = _keep(found, where, ~_zero_rows(source, found, where))

    window = options.window
    if window and is_degrees and all(abs(limit) <= 360 or np.isinf(limit) for limit in window):
        found, where = _keep(found, where, _inside(source, _plan(found), window))
        window = None
    xy, crs = to_metres(source, found, own, options.crs, options.length_unit)
    if window:
        inside = _inside(source, xy, window)
        xy, (found, where) = xy[inside], _keep(found, where, inside)
    if "y" not in found:
        source.note("There is no y: the stations are a profile on y = 0.")
    if (far := far_stations(xy)).size:
        source.doubt(describe_far(xy, far, where))

    stations = np.column_stack([xy, _elevations(source, found, options)])
    components = tuple(role for role in found if role in ("gz", *GRADIENTS))
    values, errors = _values(source, found, components, options, lines=where.lines)
    is_assumed = "gz" in found and not (found["gz"].unit or options.unit)
    doubts = tuple(str(note) for note in source.notes if isinstance(note, Doubt))
    return GravityFile(
        stations,
        components,
        values,
        errors,
        replace(where, crs=crs, unit_is_assumed=is_assumed, doubts=doubts),
        content.format,
        tuple(map(str, source.notes)),
        has_elevation="z" in found or options.elevation is not None,
        is_profile="y" not in found,
    )


def _grid_quantities(source: Source, nodes: Nodes, options: ReadOptions) -> dict[str, Quantity]:
    if len(options.components) > 1:
        raise source.error("a grid holds one component.")
    named = role_of(nodes.name)
    (name,) = options.components or (named if named and named in GRADIENTS else "gz",)
    roles = {"g": name, "std": f"{name} std"}
    return {roles.get(role, role): item for role, item in nodes.quantities.items()}


def _table_quantities(table: Table, options: ReadOptions) -> dict[str, Quantity]:
    source = table.source
    columns = choose_columns(table, options.columns, options.components)
    if table.is_counted and table.format == "delimited text":
        table.format = "UBC gravity observations"
    found = with_degrees(table, columns, read_columns(table, columns, leave_out_nulls=True))
    source.note(f"Read {', '.join(f'{role} from {item.label}' for role, item in found.items())}.")
    if "gz" in found and not (found["gz"].unit or options.unit):
        preamble = " ".join(map(plain, table.preamble.splitlines()))
        if re.search(r"\b(u|micro-?)gals?\b", preamble):
            source.doubt(
                "The text above the table mentions uGal, but the values were read as mGal."
            )
        elif other := _other_unit(table, columns["gz"]):
            source.doubt(other)
    return found


def _other_unit(table: Table, column: int) -> str | None:
    """A doubt, if absolute gravity beside the anomaly shows that the table is not in mGal."""
    for other in set(table.numeric) - {column}:
        is_gravity = other < len(table.names) and re.search("(?i)grav|obs", table.names[other])
        value = to_number(table.cells(other)[0]) if is_gravity else None
        if value and absolute_unit(np.array([value])) == "um/s2":
            return (
                f"{table.label(column)} was read in mGal, but {table.label(other)} is in um/s2. "
                "If both are, give --unit um/s2."
            ).replace("column", "Column", 1)
    return None


def _plan(found: Mapping[str, Quantity]) -> Array:
    """x and y as the file has them."""
    x = found["x"].values
    return np.column_stack([x, found["y"].values if "y" in found else np.zeros_like(x)])


def _keep(
    found: Mapping[str, Quantity], where: Provenance, kept: NDArray[np.bool_]
) -> tuple[dict[str, Quantity], Provenance]:
    fewer = {role: item._replace(values=item.values[kept]) for role, item in found.items()}
    return fewer, replace(where, lines=None if where.lines is None else where.lines[kept])


def _zero_rows(source: Source, found: Mapping[str, Quantity], where: Provenance) -> NDArray:
    """Stations at 0, 0 far from the survey: a closing row, or a receiver without a position."""
    xy = _plan(found)
    is_zero = np.isin(np.arange(len(xy)), far_stations(xy)) & (xy[:, 0] == 0) & (xy[:, 1] == 0)
    is_zero &= "y" in found
    if is_zero.any():
        name = where.name(np.flatnonzero(is_zero), with_file=False)
        source.doubt(f"Left out {name}: x and y are zero, far from all other stations.")
    return is_zero


def _inside(source: Source, xy: Array, window: tuple[float, ...]) -> NDArray[np.bool_]:
    inside = np.asarray(((xy >= window[::2]) & (xy <= window[1::2])).all(axis=1))
    if not inside.any():
        spans = [f"{values.min():.9g} to {values.max():.9g}" for values in xy.T]
        raise source.error(f"no station is in the window: x is {spans[0]}, and y {spans[1]}.")
    source.note(f"The window holds {inside.sum():,} of {inside.size:,} stations.")
    return inside


def _elevations(source: Source, found: Mapping[str, Quantity], options: ReadOptions) -> Array:
    if "z" not in found:
        source.note(
            f"There are no elevations: the stations are at z = {options.elevation or 0:g} m."
        )
        return np.full(len(found["x"].values), float(options.elevation or 0))
    if options.elevation is not None:
        raise source.error("elevation is given, but the stations have their own.")
    z = found["z"].converted(source, LENGTH_UNITS, options.elevation_unit or options.length_unit)
    is_guessed = not (found["z"].unit or options.elevation_unit)
    if is_guessed and LENGTH_UNITS.get(options.length_unit, 1.0) > 1 and z.any():
        message = (
            f"read in {options.length_unit} like x and y, the elevations reach {abs(z).max():g} m. "
            "Give their unit with --elevation-unit."
        )
        if abs(z).max() > _HIGHEST:
            raise source.error(message)
        source.doubt(f"R{message[1:]}")
    return z


def _values(
    source: Source,
    found: Mapping[str, Quantity],
    components: tuple[str, ...],
    options: ReadOptions,
    lines: NDArray[np.int_] | None,
) -> tuple[Array, Array | None]:
    """The values and their standard deviations, in mGal or Eotvos with z pointing down."""
    kinds = {name: GRAVITY_UNITS if name == "gz" else GRADIENT_UNITS for name in components}
    if options.unit and not any(options.unit in units for units in kinds.values()):
        raise source.error(
            f"{options.unit} is no unit of {listing(components)}; see --components and --unit."
        )
    values, errors = [], {}
    for name, units in kinds.items():
        unit = _settle_unit(source, found[name], units, options)
        values.append(found[name]._replace(unit=unit).converted(source, units))
        if name == "gz" and np.median(abs(values[-1])) > 9e5:
            source.doubt("The values look like absolute gravity; an inversion needs an anomaly.")
        if (error := found.get(f"{name} std")) is None:
            continue
        if (error.values < 0).any():
            line = None if lines is None else int(lines[np.argmax(error.values < 0)])
            raise source.error(f"{error.label} holds a negative standard deviation.", line)
        if not error.values.any():
            source.note("The standard deviations are all zero, and count as not given.")
        elif error.unit == "%":
            errors[name] = error.values / 100 * abs(values[-1])
        else:
            errors[name] = error.converted(source, units, "" if error.unit else unit)
    if lacking := [name for name in components if errors and name not in errors]:
        source.doubt(f"There are no errors for {listing(lacking)}, so none were read.")
    table = np.column_stack(values)
    return (
        to_field(table, components) if options.sign == "up" else table,
        np.column_stack(list(errors.values())) if errors and not lacking else None,
    )


def _settle_unit(
    source: Source, item: Quantity, units: Mapping[str, float], options: ReadOptions
) -> str:
    """The unit that the file states, else the user's, else the usual one."""
    stated, given = item.unit, options.unit if options.unit in units else ""
    if stated in units and given and units[stated] != units[given]:
        raise source.error(f"the values are stated in {stated}, but unit says {given}.")
    if stated and stated not in units and not given:
        advice = "--components" if stated in GRADIENT_UNITS else "--unit"
        raise source.error(
            f"{quote(stated)} is not a known unit of gravity, such as mGal or uGal. Say what the "
            f"values are with {advice}."
        )
    unit = stated if stated in units else given or next(iter(units))
    what = "Gravity was" if units is GRAVITY_UNITS else "Gradients were"
    source.note(f"{what} read in {unit_name(unit)}, positive {options.sign}.")
    return unit
