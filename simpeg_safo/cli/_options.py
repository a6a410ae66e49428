"""Argument types and flags that several commands share."""

import argparse
import math
from pathlib import Path
from typing import Any


def positive(text: str) -> float:
    """A finite number above zero."""
    if not 0 < float(text) < math.inf:
        raise argparse.ArgumentTypeError(f"must be a positive number, not {text}")
    return float(text)


def non_negative(text: str) -> float:
    """A finite number, zero or more."""
    if not 0 <= float(text) < math.inf:
        raise argparse.ArgumentTypeError(f"must be zero or more, not {text}")
    return float(text)


def whole_number(text: str) -> int:
    """An integer, zero or more."""
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"must be a whole number, zero or more, not {text}")
    return int(text)


def add_long_run(parser: argparse.ArgumentParser) -> None:
    """Add ``--resume`` and ``--scheduler``."""
    parser.add_argument("--resume", action="store_true", help="continue from DIR's checkpoint")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster to work on")


def add_output(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    """Add ``--out`` and ``--overwrite``."""
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        required=default is None,
        default=default,
        help="folder for the result" + (" (default: %(default)s)" if default else ""),
    )
    parser.add_argument("--overwrite", action="store_true", help="replace a result in DIR")


def add_gravity_file(parser: argparse.ArgumentParser) -> None:
    """Add the flags that say how to read a gravity file: the keywords of ``read_gravity``."""
    add = parser.add_argument_group("reading a gravity file").add_argument
    add(
        "--columns",
        nargs="+",
        metavar="COLUMN",
        help="X Y Z G [STD], by name or number from 1; - for an absent one",
    )
    add("--elevation", type=float, metavar="M", help="of all stations, for a file without any")
    add("--unit", help="of the values: mGal (default), uGal, Gal, um/s2, nm/s2, m/s2 or Eotvos")
    add("--length-unit", metavar="UNIT", help="of the coordinates: m (default), km, ft or usft")
    add("--elevation-unit", metavar="UNIT", help="of the elevations (default: --length-unit)")
    add(
        "--sign",
        choices=("down", "up"),
        default="down",
        help="where gz is positive; up is SimPEG's sign (default: down)",
    )
    add("--crs", help="such as EPSG:32734: the file's, or the one to project to (default: UTM)")
    add("--components", nargs="+", metavar="NAME", help="of gz, gxx, gxy, gxz, gyy, gyz, gzz, guv")
    add(
        "--window",
        type=float,
        nargs="+",
        metavar="LIMIT",
        help="WEST EAST [SOUTH NORTH]: use only the stations within",
    )


def gravity_file_options(arguments: argparse.Namespace) -> Any:
    """The flags of `add_gravity_file`, checked."""
    from dataclasses import fields

    from ..io._internal import ReadOptions, read_options

    return read_options(
        **{item.name: getattr(arguments, item.name) for item in fields(ReadOptions)}
    )


def degree_or_word(text: str) -> int | str:
    """The value of ``--regional``."""
    if text not in ("auto", "none") and not text.isdecimal():
        raise argparse.ArgumentTypeError(f"must be auto, none or a whole number, not {text}")
    return int(text) if text.isdecimal() else text


def settings_of(arguments: argparse.Namespace) -> dict[str, Any]:
    """The arguments that bear on the result."""
    left_out = ("run", "command", "out", "overwrite", "quiet", "resume", "scheduler")
    return {name: value for name, value in vars(arguments).items() if name not in left_out}
