"""The flags by which every command reads and edits a line."""

import argparse
import contextlib
import itertools
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..._errors import ConvergenceWarning, InputError, InputWarning
from .._options import positive

#: The flags that name one more file for each line.
FILES = ("ip", "reciprocal", "topography", "electrodes", "water_depths")
_LIMITS = (
    *("x_range", "resistivity_range", "ip_range"),
    *("max_error", "max_reciprocal_error", "max_geometric_factor"),
)


def add_reading_options(parser: argparse.ArgumentParser, *, several: bool = False) -> None:
    """Add the flags of `read_dcip`; with `several`, a file's flag may be repeated."""
    file: dict[str, Any] = {"type": Path, "metavar": "FILE"}
    file |= {"action": "append", "default": []} if several else {}
    each, either = "; once for each DATA" * several, "; once, or once for each DATA" * several
    add = parser.add_argument_group("reading a line of resistivity and IP data").add_argument
    add(
        "--topography",
        **file,
        help="table of x and elevation, or in 3D of x, y and elevation" + either,
    )
    add(
        "--electrodes",
        **file,
        help="a row for each electrode: x and elevation, or easting, northing and elevation"
        + either,
    )
    add("--ground", type=float, metavar="Z", help="the elevation of level ground over boreholes")
    add("--straighten", action="store_true", help="treat a crooked line as straight")
    add(
        "--water",
        type=float,
        nargs=2,
        metavar=("LEVEL", "OHM_M"),
        help="the elevation of the water's surface, and its resistivity",
    )
    add(
        "--no-water",
        dest="water",
        action="store_const",
        const=False,
        help="ignore a water layer in the file",
    )
    add("--water-depths", **file, help="table of x and water depth, for a floating cable" + either)
    add(
        "--spacing",
        type=positive,
        metavar="M",
        help="the true electrode spacing, if the file has electrode numbers or a nominal spacing",
    )
    add(
        "--remote",
        type=float,
        nargs="*",
        metavar="X",
        help="the positions in the file that stand for remote electrodes; without X, no electrode "
        "is remote",
    )
    add("--reciprocal", **file, help="the reciprocal readings" + each)
    add("--join", type=Path, nargs="+", metavar="FILE", help="further files of a roll-along line")
    add(
        "--shifts",
        type=float,
        nargs="+",
        metavar="M",
        help="metres to add to the x of each file of --join",
    )
    add("--ip", **file, help="IP data, if they are not in DATA" + each)
    add(
        "--ip-unit",
        metavar="UNIT",
        help="unit of the IP data, if the file does not state it: mV/V, V/V, ms, mrad or PFE",
    )
    add(
        "--no-screen-ip",
        dest="screen_ip",
        action="store_false",
        help="use the IP values as they are in the file, including zeros, negative phases and "
        "curves that do not decay",
    )


def reading_keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    """Those keywords of `read_dcip` that the user gave."""
    names = (*FILES, "ip_unit", "spacing", "remote", "join", "shifts", "ground", "water")
    given = {name: v for name in names if (v := getattr(arguments, name)) is not None}
    given |= {"straighten": True} if arguments.straighten else {}
    return given | ({} if arguments.screen_ip else {"screen_ip": False})


def add_line_options(parser: argparse.ArgumentParser, *, several: bool = False) -> None:
    """Add the flags for reading and editing."""
    add_reading_options(parser, several=several)
    parser.add_argument(
        "--fit-water",
        action="store_true",
        help="estimate the resistivity of the water, starting from that of --water",
    )
    add = parser.add_argument_group("editing (DATA itself is never changed)").add_argument
    numbers: dict[str, Any] = {"type": _numbers, "nargs": "+", "action": "extend", "metavar": "N"}
    add(
        "--drop-readings",
        **numbers,
        help="leave out these readings, counted from 1, such as 7 12-15",
    )
    add(
        "--drop-electrodes",
        **numbers,
        help="leave out all readings that use these electrodes, counted from 1 by increasing x",
    )
    pair: dict[str, Any] = {"type": float, "nargs": 2, "metavar": ("LO", "HI")}
    add(
        "--x-range",
        **pair,
        help="keep only the readings whose electrodes lie in this range, in metres",
    )
    add(
        "--resistivity-range",
        **pair,
        help="keep only the readings whose apparent resistivity lies in this range, in ohm-m",
    )
    add(
        "--ip-range",
        **pair,
        help="leave out the IP values outside this range, but keep their resistances",
    )
    percent: dict[str, Any] = {"type": positive, "metavar": "PERCENT"}
    add(
        "--max-error",
        **percent,
        help="leave out the readings whose stated error is larger than this",
    )
    add(
        "--max-reciprocal-error",
        **percent,
        help="leave out reciprocals and repeats that differ by more than this",
    )
    add(
        "--max-geometric-factor",
        type=positive,
        metavar="M",
        help="leave out the readings whose geometric factor is larger than this",
    )


def _numbers(text: str) -> list[tuple[int, int]]:
    """The first and the last of each run in a text such as ``3,7-9``."""
    runs = [
        re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", item) for item in re.findall(r"[^,\s]+", text)
    ]
    ends = [(int(run[1]), int(run[2] or run[1])) for run in runs if run]
    if not ends or len(ends) < len(runs) or not all(0 < first <= last for first, last in ends):
        raise argparse.ArgumentTypeError(f"must be numbers from 1, or runs such as 7-9, not {text}")
    return ends


def input_files(arguments: argparse.Namespace) -> list[Path]:
    """Every file that is read for one line."""
    from ...io._internal import listed_files

    named = (arguments.data, *(getattr(arguments, name) for name in FILES), *(arguments.join or ()))
    listed = listed_files(getattr(arguments, "rows", arguments.data))
    return [path for path in named if path is not None] + listed


def read_line(arguments: argparse.Namespace) -> Any:
    """The profile that the flags for one line give."""
    from ...io import read_dcip
    from ...resistivity import edit

    # --ends makes rows of the DATA files, and --fence has read the lines of a list already.
    given = getattr(arguments, "rows", arguments.data)
    profile: Any = vars(arguments).pop("listed", None)
    profile = profile or read_dcip(given, **reading_keywords(arguments))
    if arguments.fit_water:
        if getattr(profile, "water", None) is None:
            raise InputError("--fit-water needs a level and a first guess: --water LEVEL OHM_M.")
        profile = replace(profile, water=replace(profile.water, fitted=True))
    edits = {name: getattr(arguments, name) for name in _LIMITS}
    for name in ("drop_readings", "drop_electrodes"):
        runs = itertools.chain(*getattr(arguments, name) or ())
        edits[name] = (number for first, last in runs for number in range(first, last + 1))
    with naming(arguments.data):
        return edit(profile, **edits)


@contextlib.contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the name of a file before the message of an `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


@contextlib.contextmanager
def recording(messages: list[str], path: Path) -> Iterator[None]:
    """Add our warnings to a list, for the report of the line in `path`, and still show them."""
    show = warnings.showwarning

    def record(message: Any, category: Any, *more: Any, **named: Any) -> None:
        if issubclass(category, InputWarning | ConvergenceWarning):
            messages.append(str(message).removeprefix(f"{path}: "))
        show(message, category, *more, **named)

    with warnings.catch_warnings():
        warnings.showwarning = record
        yield


def add_output_file(parser: argparse.ArgumentParser, content: str) -> None:
    """Add ``DATA``, ``--out`` and ``--overwrite`` to a command that writes one file."""
    parser.add_argument(
        "data", type=Path, metavar="DATA", help="a line or a 3D survey, as for dcip"
    )
    parser.add_argument("--out", type=Path, metavar="FILE", required=True, help=content)
    parser.add_argument("--overwrite", action="store_true", help="replace FILE")


def check_output_file(arguments: argparse.Namespace) -> None:
    """Refuse a file that cannot or must not be written."""
    check_output_path(arguments.out, input_files(arguments), overwrite=arguments.overwrite)


def check_output_path(path: Path, inputs: list[Path], *, overwrite: bool) -> None:
    """The same for any path, beside any inputs."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; --out takes the name of a file.")
    if not path.absolute().parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {path.parent}.")
    if not path.exists():
        return
    if any(given.exists() and path.samefile(given) for given in inputs):
        raise InputError(f"The output would replace the input {path}. Choose another --out.")
    if not overwrite:
        raise InputError(f"{path} exists. Choose another --out, or replace it with --overwrite.")
