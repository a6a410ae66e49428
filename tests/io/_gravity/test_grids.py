"""Synthetic grids. GDAL, through rasterio, is the oracle for the formats that we parse."""

import sys

import numpy as np
import pyproj
import pytest
import rasterio
import xarray
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from simpeg_safo import InputError, io
from simpeg_safo.io._gravity.constraints import read_topography

VALUES = np.array([[1.5, 2, np.nan], [4, 5, -6]])  # rows from the north
# At 10 m from (500000, 7000000), sorted by x and then y.
NODES = np.array([[0, 0, 4], [0, 10, 1.5], [10, 0, 5], [10, 10, 2], [20, 0, -6]])
NODES += (5e5, 7e6, 0)
ESRI = "NCOLS 3\nNROWS 2\nXLLCORNER 499995\nYLLCORNER 6999995\nCELLSIZE 10\nNODATA_value -1\n"
ESRI += "1.5 2 -1\n4 5 -6\n"
GXF = (
    "#POINTS\n3\n#ROWS\n2\n#PTSEPARATION\n10\n#RWSEPARATION\n10\n#XORIGIN\n500000\n#YORIGIN\n7e6\n"
)


def in_order(points):
    return points[np.lexsort(points.round(3).T[1::-1])]


def nodes(path, **options):
    data = io.read_gravity(path, **options)
    return in_order(np.c_[data.survey.receiver_locations[:, :2], -data.dobs])


def by_gdal(path):
    with rasterio.open(path) as image:
        values = image.read(1, masked=True)
        values = np.ma.masked_less(values, -1e11)  # GDAL's own mark for a blank
        rows, columns = np.nonzero(~np.ma.getmaskarray(values))
        return in_order(np.c_[np.transpose(image.xy(rows, columns)), values[rows, columns]])


def write_tiff(path, values=VALUES, **changes):
    profile = {"driver": "GTiff", "width": 3, "height": 2, "count": 1, "dtype": "float32"}
    profile |= {"transform": rasterio.Affine(10, 0, 499995, 0, -10, 7000015), "nodata": -1}
    with rasterio.open(path, "w", **profile | {"crs": "EPSG:32734"} | changes) as image:
        image.write(np.nan_to_num(values, nan=-1), 1)
    return path


@pytest.mark.parametrize(
    "text",
    [ESRI, ESRI.replace("CORNER 499995", "CENTER 500000").replace("CORNER 6999995", "CENTER 7e6")],
)
def test_esri(text, save):
    path = save(text, "grid.asc")
    assert_allclose(nodes(path), NODES, rtol=1e-12)
    assert_allclose(by_gdal(path), NODES, rtol=1e-12)


def test_esri_takes_the_projection_beside_it(save):
    save(pyproj.CRS(32734).to_wkt("WKT1_ESRI"), "placed.prj")
    assert io.read_gravity(save(ESRI, "placed.asc")).crs == "EPSG:32734"


@pytest.mark.parametrize(
    "rest",
    [
        "#DUMMY\n-1e32\n#GRID\n4 5\n-6\n1.5 2 -1e32\n",
        "#DUMMY\n9\n#SENSE\n-2\n#GRID\n1.5 2 9\n4 5 -6\n",
        "#DUMMY\n9\n#SENSE\n3\n#GRID\n9 2 1.5\n-6 5 4\n",
        "#DUMMY\n9\n#SENSE\n-4\n#GRID\n-6 5 4\n9 2 1.5\n",
        "#TRANSFORM\n0.5 -6\n#GTYPE\n2\n#GRID\n%9%;%%\n%4%5!!\n",
    ],
)
def test_gxf(rest, save):
    path = save(GXF + rest, "grid.gxf")
    assert_allclose(nodes(path), NODES, rtol=1e-12)
    assert_allclose(by_gdal(path)[:, 2], NODES[:, 2])


def test_gxf_repeats_columns_rotation_units_and_projection(save):
    path = save(GXF + '#GTYPE\n1\n#GRID\n"(*\n&"\'!\n', "grid.gxf")
    assert nodes(path)[:, 2].tolist() == by_gdal(path)[:, 2].tolist() == [5, 1, 5, 5]
    upright = GXF.replace("3\n#ROWS\n2", "2\n#ROWS\n3") + "#SENSE\n-1\n#GRID\n4 1.5 5 2 -6 nan\n"
    assert_allclose(nodes(save(upright)), NODES, rtol=1e-12)
    more = '#ROTATION\n90\n#TRANSFORM\n1,0,"uGal"\n#MAP_PROJECTION\n"WGS 84 / UTM zone 34S"\n'
    path = save(GXF + more + "#GRID\n1 2 3 4 5 6\n")
    assert_allclose(nodes(path)[0], [499990, 7e6, 0.004], rtol=1e-12)
    assert io.read_gravity(path).crs == "EPSG:32734"


@given(data=st.data(), text=st.sampled_from([ESRI, GXF + '#GTYPE\n1\n#GRID\n"(*\n&"\'!\n']))
def test_a_garbled_text_grid_gives_only_our_error(data, text, save):
    start = data.draw(st.integers(0, len(text)))
    piece = data.draw(st.sampled_from(["", "\n", "-", '"', "~~", "9e999", "0", "#", "\u00e9"]))
    try:
        found = nodes(save(text[:start] + piece + text[start + data.draw(st.integers(0, 4)) :]))
    except (InputError, UserWarning) as error:
        assert "input.dat" in str(error)
    else:
        assert np.isfinite(found).all()


def test_geotiff(tmp_path):
    path = write_tiff(tmp_path / "g.tif")
    assert_allclose(nodes(path), NODES, rtol=1e-12)
    assert io.read_gravity(path).crs == "EPSG:32734"
    turned = write_tiff(tmp_path / "t.tif", transform=rasterio.Affine(8, 6, 5e5, 6, -8, 7e6))
    assert_allclose(nodes(turned), by_gdal(turned), rtol=1e-12)


def test_a_tiff_that_cannot_be_used_is_named(tmp_path, save, monkeypatch):
    with pytest.raises(InputError, match="picture"):
        io.read_gravity(write_tiff(tmp_path / "p.tif", dtype="uint8", count=3, nodata=None))
    with pytest.raises(InputError, match="damaged"):
        io.read_gravity(save(write_tiff(tmp_path / "g.tif").read_bytes()[:-9]))
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(InputError, match=r"simpeg-safo\[geotiff\]"):
        io.read_gravity(tmp_path / "g.tif")


def test_topography_in_degrees_is_put_on_the_surveys_map(tmp_path):
    degrees = rasterio.Affine(0.001, 0, 20.9995, 0, -0.001, 0.0005)
    path = write_tiff(tmp_path / "dem.tif", crs="EPSG:4326", transform=degrees)
    # The central meridian of zone 34 meets the equator at the map's false origin.
    assert_allclose(read_topography(path, "EPSG:32734")[0], [5e5, 1e7, 1.5], rtol=1e-9)
    with pytest.raises(InputError, match="--crs"):
        read_topography(path)


@pytest.mark.parametrize("format", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_netcdf_with_packed_values_and_a_grid_mapping(format, tmp_path, save):
    grid = xarray.Dataset(
        {
            "Band1": (("row", "column"), 10 * VALUES, {"units": "um/s^2", "grid_mapping": "utm"}),
            "utm": ((), 0, pyproj.CRS(32734).to_cf()),
        },
        coords={
            "column": ("column", [500, 500.01, 500.02], {"axis": "X", "units": "km"}),
            "row": ("row", [7000010.0, 7e6], {"standard_name": "projection_y_coordinate"}),
        },
    )
    packed = {"Band1": {"dtype": "int16", "scale_factor": 0.5, "_FillValue": -32768}}
    grid.to_netcdf(path := tmp_path / "g.nc", format=format, encoding=packed)
    assert_allclose(nodes(path), NODES, rtol=1e-12)
    assert io.read_gravity(path).crs == "EPSG:32734"
    for length in (9, 200, -8):
        with pytest.raises(InputError, match="damaged"):
            io.read_gravity(save(path.read_bytes()[:length]))


def test_netcdf_in_degrees_with_several_fields(tmp_path):
    fields = {name: (("lat", "lon"), VALUES + add) for name, add in (("faa", 9), ("bouguer", 0))}
    coordinates = {"lon": [21, 21.001, 21.002], "lat": [0, -0.001]}
    xarray.Dataset(fields, coordinates).to_netcdf(path := tmp_path / "g.nc")
    with pytest.raises(InputError, match="faa, bouguer"):
        io.read_gravity(path)
    assert_allclose(nodes(path, columns="bouguer")[1], [5e5, 1e7, 1.5], rtol=1e-9)
