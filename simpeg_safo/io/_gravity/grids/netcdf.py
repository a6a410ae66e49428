"""netCDF files, and grids or points that are already in xarray."""

import io
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...._errors import InputError
from ..._parsing.formats import Format
from ..._parsing.names import role_of, unit_key
from ..._parsing.source import MAX_ROWS, Source, listing, quote
from .nodes import Nodes, make_nodes

_CLASSIC = (b"CDF\x01", b"CDF\x02")
_MOST_VALUES = 10 * MAX_ROWS  # in all the variables of a file
_BESIDE_GRAVITY = ("x", "y", "z", "longitude", "latitude", "std")
_DEGREES = {"x": "longitude", "y": "latitude"}


def _is_netcdf(source: Source) -> bool:
    return source.content.startswith((*_CLASSIC, b"CDF\x05", b"\x89HDF"))


def _read_netcdf(source: Source) -> Any:
    """The whole file as an xarray Dataset, scaled and with NaN for its fill values."""
    import xarray

    try:
        with warnings.catch_warnings(action="ignore"):  # of conventions that we do not depend on
            # The netCDF library reads zeros beyond the end of a classic file; SciPy refuses it.
            if source.content.startswith(_CLASSIC):
                stream = io.BytesIO(source.content)
                return xarray.load_dataset(stream, engine="scipy", decode_times=False)
            import netCDF4

            with netCDF4.Dataset("memory", memory=source.content) as file:
                if sum(variable.size for variable in file.variables.values()) > _MOST_VALUES:
                    raise source.error(f"the file is beyond the limit of {_MOST_VALUES:,} values.")
                store = xarray.backends.NetCDF4DataStore(file)
                return xarray.open_dataset(store, decode_times=False).load()
    except (InputError, MemoryError):
        raise
    except Exception as error:  # netCDF, HDF5 and xarray each have their own
        raise source.error(f"the netCDF file is cut or damaged ({quote(error)}).") from None


def nodes_from_xarray(source: Source, grid: Any, names: dict[str, Any]) -> Nodes:
    """The nodes of a DataArray or Dataset. `names` may name x, y, z, g and std."""
    variables = {**grid.coords, **getattr(grid, "data_vars", {})}

    def find(role: str, among: dict[Any, Any] = variables) -> Any:
        if role in names and names[role] is None:
            return None
        found = [names[role]] if role in names else [n for n in among if _role(among[n]) == role]
        if len(found) > 1 or (found and found[0] not in variables):
            raise source.error(f"name {role} in the columns, as one of: {listing(variables)}.")
        return variables[found[0]] if found else None

    x, y = (find(axis) if find(axis) is not None else find(_DEGREES[axis]) for axis in "xy")
    values = grid
    if hasattr(grid, "data_vars"):
        axes = {dim for axis in (x, y) if axis is not None for dim in axis.dims}
        fields = {name: v for name, v in grid.data_vars.items() if v.ndim and axes <= set(v.dims)}
        # GMT calls any values z, so a variable of that name serves if there is no other.
        fields = {n: v for n, v in fields.items() if _role(v) not in _BESIDE_GRAVITY} or fields
        is_alone = len(fields) == 1 and "g" not in names
        values = next(iter(fields.values())) if is_alone else find("g", fields)
    if values is None or x is None or (y is None and values.squeeze().ndim > 1):
        raise source.error(
            f"expected gravity with easting and northing, or longitude and latitude, but found: "
            f"{listing(variables)}. Give their names as the columns X Y Z G."
        )
    if values.squeeze().ndim > 2 or values.size > MAX_ROWS:
        raise source.error(f"expected one grid of up to {MAX_ROWS:,} nodes, not {values.shape}.")
    found = {"x": x, "y": y, "z": find("z"), "std": find("std")}
    found = {r: v for r, v in found.items() if v is not None and v.name != values.name}
    found["g"] = values

    def on_nodes(variable: Any) -> NDArray[np.float64]:
        if variable.dtype.kind not in "fiu" or not set(variable.dims) <= set(values.dims):
            raise source.error(f"{quote(variable.name)} is not a number on the grid's nodes.")
        return np.array(variable.broadcast_like(values).transpose(*values.dims), dtype=float)

    units = {role: unit_key(str(v.attrs.get("units", ""))) for role, v in found.items()}
    units |= {axis: "deg" for axis in found if _role(found[axis]) in _DEGREES.values()}
    return make_nodes(
        source,
        "netCDF" if source.content else "xarray grid",
        {role: on_nodes(variable) for role, variable in found.items()},
        units,
        crs=_crs(values, variables) or grid.attrs.get("crs"),
        name=str(values.name),
    )


def _role(variable: Any) -> str | None:
    """What a variable holds, by its name and unit, or else by the CF conventions."""
    name, attributes = str(variable.name), variable.attrs
    standard = str(attributes.get("standard_name", ""))
    standard = standard.removeprefix("projection_").removesuffix("_coordinate")
    axis = attributes.get("axis", name.partition("_")[0]) if name in variable.dims else ""
    unit = f" ({attributes.get('units', '')})"
    return next(filter(None, (role_of(f"{n}{unit}") for n in (name, standard, axis) if n)), None)


def _crs(values: Any, variables: dict[Any, Any]) -> Any:
    """The attributes of the CF grid mapping, if there is one."""
    stated = values.attrs.get("grid_mapping") or values.encoding.get("grid_mapping")
    for name in (str(stated), "spatial_ref", "crs"):
        attributes = variables[name].attrs if name in variables else {}
        if attributes.keys() & {"crs_wkt", "spatial_ref", "grid_mapping_name"}:
            return dict(attributes)
    return None


NETCDF = Format(_is_netcdf, _read_netcdf)
