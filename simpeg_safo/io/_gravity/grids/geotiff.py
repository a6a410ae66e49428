"""GeoTIFF grids, through rasterio."""

import warnings
from typing import Any

import numpy as np

from ..._parsing.formats import Format
from ..._parsing.names import unit_key
from ..._parsing.source import Source, quote
from .nodes import Nodes, checked_shape, make_nodes


def _is_tiff(source: Source) -> bool:
    return source.content.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"))


def _read_geotiff(source: Source) -> Nodes:
    try:
        import rasterio
    except ImportError:
        raise source.error(
            "a GeoTIFF needs rasterio. Install it with: pip install 'simpeg-safo[geotiff]'"
        ) from None
    try:
        with warnings.catch_warnings(), rasterio.MemoryFile(source.content) as file:
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with file.open(driver="GTiff") as image:
                return _first_band(source, image)
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError, UnicodeError) as error:
        raise source.error(f"the TIFF is cut or damaged ({quote(error)}).") from None


def _first_band(source: Source, image: Any) -> Nodes:
    """The values at the centres of the pixels."""
    n_x, n_y = checked_shape(source, image.width, image.height)
    if {kind.name for kind in image.colorinterp} & {"red", "palette"}:
        raise source.error("this is a coloured picture of a grid; export the values themselves.")
    if image.transform.is_identity:
        raise source.error("the TIFF does not say where it lies; export it as a GeoTIFF.")
    if image.count > 1:
        source.doubt(f"Read the first of {image.count} bands only.")
    values = image.read(1, masked=True).astype(float).filled(np.nan)
    columns, rows = np.meshgrid(np.arange(n_x) + 0.5, np.arange(n_y) + 0.5)
    x, y = np.tensordot(np.reshape(image.transform[:6], (2, 3)), [columns, rows, rows**0], 1)
    return make_nodes(
        source,
        "GeoTIFF",
        {"x": x, "y": y, "g": values * image.scales[0] + image.offsets[0]},
        {"g": unit_key(image.units[0] or "")},
        crs=image.crs.to_wkt() if image.crs else None,
        name=image.descriptions[0] or "",
    )


GEOTIFF = Format(_is_tiff, _read_geotiff)
