"""``simpeg-safo maps``: look at a gravity survey before any inversion."""

import argparse
import warnings
from pathlib import Path
from typing import Any

from .._errors import InputError, InputWarning
from .._log import logger
from ._gravity import check_output
from ._options import (
    add_gravity_file,
    add_output,
    degree_or_word,
    gravity_file_options,
    non_negative,
    settings_of,
)


def add_parser(subparsers: Any) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "maps",
        help="map a gravity survey before any inversion",
        description="Draw the observed gravity, a regional field, the residual and Euler's depths, "
        "and write them as tables.",
    )
    add = parser.add_argument
    add("data", type=Path, metavar="DATA", help="UBC observations, a table or a grid")
    add_output(parser)
    add(
        "--regional",
        type=degree_or_word,
        default=1,
        metavar="none|DEGREE",
        help="degree of the polynomial to subtract (default: 1, a plane)",
    )
    add(
        "--bounds",
        type=float,
        nargs=2,
        metavar=("LO", "HI"),
        help="least and greatest density contrast; if they are given, the polynomial removes less "
        "of a body's anomaly",
    )
    add(
        "--structural-index",
        type=non_negative,
        default=1.0,
        metavar="N",
        help="for Euler deconvolution: 0 for the edge of a sheet, 1 for a cylinder (default), 2 "
        "for a sphere",
    )
    add_gravity_file(parser)


def run(arguments: argparse.Namespace) -> None:
    """Read, separate the regional, and write."""
    from ..gravity import remove_regional
    from ..gravity._internal import check_metres, check_values, to_mesh_frame
    from ..io._internal import (
        frame_summary,
        read_gravity_file,
        result_folder,
        station_table,
        write_table,
    )
    from ..plotting._internal import survey_maps

    if arguments.regional == "auto":
        raise InputError("--regional auto needs an inversion; the gravity command maps its result.")
    if arguments.structural_index > 2:
        raise InputError("--structural-index must be from 0 to 2.")
    options = gravity_file_options(arguments)
    check_output(arguments)
    file = read_gravity_file(arguments.data, options)
    check_metres(file.data)
    if arguments.bounds:
        check_values(file.data, arguments.bounds)
    data, _, frame = to_mesh_frame(file.data)
    residual, euler = data, None
    if file.components != ("gz",):
        logger.info("The regional and the Euler depths can be computed only from gz.")
    else:
        if arguments.regional != "none":
            residual = remove_regional(data, arguments.regional, bounds=arguments.bounds)
        euler = _euler(residual, arguments.structural_index)
    regional = data.dobs - residual.dobs

    summary = {"method": "maps", "n_data": data.nD, **frame_summary(frame)}
    summary["n_euler_solutions"] = 0 if euler is None else euler.depths.size
    summary |= {"notes": frame.provenance.doubts, "settings": settings_of(arguments)}
    with result_folder(arguments.out, summary) as folder:
        values = {"observed": data.dobs, "regional": regional, "residual": residual.dobs}
        write_table(folder / "maps.csv", station_table(data, frame, **values))
        if euler is not None:
            table = dict(zip("xyz", euler.locations.T, strict=True))
            table |= {"depth": euler.depths, "depth_std": euler.depth_errors}
            write_table(folder / "euler.csv", table)
        figure = survey_maps(data, arguments.data.name, regional, euler, frame)
        figure.savefig(folder / "maps.png", dpi=100)
    logger.info("See %s", arguments.out / "maps.png")


def _euler(residual: Any, structural_index: float) -> Any:
    """Euler's solutions, or None where the stations do not allow them."""
    import numpy as np

    from ..gravity import euler_deconvolution

    if not np.ptp(residual.survey.receiver_locations[:, 1]):
        logger.info("Euler's depths need stations that cover an area.")
        return None
    try:
        euler = euler_deconvolution(residual, structural_index=structural_index)
    except InputError as error:
        warnings.warn(f"There are no Euler depths. {error}", InputWarning, stacklevel=2)
        return None
    if euler.depths.size:
        quartiles = np.percentile(euler.depths, (25, 75))
        logger.info(
            "The middle half of the %d Euler depths lie from %.4g to %.4g m.",
            euler.depths.size,
            *quartiles,
        )
    return euler
