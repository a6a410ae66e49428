"""Instrument files as we read them, beside their twins and other programs' readers.

A reading agrees if its four electrodes stand at the same distances from the first, and its
resistance is the same to the stated tolerance. pyGIMLi must be installed. ResIPy is used where
its parsers are found: install it anywhere, with
``pip install --no-deps --target DIR resipy chardet``, and pass ``--resipy DIR``.
"""

import contextlib
import importlib.util
import io as text_io
import logging
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

from benchmarks import field_data
from benchmarks.common import make_parser, print_header, print_row
from simpeg_safo import io
from simpeg_safo.io._dcip.formats import readings_from
from simpeg_safo.io._dcip.ip import fails_to_decay
from simpeg_safo.io._parsing.source import open_file

TWINS = {"Xoch1DD.bin": "Xoch1DD.txt", "reda_ip_normal.bin": "reda_ip_normal.txt"}
TWINS |= {"syscal-bin.bin": "syscal-bin.csv"}
RESIPY = {".stg": "stingParser", ".ohm": "ericParser", ".tx0": "lippmannParser"}
RESIPY |= {".2dm": "aresParser", ".csv": "syscalParser"}
TOLERANCE = 0.005  # a text's three decimals, for currents down to 0.1 mA
FLOOR = 2e-5  # ohm: the same, for voltages of a few microvolts


def ours(path):
    """x, y and z of A, B, M and N, and the resistances, before any keyword or screening."""
    readings = readings_from(open_file(path))
    return readings.positions, readings.values


def pygimli(path):
    """The same from pyGIMLi."""
    from pygimli.physics.ert.importData import importAsciiColumns

    # It needs the array's name in one word, blanks between cells, and no empty last lines.
    text = path.read_text("latin-1").replace("Dipole Dipole", "Dipole").rstrip()
    text = text.replace("\t", " ") if "Spa.1" in text else text
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / path.name).write_text(text, "latin-1")
        data = importAsciiColumns(str(Path(folder) / path.name))
    sensors = np.array(data.sensors())
    positions = np.stack([sensors[np.array(data[key])] for key in "abmn"], axis=1)
    return positions, np.array(data["u"] / data["i"])


def resipy_reader(folder):
    """ResIPy's reader, loaded without the rest of its package; None if it is not there."""
    if folder is None:
        return None
    sys.path.append(folder)
    spec = importlib.util.spec_from_file_location("parsers", Path(folder) / "resipy/parsers.py")
    parsers = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(parsers)

    def read(path):
        electrodes, data = getattr(parsers, RESIPY[path.suffix])(str(path))
        points = np.array(
            electrodes[["x", "y", "z"]] if hasattr(electrodes, "columns") else electrodes
        )
        numbers = data[list("abmn")].to_numpy().astype(int)
        return points.astype(float)[numbers - 1], data["resist"].to_numpy(float)

    return read


def n_agreeing(first, second):
    """How many readings of `first` are also in `second`, in any order."""

    def keyed(positions, values):
        places = (positions - np.nanmin(positions, axis=(0, 1))).round(3) + 0.0
        return zip((place.tobytes() for place in places), values, strict=True)

    known = {}
    for key, value in keyed(*second):
        known.setdefault(key, []).append(value)
    return sum(
        np.isclose(known.get(key, []), value, rtol=TOLERANCE, atol=FLOOR).any()
        for key, value in keyed(*first)
    )


def compare(resipy):
    """Print one row for each file."""
    print_header("File", "Readings", "Compared with", "Its readings", "Ours that agree")
    for path in sorted(field_data.path("instruments").glob("*/*")):
        if path.name in TWINS:
            name, read = "its text", lambda path: ours(path.with_name(TWINS[path.name]))
        elif path.suffix == ".txt":
            name, read = "pyGIMLi", pygimli
        else:
            name, read = "ResIPy", resipy
        own = ours(path)
        if read is None:
            print_row(path.name, len(own[1]), "ResIPy is not given", "", "")
            continue
        with contextlib.redirect_stdout(text_io.StringIO()):
            other = read(path)
        print_row(path.name, len(own[1]), name, len(other[1]), n_agreeing(own, other))


def screening():
    """Whether the decays that are screened out also disagree more with their reciprocals."""
    folder = field_data.path("instruments/syscal")
    line = io.read_dcip(
        folder / "reda_data_normal.txt",
        reciprocal=folder / "reda_data_reciprocal.txt",
        screen_ip=False,
    )
    pairs = {}
    for index, (a, b, m, n) in enumerate(line.abmn):
        pairs.setdefault(frozenset([frozenset([a, b]), frozenset([m, n])]), []).append(index)
    pairs = np.array(list(pairs.values()))
    is_bad = fails_to_decay(line.ip_windows, line.ip_window_times)[pairs].any(axis=1)
    differences = np.abs(np.diff(line.ip[pairs])).ravel()
    print_header("Reciprocal pairs", "Count", "Median difference, mV/V", "90th percentile")
    for name, chosen in (("both decays kept", ~is_bad), ("one or both screened out", is_bad)):
        print_row(name, chosen.sum(), *np.percentile(differences[chosen], [50, 90]).round(1))


if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("--resipy", metavar="DIR", help="the folder that holds the package resipy")
    warnings.simplefilter("ignore")
    logging.getLogger("simpeg_safo").setLevel(logging.WARNING)
    compare(resipy_reader(parser.parse_args().resipy))
    screening()
