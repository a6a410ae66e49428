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
    parser.add_argument(
        "--resume",
        action="store_true",
        help="continue an interrupted run from the checkpoint in DIR",
    )
    parser.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="address of the scheduler of a Dask cluster to run on",
    )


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
        help="the columns X Y Z G [STD], by name or by number counted from 1; write - for a column "
        "that the file does not have",
    )
    add(
        "--elevation",
        type=float,
        metavar="M",
        help="elevation of all stations, if the file has no elevations",
    )
    add(
        "--unit", help="unit of the values: mGal (default), uGal, Gal, um/s2, nm/s2, m/s2 or Eotvos"
    )
    add(
        "--length-unit", metavar="UNIT", help="unit of the coordinates: m (default), km, ft or usft"
    )
    add(
        "--elevation-unit",
        metavar="UNIT",
        help="unit of the elevations (default: the same as --length-unit)",
    )
    add(
        "--sign",
        choices=("down", "up"),
        default="down",
        help="direction in which gz is positive in the file; SimPEG uses up (default: down)",
    )
    add(
        "--crs",
        help="coordinate system, such as EPSG:32734. It is that of the file or, if the file states "
        "its own, the one to project to (default: the local UTM zone)",
    )
    add(
        "--components",
        nargs="+",
        metavar="NAME",
        help="components to read: any of gz, gxx, gxy, gxz, gyy, gyz, gzz, guv",
    )
    add(
        "--window",
        type=float,
        nargs="+",
        metavar="LIMIT",
        help="WEST EAST [SOUTH NORTH]: use only the stations inside these limits",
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
