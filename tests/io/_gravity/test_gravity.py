import io as streams
import itertools

import numpy as np
import openpyxl
import pandas
import pytest
import xarray
from discretize import TensorMesh, TreeMesh
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from simpeg import maps
from simpeg.potential_fields.gravity import Simulation3DIntegral
from simpeg.utils.io_utils import read_gg3d_ubc, read_grav3d_ubc, write_grav3d_ubc

from simpeg_safo import InputError, InputWarning, io
from simpeg_safo.gravity._forward.dense import survey_rows
from simpeg_safo.gravity._survey.data import make_data
from simpeg_safo.io._gravity.constraints import read_depth_table, read_drill_holes, read_topography
from simpeg_safo.io._gravity.stations import read_gravity_file
from simpeg_safo.io._gravity.ubc_mesh import model_from, read_mesh, write_mesh, write_model
from simpeg_safo.io._parsing.source import open_file

EXPECTED = [[1500, 2000, 30, 1.25], [1000, 2500, 35, -0.5]]


def rows(source, *args, **options):
    data = io.read_gravity(source, *args, **options)
    return np.c_[data.survey.receiver_locations, -data.dobs]


def test_ubc_observations_are_read_as_simpeg_reads_them(tmp_path):
    values = np.random.default_rng(0).uniform(1, 99, (7, 5))
    write_grav3d_ubc(str(tmp_path / "g"), make_data(values[:, :3], values[:, 3], values[:, 4]))
    ours, stock = io.read_gravity(tmp_path / "g"), read_grav3d_ubc(str(tmp_path / "g"))
    assert_array_equal(ours.dobs, stock.dobs)
    assert_array_equal(ours.standard_deviation, stock.standard_deviation)
    assert_array_equal(ours.survey.receiver_locations, stock.survey.receiver_locations)


@pytest.mark.parametrize(
    "text",
    [
        "GZ,Elevation,Northing,Easting\n1.25,30,2000,1500\n-0.5,35,2500,1000\n",
        "x (km) y (km) z (m) g (µGal)\n1.5 2 30 1250\n1 2.5 35 -500\n",
        "x_m,y_m,z_m,gz_ugal\n1500,2000,30,1250\n1000,2500,35,-500\n",
        "x;y;z;g\nm;m;m;uGal\n1500;2000;30;1250\n1000;2500;35;-500\n",
        "x,y,z,g\n-,-,-,uGal\n1500,2000,30,1250\n1000,2500,35,-500\n",
        "x y z g\n[m] [m] [m] [gu]\n1500 2000 30 12.5\n1000 2500 35 -5\n",
        "Station,X,Y,Z,Bouguer,Note\nSt 1,1500,2000,30,1.25,wet\nSt #2,1000,2500,35,-0.5,\n",
        "Survey 2021 line 3\n# x y z g\n1500 2000 30 1.25\n1000 2500 35 -0.5\n",
        "x;y;z;g\n1.500,0;2.000;30;1,25\n1.000,0;2.500;35;-0,5\n",
        'x,y,z,g\n"1,500.0","2,000",30,1.25\n"1,000.0","2,500",35,-0.5\n',
        "x\ty\tz\tg\n1 500\t2\xa0000\t30\t1,25\n1 000\t2\xa0500\t35\t-0,5\n",
        "x\t\ty\tz\tg\n1500\t2000\t\t30\t1.25\n1000\t2500\t35\t-0.5\n",
        "id,x,y,z,g\nA,1500,2000,30,1.25\nB,1000,2500,35,-0.5\nTotal,2500,4500,65,0.75\n",
        "x,y,z,g,\n1500,2000,30,1.25,0\n1000,2500,35,-0.5,1\n",
        "Bouguer gravity anomaly\n1500 2000 30 1.25\n1000 2500 35 -0.5\n",
        "2021\nx y z CBA_2.67 n\n1500 2000 30 1.25 3\n1000 2500 35 -0.5 3\n",
        "0,1,2,3\n1500,2000,30,1.25\n1000,2500,35,-0.5\n",
        "x,y,z,g\n1500,2000,30,1.25\nx,y,z,g\n1000,2500,35,-0.5\n",
        "/ X Y Z GRAV\n/= = =\nLine 1\n1500 2000 30 1.25\nTie 2\n1000 2500 35 -0.5\n",
    ],
)
def test_headers_units_and_notations(text, save):
    assert_allclose(rows(save(text)), EXPECTED)
    assert read_gravity_file(save(text)).standard_deviation is None


@pytest.mark.parametrize(
    "columns",
    [("x", "Y", "z", "b"), ("1", "2", "3", "5"), (1, 2, 3, 5), {"g": "B"}, "b"],
)
def test_columns_by_name_or_number(columns, save):
    path = save("x,y,z,a,b\n1500,2000,30,9,1.25\n1000,2500,35,9,-0.5\n")
    assert_allclose(rows(path, columns), EXPECTED)


def test_errors_take_the_unit_of_gravity_or_per_cent(save):
    for name, expected in (("sd", 0.01), ("sd (mGal)", 10), ("error (%)", 0.2)):
        data = io.read_gravity(save(f"x,y,z,g (uGal),{name}\n0,0,0,-2000,10\n"))
        assert_allclose(data.standard_deviation, expected)


@pytest.mark.parametrize(
    ("text", "z"), [("0 1.5\n10 2.5\n", 0), ("distance,elev,g\n0,7,1.5\n10,7,2.5\n", 7)]
)
def test_a_profile_lies_on_y_zero(text, z, save):
    file = read_gravity_file(save(text))
    assert_array_equal(np.c_[file.stations, file.values], [[0, 0, z, 1.5], [10, 0, z, 2.5]])
    assert file.is_profile and file.has_elevation == bool(z)
    assert any("y = 0" in note for note in file.notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 7 1.5\n10 7 2.5\n", "profile"),
        ("x,y,hoehe,g\n0,0,7,1.5\n", "hoehe"),
        ("St 7 10 20 30 1.5\n", "after the labels"),
        ("x,y,z,g\n0,0,7,-9999\n", "missing value"),
        ("x,y,z,g\n0,0,7,979812.5\n", "absolute"),
        ("Values in µGal\nx,y,z,g\n0,0,7,12\n", "uGal"),
        ("".join(f"{i} 5 6 7 8\n" for i in range(1, 6)), "counts the rows"),
        ("".join(f"5 6 {i % 4 + 1} 8\n" for i in range(8)), "Column 3 counts"),
        ("x,y,z,g\n" + "".join(f"{x},5,6,7\n" for x in (1, 2, 3, 4, 5, 90, 6)), "Far .* line 7"),
    ],
)
def test_doubts_are_warnings(text, message, save):
    with pytest.warns(InputWarning, match=message):
        io.read_gravity(save(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("3\n0 0 0 1\n1 0 0 1\n", "line 1: the file declares 3 rows, but holds 2"),
        ("x,y,z,faa,cba\n0,0,0,1,2\n", r"several columns .*\(faa, cba\)"),
        ("lon,lat,z,g\n10.5,150.5,0,1\n", "swapped"),
        ("x,nord,z,g\n0,0,0,1\n", "nord"),
        ("x,y,z\n0,0,1\n", "no column for gravity"),
        ("x,y,z,g (nT)\n0,0,0,1\n", "not a known unit"),
        ("x;y;z;g\n0;0;0;1,250\n", "line 2: '1,250'.*ambiguous"),
        ("x,y,z,g\n0,0,,1\n1,0,,1\n", "column 'z' has no values"),
        ("x,y,z,g\n0,0,0,1,5\n1,0,0,2,5\n", "header names 4"),
        ("x y z g\n0 0 0 1\n1 0 2\n2 0 0 1\n", "line 3: expected 4 columns"),
        ("x,g\nabout 3,1\n5,2\n6,3\n", "line 2"),
        ("x,y,z,g,sd\n0,0,0,1,-1\n", "negative"),
        ("datacomp=xx,zz\n1\n0 0 0 1\n", "2 gradient"),
        ("x,y,z,g\n", "no rows"),
    ],
)
def test_refusals_name_the_cause(text, message, save):
    with pytest.raises(InputError, match=message):
        io.read_gravity(save(text))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": "xyzq"}, "no column is named"),
        ({"columns": (1, 2, 3)}, "Got 3"),
        ({"columns": (0, 1, 2, 3)}, "count from 1"),
        ({"columns": (1, 1, 3, 4)}, "twice"),
        ({"columns": {"gz": 4}}, "keys"),
        ({"unit": "uGal"}, "stated in"),
        ({"elevation": 3}, "their own"),
        ({"unit": "Eotvos"}, "no unit of gz"),
        ({"length_unit": "mile"}, "length_unit"),
        ({"sign": -1}, "sign"),
        ({"crs": "EPSG:1"}, "not a known coordinate system"),
        ({"components": "gq"}, "components"),
        ({"components": ["gz", "gzz"]}, "need names"),
        ({"window": (5, 1)}, "smaller value first"),
        ({"window": (1, 5, 1, 5)}, "no station is in the window"),
    ],
)
def test_bad_options(options, message, save):
    with pytest.raises(InputError, match=message):
        io.read_gravity(save("x,y,z,g (mGal)\n0,0,0,1\n"), **options)


@given(
    values=arrays(float, st.tuples(st.integers(1, 6), st.just(4)), elements=st.floats(-9e3, 9e3)),
    style=st.sampled_from([(",", "."), ("\t", "."), (" ", "."), (";", ",")]),
    index=st.booleans(),
)
def test_round_trip_through_pandas_csv(values, style, index, save):
    frame = pandas.DataFrame(values, columns=list("xyzg"))
    text = frame.to_csv(
        sep=style[0], decimal=style[1], index=index and style[0] != " ", float_format="%.17e"
    )
    assert_array_equal(rows(save(text)), values)
    assert_array_equal(rows(frame), values)


@pytest.mark.parametrize("kind", ["DSAA", "DSBB", "DSRB"])
def test_surfer_grids_with_blanks(kind, save, formats):
    path = save(formats.surfer(kind, np.array([[1, np.nan, 3], [4, 5, np.nan]])))
    expected = [[10, 20, 2, 1], [20, 20, 2, 3], [10, 25, 2, 4], [15, 25, 2, 5]]
    assert_array_equal(rows(path, elevation=2), expected)
    assert_array_equal(read_topography(path), np.array(expected)[:, [0, 1, 3]])


def test_xarray_grids():
    grid = xarray.DataArray(
        [[1000.0, np.nan], [3000, 4000]],
        coords={"northing": [20, 25], "easting": ("easting", [1, 2], {"units": "km"}), "upward": 7},
        dims=("northing", "easting"),
        attrs={"units": "µGal"},
    )
    expected = [[1000, 20, 7, 1], [1000, 25, 7, 3], [2000, 25, 7, 4]]
    assert_allclose(rows(grid), expected)
    assert_allclose(rows(grid.T), expected)
    assert_allclose(rows(xarray.Dataset({"a": grid * 2, "b": grid}), {"g": "b"}), expected)
    assert_allclose(
        rows(
            xarray.Dataset({"a": grid})
            .reset_coords("upward")
            .assign(upward=(grid.dims, np.full((2, 2), 7)))
        ),
        expected,
    )
    with pytest.raises(InputError, match="easting and northing"):
        io.read_gravity(grid.rename(easting="i", northing="j"))


def test_pandas_index_and_missing_values():
    frame = pandas.DataFrame(EXPECTED, columns=list("xyzg"))
    assert_array_equal(rows(frame.set_index(["x", "y"])), EXPECTED)
    with pytest.warns(InputWarning, match="Left out row 2"):
        assert_array_equal(rows(frame.assign(g=[1.25, None])), EXPECTED[:1])


def test_workbooks(save):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Data")
    for row in (
        ["Survey", 2021],
        [],
        [None, "X", "Y", "Z", "g (mGal)"],
        *([None, *r] for r in EXPECTED),
    ):
        sheet.append(row)
    sheet["E5"] = "-0,5"
    stream = streams.BytesIO()
    book.save(stream)
    content = stream.getvalue()
    assert_array_equal(rows(save(content)), EXPECTED)
    for length in range(10, len(content), 400):
        with pytest.raises(InputError, match="damaged"):
            io.read_gravity(save(content[:length]))


def test_meshes_are_read_as_discretize_writes_them(tmp_path):
    mesh = TensorMesh([[3, 2, 2], [1, 5], [4, 2, 1, 1]], origin=(10, -20, -5))
    mesh.write_UBC(str(tmp_path / "mesh"))
    assert read_mesh(tmp_path / "mesh").equals(mesh)


@pytest.mark.parametrize("shape", [(8, 8, 8), (16, 8, 4), (4, 32, 8)])
def test_octrees_pass_both_ways_between_us_and_discretize(shape, tmp_path):
    sides = [[(width, n)] for width, n in zip((2, 3, 1.5), shape, strict=True)]
    tree = TreeMesh(sides, origin=(10, -20, -5), diagonal_balance=False)
    tree.insert_cells([[13, -12, -4]], [tree.max_level])
    model = np.random.default_rng(0).random(tree.n_cells)
    mesh_file, model_file = str(tmp_path / "mesh"), str(tmp_path / "model")
    tree.write_UBC(mesh_file, {model_file: model})
    ours, rows = read_mesh(mesh_file), np.loadtxt(mesh_file, skiprows=4)
    assert_allclose(ours.cell_centers, tree.cell_centers)
    assert_allclose(model_from(open_file(model_file), ours), model)
    write_mesh(tmp_path / "mesh", ours)
    write_model(tmp_path / "model", ours, model)
    assert_array_equal(np.loadtxt(mesh_file, skiprows=4), rows)
    assert_allclose(read_mesh(mesh_file).cell_centers, tree.cell_centers)
    assert_allclose(tree.read_model_UBC(model_file), model, rtol=1e-8)


@pytest.mark.parametrize(
    ("cells", "message"),
    [("1\n1 1 1 1", "do not fill"), ("1\n2 1 1 2", "line 5: this is not a cell")],
)
def test_damaged_octrees(cells, message, save):
    with pytest.raises(InputError, match=message):
        read_mesh(save(f"2 2 2\n0 0 0\n1 1 1\n{cells}\n"))


@pytest.mark.parametrize("null", ["", "NaN", "*", "#N/A", "-99999", "-9999.99", "1e32", "-32768"])
@pytest.mark.parametrize("column", range(4))
def test_a_row_with_a_null_is_left_out_and_named(null, column, save):
    row = ["1200", "2200", "33", "0.5"]
    row[column] = null
    text = f"x,y,z,g\n1500,2000,30,1.25\n{','.join(row)}\n1000,2500,35,-0.5\n"
    with pytest.warns(InputWarning, match="Left out line 3"):
        assert_array_equal(rows(save(text)), EXPECTED)
        assert io.read_gravity(save(text)).provenance.lines.tolist() == [2, 4]


def test_a_gap_in_columns_of_blanks_takes_its_row(save):
    lines = [f"{10 * i}  5  {'  ' if i == 3 else 30}  {i}\n" for i in range(12)]
    with pytest.warns(InputWarning, match="Left out line 4"):
        assert rows(save("".join(lines)))[:, 3].tolist() == [0, 1, 2, *range(4, 12)]


def test_a_value_among_its_like_is_no_null(save):
    assert rows(save("x,g\n-9999,-999\n-9000,-1020\n0,-985\n"))[0].tolist() == [-9999, 0, 0, -999]


def test_units_sign_and_window(save):
    path = save("1.5 2 100 -1250\n1 2.5 200 500\n3 2 300 7\n")
    options = {"unit": "uGal", "length_unit": "km", "sign": "up", "window": (0, 2000)}
    expected = [[1500, 2000, 30.48, 1.25], [1000, 2500, 60.96, -0.5]]
    assert_allclose(rows(path, elevation_unit="ft", **options), expected)
    with pytest.raises(InputError, match="--elevation-unit"):
        io.read_gravity(path, **options)


def test_ubc_gradients_are_read_as_simpeg_reads_them(save):
    values = np.random.default_rng(0).uniform(1, 99, (4, 17))
    lines = ["datacomp=xx,xy,xz,yy,yz,zz,uv", "4", *(" ".join(map(str, row)) for row in values)]
    path = save("\n".join(lines) + "\n")
    ours, stock = io.read_gravity(path), read_gg3d_ubc(str(path))
    assert_array_equal(survey_rows(ours.survey)[1], survey_rows(stock.survey)[1])
    assert_allclose(ours.dobs, stock.dobs)
    assert_allclose(ours.standard_deviation, stock.standard_deviation)
    assert_allclose(io.read_gravity(path, components="gzz").dobs, values[:, 8])


def test_a_point_mass_in_east_north_and_down_becomes_what_simpeg_predicts():
    places = np.array([*itertools.product((-70.0, 120), (-30.0, 90), (60.0,))])
    table = pandas.DataFrame(places, columns=list("xyz"))
    to_mass = dict(zip("enz", (places * (-1, -1, 1)).T, strict=True))
    distance, gm = np.linalg.norm(places, axis=1), 6.6743e-11 * 8000
    table["g_z"] = 1e5 * gm * to_mass["z"] / distance**3
    for a, b in itertools.combinations_with_replacement("enz", 2):
        shape = 3 * to_mass[a] * to_mass[b] / distance**2 - (a == b)
        table[f"g_{a}{b}"] = 1e9 * gm * shape / distance**3
    data = io.read_gravity(table, components=["gz", "gxx", "gxy", "gxz", "gyy", "gyz", "gzz"])
    mesh = TensorMesh([[2], [2], [2]], origin="CCC")
    stock = Simulation3DIntegral(mesh, survey=data.survey, rhoMap=maps.IdentityMap())
    assert_allclose(data.dobs, stock.dpred(np.ones(1)), rtol=1e-4)
    assert io.read_gravity(table).nD == 4 and io.read_gravity(table.drop(columns="g_z")).nD == 24


def test_each_gradient_takes_its_own_errors(save):
    data = io.read_gravity(save("x,y,z,Tzz (mGal/km),Txz,Tzz_std (Eo),std\n0,0,0,1,2,3,4\n"))
    assert survey_rows(data.survey)[1].tolist() == ["gxz", "gzz"]
    assert (data.dobs.tolist(), data.standard_deviation.tolist()) == ([-2, 10], [4, 3])


def test_ubc_2d_topography_has_a_row_that_is_no_point(save):
    assert_array_equal(read_topography(save("2 9\n-5 8\n5 9\n")), [[-5, 0, 8], [5, 0, 9]])
    with pytest.raises(InputError, match="turns back"):
        read_topography(save("4 9\n-5 8\n5 9\n7 9\n"))


def test_drill_holes(save):
    text = "Hole,East,North,RL,From,To,Contrast (kg/m3),Azimuth,Dip\nA,1,2,3,4,5,600,45,-60\n"
    assert_allclose(np.ravel(read_drill_holes(save(text))), [1, 2, 3, 4, 5, 0.6, 45, 60])
    vertical = read_drill_holes(save("1 2 4 5 0.6\n"))
    assert vertical.z is None and vertical.dip == 90 and vertical.end == 5


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_drill_holes, "1 2 5 4 0.6\n", "greater"),
        (read_drill_holes, "1 2 4 5 600\n", "kg/m3"),
        (read_drill_holes, "x y from to contrast dip\n1 2 4 5 1 60\n", "azimuth"),
        (read_drill_holes, "x y from contrast\n1 2 4 1\n", "no column for to"),
        (read_depth_table, "0 -0.5\n9 -0.4\n9 -0.3\n", "line 3: the depths must increase"),
    ],
)
def test_bad_constraints(read, text, message, save):
    with pytest.raises(InputError, match=message):
        read(save(text))


def test_field_files(field_data):
    path = next(field_data.glob("clear_lake/*.csv"))
    names = ["xWGS84_UTM10N", "yWGS84_UTM10N", "zWGS84", "ISO"]
    assert_allclose(rows(path, names), pandas.read_csv(path)[names], rtol=1e-14)
    text, binary = (rows(field_data / "grids" / n) for n in ("Demogrid.grd", "Demogrid_b.grd"))
    assert_allclose(text[:, 3], binary[:, 3], atol=0.006)
    assert len(rows(field_data / "grids" / "gravity-yxs.grd")) == 6723
    with pytest.raises(InputError, match="-1 x -1 nodes"):
        io.read_gravity(field_data / "grids" / "gravity-yx.grd")
    mesh = field_data / "laguna_del_maule" / "LdM_mesh.mesh"
    assert read_mesh(mesh).equals(TensorMesh.read_UBC(str(mesh)))


def test_surveyors_field_files(field_data):
    folder = field_data / "gravity_field"
    # The file has both degrees and its own map coordinates, so each checks the other.
    mapped = rows(folder / "NeverNeverLand_1904.dat", "BA_TC")
    projected = rows(folder / "NeverNeverLand_1904.dat", ["EAST", "NORTH", "AHD", "BA_TC"])
    assert_allclose(projected, mapped, rtol=0, atol=0.3)
    assert_allclose(mapped[0], [596016.1, 6347928.7, 50.996, -16.901])
    with pytest.warns(InputWarning, match="--unit um/s2"):
        assert io.read_gravity(folder / "Springfield_1989.dfn", "BA").crs == "EPSG:32755"
    with pytest.warns(InputWarning, match="absolute"):
        assert io.read_gravity(folder / "bushveld-gravity.csv").nD == 3877
    assert rows(folder / "Gravity_201x338.nc")[:, 3].max() == pytest.approx(37.94, abs=0.01)
    assert len(rows(folder / "hartousov.txt")) == 176
    assert rows(folder / "hamersley_si.txt", unit="m/s2")[0, 3] == pytest.approx(94.505)
