"""``simpeg-safo dcip --cole-cole``: spectral parameters from the windows of the decays."""

import argparse
import warnings
from typing import Any

from ..._errors import InputError, InputWarning
from .reading import naming


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags."""
    add = parser.add_argument_group("spectral IP (DATA has the windows of its decays)").add_argument
    add("--cole-cole", action="store_true", help="find chargeability, time constant and exponent")
    add(
        "--pulse",
        type=float,
        metavar="SECONDS",
        help="time for which the current was on, and then off (default: estimated from the IP "
        "windows)",
    )


def check(arguments: argparse.Namespace, profile: Any) -> None:
    """Refuse the flags, before the inversion, if they do not fit the data."""
    from ...resistivity._internal import check_decays

    if not arguments.cole_cole:
        if arguments.pulse is not None:
            raise InputError("--pulse is for --cole-cole.")
        return
    if arguments.ip_method == "none":
        raise InputError("--cole-cole needs a chargeability section; leave out --ip-method none.")
    with naming(arguments.data):
        check_decays(profile, arguments.pulse)


def added(arguments: argparse.Namespace, result: Any) -> Any:
    """The result with its Cole-Cole sections, if they were asked for and can be had."""
    from ...resistivity import invert_decays

    try:
        return invert_decays(result, pulse=arguments.pulse) if arguments.cole_cole else result
    except InputError as error:
        # Only the inversion could show this, and its sections are worth keeping.
        warnings.warn(str(error), InputWarning, stacklevel=2)
        return result
