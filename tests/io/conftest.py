"""Small synthetic files of every format, and a way to compare what is read from them."""

import struct
import warnings
from dataclasses import fields
from typing import ClassVar

import numpy as np
import pytest

from simpeg_safo import InputWarning, io
from simpeg_safo.io._gravity.constraints import read_depth_table, read_drill_holes, read_topography
from simpeg_safo.io._gravity.stations import read_gravity_file
from simpeg_safo.io._gravity.ubc_mesh import read_mesh

STATIONS = """\
500100.5 4200200.25 310.5 -1.25 0.05
500150.5 4200210.25 312.5 0.75 0.04
500120.5 4200290.25 309.5 2.125 0.06
500180.5 4200260.25 315.5 1.5 0.05
"""
WENNER = """\
Hill
5.0
1
4
0
1
Chargeability
mV/V
0.1,1.5
0.0 5.0 100.5 2.5
5.0 5.0 110.25 -1.5
10.0 5.0 120.5 3.5
0.0 10.0 90.75 4.25
2
3
0.0 100.0
15.0 109.0
30.0 109.0
1
0
0
"""
GENERAL = """\
Mixed
2.0
11
0
Type of measurement (0=app. resistivity,1=resistance)
1
3
1
0
Error estimate for data present
Type of error estimate (0=same unit as data)
0
4 0.0 10.0 6.0 11.5 2.0 10.5 4.0 11.0 1.5 0.05
3 0.0 10.0 2.0 10.5 4.0 11.0 2.5 0.06
2 0.0 10.0 2.0 10.5 3.5 0.07
0
0
"""
BERT = """\
4# Number of electrodes
# x z
0.0 5.5
2.0 5.25
4.0 5.0
6.0 4.5
3# Number of data
# a b m n r err
1 4 2 3 1.25 0.03
1 0 2 3 2.5 0.04
1 2 3 4 -0.75 0.05
0
"""
UBC_SURFACE = """\
COMMON_CURRENT
2
0.0 0.0 2
10.0 20.0 0.75 0.03
20.0 30.0 0.25 0.01
10.0 0.0 1
20.0 30.0 0.5 0.02
"""


def _gravity(path):
    file = read_gravity_file(path)
    return [file.stations, file.values, file.standard_deviation], file.notes


def _dcip(path):
    profile = io.read_dcip(path)
    skipped = ("title", "notes", "format", "ip_unit")
    return [
        getattr(profile, f.name) for f in fields(profile) if f.name not in skipped
    ], profile.notes


def _mesh(path):
    mesh = read_mesh(path)
    return [*mesh.h, mesh.origin], ()


class Formats:
    """Each sample's text, and its reader, which gives the values and the notes."""

    samples: ClassVar = {
        "ubc gravity": ("4\n" + STATIONS, _gravity),
        "table": ("x y z gz std\n" + STATIONS, _gravity),
        "bare table": (STATIONS, _gravity),
        "geosoft": ("/ X Y Z Bouguer Error\nLine 10\n" + STATIONS, _gravity),
        "surfer": ("DSAA\n3 2\n0.0 20.5\n5.0 15.5\n1.5 6.5\n1.5 2.5 3.5\n4.5 5.5 6.5\n", _gravity),
        "esri": (
            "ncols 3\nnrows 2\nxllcorner 0.5\nyllcorner 5.5\ncellsize 2.5\n"
            "1.5 2.5 3.5\n4.5 5.5 6.5\n",
            _gravity,
        ),
        "ubc gradients": ("datacomp=zz\n4\n" + STATIONS, _gravity),
        "wenner": (WENNER, _dcip),
        "general": (GENERAL, _dcip),
        "bert": (BERT, _dcip),
        "ubc surface": (UBC_SURFACE, _dcip),
        "ubc legacy": (UBC_SURFACE.replace("COMMON_CURRENT\n2", "Line\n2 1 1"), _dcip),
        "ubc simple": ("Line\n0.0 0.0 10.0 20.0 0.75\n10.0 0.0 20.0 30.0 0.5\n", _dcip),
        "mesh": ("3 2 2\n10.5 20.5 5.5\n2*2.5 5.0\n4.5 4.5\n1.5 3.5\n", _mesh),
        "topography": (
            "x y z\n0.5 0.5 9.5\n9.5 0.5 8.5\n0.5 9.5 7.5\n",
            lambda p: ([read_topography(p)], ()),
        ),
        "holes": (
            "x y from to contrast\n1.5 2.5 0.0 8.5 0.0\n1.5 2.5 8.5 12.5 0.75\n",
            lambda p: (list(read_drill_holes(p)), ()),
        ),
        "depths": (
            "depth contrast\n0.0 -0.5\n250.5 -0.25\n",
            lambda p: ([read_depth_table(p)], ()),
        ),
    }
    gravity, dcip, mesh = map(staticmethod, (_gravity, _dcip, _mesh))

    @staticmethod
    def same(first, second):
        return all(
            a is b
            if a is None or b is None
            else np.shape(a) == np.shape(b)
            and np.allclose(a, b, rtol=1e-12, atol=0, equal_nan=True)
            for a, b in zip(first, second, strict=True)
        )

    @staticmethod
    def surfer(kind, values, west=10.0, south=20.0, step=5.0):
        n_y, n_x = values.shape
        limits = (west, west + (n_x - 1) * step, south, south + (n_y - 1) * step, 0.0, 1.0)
        values = np.nan_to_num(values, nan=1.70141e38)
        if kind == "DSAA":
            rows = [(n_x, n_y), limits[:2], limits[2:4], limits[4:], *values]
            return "\n".join(["DSAA", *(" ".join(map(str, row)) for row in rows), ""]).encode()
        if kind == "DSBB":
            return (
                b"DSBB" + struct.pack("<2h6d", n_x, n_y, *limits) + values.astype("<f4").tobytes()
            )
        grid = struct.pack("<2i8d", n_y, n_x, west, south, step, step, 0, 1, 0, 1.70141e38)
        sections = {b"DSRB": struct.pack("<i", 2), b"GRID": grid, b"DATA": values.tobytes()}
        return b"".join(tag + struct.pack("<i", len(body)) + body for tag, body in sections.items())


def pytest_generate_tests(metafunc):
    if "sample" in metafunc.fixturenames:
        metafunc.parametrize("sample", Formats.samples.values(), ids=list(Formats.samples))


@pytest.fixture(scope="session")
def formats():
    return Formats


@pytest.fixture(scope="session")
def save(tmp_path_factory):
    """Writes text or bytes to a file, and gives its path."""
    folder = tmp_path_factory.mktemp("files")

    def save(content, name="input.dat"):
        path = folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture(autouse=True)
def no_unexpected_doubts():
    with warnings.catch_warnings():
        warnings.simplefilter("error", InputWarning)
        yield
