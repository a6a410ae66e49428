"""Parsing, dispatch and exit codes. Nothing here imports SimPEG, so that help is instant."""

import argparse
import logging
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from .. import __version__
from .._errors import ConvergenceWarning, InputError, InputWarning
from .._log import console, logger
from . import _compare, _demo, _gravity, _info, _maps
from ._dcip import convert, invert, plot, simulate

# Each command's module has add_parser(subparsers) and run(arguments).
_COMMANDS = {
    "demo": _demo,
    "gravity": _gravity,
    "maps": _maps,
    "dcip": invert,
    "plot": plot,
    "convert": convert,
    "simulate": simulate,
    "compare": _compare,
    "info": _info,
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **kwargs: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **kwargs)
        # Before Python 3.14 argparse takes -1e-1 and -inf for flags.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf$)")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def _make_parser() -> _Parser:
    parser = _Parser(
        prog="simpeg-safo",
        description="Sharp bodies from gravity and DC resistivity / IP surveys.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, module in _COMMANDS.items():
        module.add_parser(subparsers)
        command = subparsers.choices[name]
        command.add_argument("--quiet", action="store_true", help="show only warnings and errors")
        command.set_defaults(run=module.run)
    return parser


def _say(kind: str, message: object) -> None:
    line = "".join(c if c.isprintable() else " " for c in str(message))
    print(f"simpeg-safo: {kind}: {line}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line. Return 0 with a result, 2 for bad input and 130 when interrupted."""
    level = logger.level
    try:
        arguments = _make_parser().parse_args(argv)
        logger.setLevel(logging.WARNING if arguments.quiet else logging.INFO)
        # Standard error is kept for warnings and errors, and standard output for JSON if asked.
        console.stream = None if getattr(arguments, "json", False) else sys.stdout
        with warnings.catch_warnings():
            for category in (ConvergenceWarning, InputWarning):
                warnings.simplefilter("always", category)
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            arguments.run(arguments)
    except InputError as error:
        _say("error", error)
        return 2
    except OSError as error:
        _say("error", f"{error.filename}: {error.strerror}" if error.filename else error)
        return 2
    except MemoryError:
        _say("error", "out of memory. Use fewer, larger cells.")
        return 2
    except KeyboardInterrupt as interrupt:
        _say("interrupted", str(interrupt) or "no result was written")
        return 130
    finally:
        logger.setLevel(level)
        console.stream = None
    return 0
