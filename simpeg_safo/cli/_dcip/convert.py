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
        help="write a line of resistivity and IP data as a RES2DINV or BERT file",
        description="Write a line, with any edits, as a RES2DINV general array or as a BERT file.",
    )
    add_output_file(parser, "the file to write")
    parser.add_argument(
        "--format",
        choices=tuple(_FORMATS.values()),
        help="default: res2dinv if FILE ends in .dat, bert if it ends in .ohm",
    )
    add_line_options(parser)


def run(arguments: argparse.Namespace) -> None:
    """Read, edit and write the line."""
    from ...io import write_dcip

    name = arguments.format or _FORMATS.get(arguments.out.suffix.lower())
    if name is None:
        raise InputError(f"{arguments.out.name} ends in neither .dat nor .ohm; give --format.")
    check_output_file(arguments)
    profile = read_line(arguments)
    write_dcip(arguments.out, profile, format=name, overwrite=arguments.overwrite)
    logger.info("Wrote %d readings to %s, in the format %s.", profile.n_data, arguments.out, name)
