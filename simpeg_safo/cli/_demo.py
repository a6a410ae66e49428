"""``simpeg-safo demo``: write a synthetic survey and invert it as a user would."""

import argparse
import shlex
from typing import Any

from .._errors import InputError
from .._log import logger
from . import _gravity
from ._options import add_output

SURVEY_FILE = "synthetic_survey.csv"


def add_parser(subparsers: Any) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "demo",
        help="invert a synthetic survey laid out like the Safo mine's",
        description="Write a synthetic gravity survey of 19 x 32 stations at 5 m, over an ore body "
        "of +2 g/cm3, and invert it with the gravity command.",
    )
    add_output(parser, default="demo-output")


def run(arguments: argparse.Namespace) -> None:
    """Write the survey, then hand over to the gravity command."""
    from .._atomic import atomic_path
    from ..gravity._internal import flip_sign
    from ..gravity.synthetic import make_case
    from ..io._internal import check_output_folder, write_table

    path = arguments.out / SURVEY_FILE
    check_output_folder(arguments.out, overwrite=arguments.overwrite)
    if path.exists() and not arguments.overwrite:
        raise InputError(f"{path} exists. Choose another --out, or replace it with --overwrite.")
    data = make_case("safo_grid").data
    x, y, z = data.survey.receiver_locations.T
    columns = {"x": x, "y": y, "z": z, "gz": flip_sign(data.dobs), "std": data.standard_deviation}
    arguments.out.mkdir(parents=True, exist_ok=True)
    with atomic_path(path) as temporary:
        write_table(temporary, columns)
    logger.info("Synthetic ore body: +2 g/cm3, 35 x 90 m, from 4 to 30 m deep, 163,800 t.")
    folder = str(arguments.out.absolute() if str(arguments.out)[0] == "-" else arguments.out)
    command = ["gravity", f"{folder}/{SURVEY_FILE}", "--bounds", "0", "2", "--out", folder]
    command += ["--overwrite"] * arguments.overwrite
    logger.info("simpeg-safo %s", shlex.join(command))
    parser = argparse.ArgumentParser()
    _gravity.add_parser(parser.add_subparsers(dest="command"))
    _gravity.run(parser.parse_args(command))
