"""``simpeg-safo plot``: look at a line before inverting it."""

import argparse
import math
from typing import Any

from ..._errors import InputError
from ..._log import logger
from .._options import positive
from .reading import add_line_options, add_output_file, check_output_file, read_line, recording

_SUFFIXES = (".png", ".pdf", ".svg")


def add_parser(subparsers: Any) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "plot",
        help="draw a line of resistivity and IP data, without inverting it",
        description="Draw a line's electrodes and pseudosections, and any errors, reciprocals and "
        "IP decays, on one page.",
    )
    add_output_file(parser, "the picture: " + ", ".join(_SUFFIXES))
    add_line_options(parser)
    add_style_options(parser, sections=False)


def add_style_options(parser: argparse.ArgumentParser, *, sections: bool) -> None:
    """Add the flags for the look of a page."""
    add = parser.add_argument_group("pictures").add_argument
    ends: dict[str, Any] = {"nargs": 2, "metavar": ("LO", "HI")}
    add(
        "--colour-limits",
        "--color-limits",
        type=positive,
        **ends,
        help="ends of the colour scale, in ohm-m",
    )
    add(
        "--ip-colour-limits",
        "--ip-color-limits",
        type=float,
        **ends,
        help="ends of the IP colour scale, in the unit of the IP data",
    )
    add(
        "--pseudo-depth",
        choices=("median", "45-degree"),
        default="median",
        help="depth at which a pseudosection shows a reading (default: the median depth of "
        "investigation)",
    )
    if sections:
        add(
            "--exaggeration",
            type=positive,
            metavar="V",
            help="vertical exaggeration (default: 1, or more for a long line)",
        )


def page_style(arguments: argparse.Namespace) -> dict[str, Any]:
    """The checked choices of those flags, as arguments of the plots of sections."""
    limits = arguments.colour_limits, arguments.ip_colour_limits
    for flag, ends in zip(("--colour-limits", "--ip-colour-limits"), limits, strict=True):
        if ends and not -math.inf < ends[0] < ends[1] < math.inf:
            raise InputError(f"{flag} takes a low and a high value, not {ends[0]:g} {ends[1]:g}.")
    exaggeration = getattr(arguments, "exaggeration", None)
    return {"limits": limits[0], "ip_limits": limits[1], "exaggeration": exaggeration}


def draw_report(arguments: argparse.Namespace, line: Any, warned: list[str]) -> Any:
    """The page of a profile or of a result."""
    from ...plotting import line_report
    from ...plotting._internal import sounding_report
    from ...resistivity import Sounding

    title, depth = arguments.data.name, arguments.pseudo_depth
    if isinstance(line, Sounding):
        return sounding_report(line, title, warned)
    return line_report(line, title=title, depth=depth, warnings=warned, **page_style(arguments))


def run(arguments: argparse.Namespace) -> None:
    """Read and edit the line, and write its page."""
    from ..._atomic import atomic_path

    if arguments.out.suffix.lower() not in _SUFFIXES:
        raise InputError(f"--out must end in {', '.join(_SUFFIXES)}, not {arguments.out.name!r}.")
    check_output_file(arguments)
    warned: list[str] = []
    with recording(warned, arguments.data):
        profile = read_line(arguments)
    with atomic_path(arguments.out) as temporary:
        draw_report(arguments, profile, warned).savefig(temporary, dpi=100)
    logger.info("See %s", arguments.out)
