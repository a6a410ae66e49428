"""``simpeg-safo compare``: our gravity methods beside stock SimPEG's."""

import argparse
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._log import logger
from ._gravity import METHODS, add_survey_arguments, load_survey
from ._options import positive, settings_of


def add_parser(subparsers: Any) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "compare",
        help="compare the gravity methods with SimPEG's standard inversions",
        description="Invert one gravity survey by the methods of this package and by SimPEG's "
        "standard smooth and sparse inversions. Write a table and a figure of fit, quality, time "
        "and memory.",
    )
    add_survey_arguments(parser)
    add = parser.add_argument
    add(
        "--true-model",
        type=Path,
        metavar="UBC_MODEL",
        help="the true density contrast, as a UBC model on --mesh",
    )
    choices = (*METHODS, "simpeg-smooth", "simpeg-sparse")
    add("--methods", nargs="+", choices=choices, help="default: all")
    add("--time-limit", type=positive, default=900.0, metavar="S", help="a method (default: 900)")


def run(arguments: argparse.Namespace) -> None:
    """Read, compare and write."""
    from ..gravity import compare
    from ..gravity._internal import check_values
    from ..io._internal import (
        comparison_summary,
        frame_summary,
        result_folder,
        write_comparison_files,
    )
    from ..plotting._internal import comparison_report

    if arguments.true_model and not arguments.mesh:
        raise InputError("--true-model needs the --mesh that it is on.")
    files, scale, shared = load_survey(arguments)
    check_values(files.data, scale.bounds)
    if shared["error"] is None and not files.has_errors:
        logger.info("The file gives no errors, so they are estimated from the data.")
        shared["error"] = "auto"
    mesh, active = files.cells
    if arguments.true_model:
        shared["true_model"] = files.model(arguments.true_model, scale)
    comparison = compare(
        files.local,
        mesh,
        active_cells=active,
        methods=arguments.methods,
        time_limit=arguments.time_limit,
        **shared,
    )
    summary = comparison_summary(comparison, settings_of(arguments)) | frame_summary(files.frame)
    with result_folder(arguments.out, summary) as folder:
        write_comparison_files(folder, comparison)
        comparison_report(comparison, arguments.data.name).savefig(folder / "report.png", dpi=100)
    logger.info("%s\nSee %s", comparison, arguments.out / "report.png")
