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


def settings_of(arguments: argparse.Namespace) -> dict[str, Any]:
    """The arguments that bear on the result."""
    left_out = ("run", "command", "out", "overwrite", "quiet", "resume", "scheduler")
    return {name: value for name, value in vars(arguments).items() if name not in left_out}
