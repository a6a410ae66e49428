"""The table of formats for gravity and topography."""

from typing import Any

from .._parsing.formats import Format, detect
from .._parsing.source import Source
from .._parsing.spreadsheet import is_workbook, read_table
from .._parsing.table import Table
from .gdf2 import GDF2
from .grids.esri import ESRI
from .grids.geotiff import GEOTIFF
from .grids.gxf import GXF
from .grids.netcdf import NETCDF, nodes_from_xarray
from .grids.nodes import Nodes
from .grids.surfer import SURFER

# Formats with a signature, the binary ones first. Any other file is taken for delimited text.
MARKED_FORMATS: tuple[Format, ...] = (
    Format(is_workbook, read_table),
    NETCDF,
    GEOTIFF,
    SURFER,
    ESRI,
    GXF,
    GDF2,
)


def read_content(source: Source, columns: dict[str, Any] | None = None) -> Table | Nodes:
    """The table or the grid in a file. `columns` choose among the variables of a netCDF file."""
    format = detect(MARKED_FORMATS, source)
    content = format.read(source) if format else read_table(source)
    if format is NETCDF:
        return nodes_from_xarray(source, content, columns or {})
    if isinstance(content, Nodes) and columns:
        raise source.error(f"a {content.format} has no columns to choose.")
    return content
