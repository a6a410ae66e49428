"""The table of formats for gravity and topography."""

from .._parsing.formats import Format, detect
from .._parsing.source import Source
from .._parsing.spreadsheet import is_workbook, read_table
from .._parsing.table import Table
from .grids.nodes import Nodes
from .grids.surfer import SURFER

# Formats with a signature. Any other file is taken for delimited text.
MARKED_FORMATS: tuple[Format, ...] = (SURFER, Format(is_workbook, read_table))


def read_content(source: Source) -> Table | Nodes:
    """The table or the grid in a file."""
    format = detect(MARKED_FORMATS, source)
    return format.read(source) if format else read_table(source)
