"""``simpeg-safo convert``: write a line, with its edits, for another program."""

import argparse
from typing import Any

from ..._errors import InputError
from ..._log import logger
from .reading import add_line_options, add_output_file, check_output_file, read_line

_FORMATS = {".dat": "res2dinv", ".ohm": "bert"}


def add_parser(subparsers: Any) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "convert",
        help="write resistivity and IP data as a RES2DINV, RES3DINV or BERT file",
        description="Write a line or a 3D survey, with any edits, as a RES2DINV or RES3DINV "
        "general array, or as a BERT file.",
    )
    add_output_file(parser, "the file to write")
    add_format_option(parser)
    add_line_options(parser)


def add_format_option(parser: argparse.ArgumentParser) -> None:
    """Add the flag for the format of a line that is written."""
    parser.add_argument(
        "--format",
        choices=("res2dinv", "res3dinv", "bert"),
        help="default: res2dinv or res3dinv if FILE ends in .dat, bert if it ends in .ohm",
    )


def format_of(arguments: argparse.Namespace) -> str:
    """The format that was asked for, or that the name of the output implies."""
    name = arguments.format or _FORMATS.get(arguments.out.suffix.lower())
    if name is None:
        raise InputError(f"{arguments.out.name} ends in neither .dat nor .ohm; give --format.")
    return name


def run(arguments: argparse.Namespace) -> None:
    """Read, edit and write the line."""
    from ...io import write_dcip

    name = format_of(arguments)
    check_output_file(arguments)
    profile = read_line(arguments)
    if name == "res2dinv" and not arguments.format and profile.electrodes.shape[1] == 3:
        name = "res3dinv"
    write_dcip(arguments.out, profile, format=name, overwrite=arguments.overwrite)
    logger.info("Wrote %d readings to %s, in the format %s.", profile.n_data, arguments.out, name)
