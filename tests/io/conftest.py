"""Small synthetic files of every format, and a way to compare what is read from them."""

import struct
import warnings
from dataclasses import fields
from functools import partial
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


# One synthetic survey as each instrument writes it: electrodes 2 m apart, on 50 ohm-m.
SYSCAL_II = """\
 El-array Spa.1 Spa.2 Spa.3 Spa.4 Rho  Dev.  M   M1   M2   M3   M4  Mdly TM1  TM2  TM3  TM4 Vp   In
 Dipole Dipole 0.00 2.00 4.00 6.00 50.00 0.10 5.00 8.00 6.00 3.00 0.00 60 20 20 40 0 -132.63 100.0
 Dipole Dipole 0.00 2.00 6.00 8.00 50.00 0.20 2.50 4.00 3.00 1.50 0.00 60 20 20 40 0 -33.157 100.0
 Mixed / non conventional 0.00 6.00 2.00 4.00 50.00 0.00 5.00 8.00 6.00 3.00 0.00 60 20 20 40 0 \
795.77 200.0
"""
SYSCAL_III = """\
,El-array,xA (m),xB (m),xM (m),xN (m),Rho (Ohm.m),Dev. M,Dev. Rho (%),M (mV/V),Coef. k (m),\
VMN (mV),IAB (mA)
,Dipole Dipole,0.00,2.00,4.00,6.00,50.00,7.0,0.10,5.00,-37.70,-132.63,100.0
,Dipole Dipole,0.00,2.00,6.00,8.00,50.00,7.0,0.20,2.50,-150.80,-33.157,100.0
,Wenner,0.00,6.00,2.00,4.00,50.00,7.0,0.00,5.00,12.57,795.77,200.0
"""
AGI = """\
Advanced Geosciences, Inc. SuperSting R8-IP Resistivity meter. S/N: SS0 Type: 3D
Firmware version: 01.00.00E Survey period: 20200101 Records: 3
Unit: meter
""" + "".join(
    f"{n:4},USER   ,20200101,10:00:00,{r: .4E},{error:4},100, 5.0E+01,LINE 1   ,"
    + "".join(f" {x:.1f}, 0, 0," for x in xs)
    + f"IP:, 100, 1000,{decay}, 3,Cmd=1,Ch=1\n"
    for n, r, error, xs, decay in [
        (1, -1.3263, 1, (0, 2, 4, 6), "0.0009,0.0007,0.0005,0.0004,0.0003,0.0002"),
        (2, -0.33157, 2, (0, 2, 6, 8), "0.00045,0.00035,0.00025,0.0002,0.00015,0.0001"),
        (3, 3.9789, 0, (0, 6, 2, 4), "0.0009,0.0007,0.0005,0.0004,0.0003,0.0002"),
    ]
)
TERRAMETER = """\
Filename: line.txt
Task name: Line_1
\t- IP_WindowSecList: 0.06 0.02 0.02 0.04
Time\tMeasID\tA(x)\tA(adr)\tB(x)\tM(x)\tM(adr)\tN(x)\tNote\tVar(%)\tRho-a(Ohm-m)\tR(Ohm)\t\
IP #1(mV/V)\tIP #2(mV/V)\tIP #3(mV/V)
2020-01-01 10:00:00\t1\t0\t1\t2\t4\t3\t6\t\t0.1\t50.0\t-1.3263\t8.0\t6.0\t3.0
2020-01-01 10:00:05\t2\t0\t1\t2\t6\t4\t8\t\t0.2\t50.0\t-0.33157\t4.0\t3.0\t1.5
2020-01-01 10:00:09\t3\t0\t1\t6\t2\t2\t4\t\t0\t50.0\t3.9789\t8.0\t6.0\t3.0

-------------------------------------------------------------------------------
Measurement log:
2020-01-01 09:59:00\t53\t8\t3\tUser\t1\tCreated a new station
"""
LUND = """\

0                              { first station coordinate }
2020-01-01 10:00:00   ver. 2.12
2                              { electrode take-out spacing }
1                              { no. of protocol files used }
MIXED 5
MIXED.ORG
2 1
0
2020-01-01 10:00:00   ver. 2.12
 0 2 4 6 -1.32630E0 0.1 1 1
 0 2 6 8 -3.31570E-1 2E-1 1 1
MIXED.UP
1 1
4
2020-01-01 10:05:00   ver. 2
 -4 2 -2 0 3.97890E0 0 1 1
"""
LIPPMANN = (
    "* Data file >line.tx0<\n* Profile name = Line_1\n"
    + "".join(f"* Electrode [  {n + 1}] x y z (m) = {2.0 * n} 0.000 0.000\n" for n in range(5))
    + """\
* Count = 3
* # R (kOhm) =
1   1.843
* Data ****************************************************
* num    A    B    M    N      dU       rho     f   n      phi        I         U
*                               %      Ohmm    Hz   -     mrad       mA        mV
    1    1    2    3    4   0.100    50.000  8.33   2    5.000 100.0000 -132.6300
    2    1    2    4    5   0.200    50.000  8.33   2    2.500 100.0000  -33.1570
    3    1    4    2    3   0.000    50.000  8.33   2    5.000 200.0000  795.7700
"""
)
ARES = """\
Device: ARES II/10
Locality: Line_1
Electrode distance: 2.0 m
IP windows:\t20\t20\t40 ms
Measured data:
C1[el]\tC2[el]\tP1[el]\tP2[el]\tPn\tPn+1\tArray\tI[mA]\tU[mV]\tAppRes[Ohmm]\tSt-dev[%]\t\
IP1[%]\tIP1-dev\tIP2[%]\tIP3[%]
0\t1\t2\t3\tP1\tP2\tDD\t100.0\t132.63\t50.0\t0.1\t0.8\t9\t0.6\t0.3
0\t1\t3\t4\tP2\tP3\tDD\t100.0\t33.157\t50.0\t0.2\t0.4\t9\t0.3\t0.15
0*1\t3*1\t1\t2\tP1\tP2\tWA\t200.0\t795.77\t50.0\t0.0\t0.8\t9\t0.6\t0.3
"""
PROTOCOL = "3\n1 3 4 1 2 -1.3263\n2 4 5 1 2 -0.33157\n3 2 3 1 4 3.9789\n"
NAMED = """\
C1 C2 P1 P2 Dev(%) Chargeability(mV/V) I(mA) U(V)
0.0 2.0 4.0 6.0 0.1 5.0 100.0 -0.13263
0.0 2.0 6.0 8.0 0.2 2.5 100.0 -0.033157
0.0 6.0 2.0 4.0 0.0 5.0 200.0 0.79577
"""
WINDOWS = """\
Windows
2.0
11
0
Type of measurement (0=app. resistivity,1=resistance)
1
Type of geometric factor (0=Horizontal distance,1=Linear distance)
0
3
1
11
Chargeability
mV/V
3 0.06 0.02 0.02 0.04 1 1
4 0 0 2 0 4 0 6 0 -1.3263 8.0 6.0 3.0
4 0 0 2 0 6 0 8 0 -0.33157 4.0 3.0 1.5
4 0 0 6 0 2 0 4 0 3.9789 8.0 6.0 3.0
0
Global Coordinates present
Number of coordinate points
2
Local Longitude Latitude
0 500100.5 4200200.5
10 500106.5 4200208.5
0
0
"""


def _gravity(path):
    file = read_gravity_file(path)
    return [file.stations, file.values, file.standard_deviation], file.notes


def _dcip(path, **keywords):
    profile = io.read_dcip(path, **keywords)
    skipped = ("title", "notes", "format", "ip_unit", "file_lines")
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
        "syscal ii": (SYSCAL_II, _dcip),
        "syscal iii": (SYSCAL_III, _dcip),
        "agi": (AGI, _dcip),
        "terrameter": (TERRAMETER, _dcip),
        "lund": (LUND, _dcip),
        "lippmann": (LIPPMANN, _dcip),
        "ares": (ARES, _dcip),
        "protocol": (PROTOCOL, partial(_dcip, spacing=2)),
        "named": (NAMED, _dcip),
        "windows": (WINDOWS, _dcip),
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
    def syscal(version=2, extras=3):
        """The survey of the other instruments, as a Syscal's binary file."""
        content = struct.pack("<IB1024s", 0x80000000 + version, 8, b"SYSCAL Pro")
        content += bytes(768000 * (version > 2))
        content += struct.pack("<260sHH3s", b"", 1, 3, b"a.b") * (version > 3)
        for x, voltage, current, error, scale in [
            ((0, 2, 4, 6), -132.63, 100, 0.1, 1),
            ((0, 2, 6, 8), -33.157, 100, 0.2, 0.5),
            ((0, 6, 2, 4), 795.77, 200, 0, 1),
        ]:
            content += struct.pack("<2h2f2h4f32x", 0, extras, 500, 60, 1, 0, *x)
            content += struct.pack("<6f", 0, voltage, current, 50, 5 * scale, error)
            content += struct.pack("<3f68x3f68x", 20, 20, 40, 8 * scale, 6 * scale, 3 * scale)
            content += bytes({0: 32, 2: 48, 3: 56}[extras] + 4 * (version > 3))
        return content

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
