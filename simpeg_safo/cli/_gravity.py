"""``simpeg-safo gravity``: invert a gravity survey."""

import argparse
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._log import logger
from ._long_run import run_and_write
from ._options import (
    add_gravity_file,
    add_long_run,
    add_output,
    degree_or_word,
    gravity_file_options,
    non_negative,
    positive,
    settings_of,
    whole_number,
)

METHODS = ("compact", "lp", "binary")  # that find a density for each cell
# The flags that only some methods take.
_METHOD_FLAGS = {
    "depth_exponent": ("compact",),
    "time_limit": ("lp",),
    "extremes": ("lp",),
    "contrast_table": ("binary", "basin"),
    "shape": ("binary", "basin"),
    "contrast_decay": ("basin",),
    "drilled_depths": ("basin",),
}


def add_parser(subparsers: Any) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "gravity",
        help="invert a gravity survey for sharp bodies",
        description="Invert gz (mGal, positive down) or its gradients (Eotvos) for density "
        "contrast (g/cm3). Lengths are in metres. Stations along one line are inverted as a 2D "
        "profile.",
    )
    add = parser.add_argument
    add(
        "--method",
        choices=(*METHODS, "basin"),
        default="compact",
        help="compact (default): a few compact bodies; lp: linear programming; binary: each cell "
        "is either body or host; basin: the depth to the basement",
    )
    add_survey_arguments(parser)
    add_long_run(parser)
    add = parser.add_argument_group("data processing").add_argument
    add(
        "--regional",
        type=degree_or_word,
        default="auto",
        metavar="auto|none|DEGREE",
        help="auto (default): estimate the regional field together with the bodies; none: assume "
        "that there is none; DEGREE: first remove a polynomial of this degree",
    )
    add(
        "--upward",
        type=non_negative,
        metavar="M",
        help="first continue the data upward by this many metres",
    )
    add(
        "--keep-outliers",
        action="store_true",
        help="fit every station, including spikes, by plain least squares",
    )
    add = parser.add_argument_group("prior knowledge").add_argument
    add(
        "--min-depth",
        type=_min_depth,
        metavar="M|euler",
        help="allow no body above this depth; euler estimates the depth by Euler deconvolution",
    )
    add("--max-depth", type=positive, metavar="M", help="allow no body below this depth")
    add("--drill-holes", type=Path, metavar="FILE", help="table of x, y, from, to, contrast")
    add(
        "--reference-model",
        type=_number_or_path,
        metavar="FILE|VALUE",
        help="a UBC model on --mesh, a table of x, y, z, density, or one value (default: 0)",
    )
    add = parser.add_argument_group("uncertainty and drilling").add_argument
    add(
        "--ensemble",
        type=whole_number,
        metavar="N",
        help="compute N random models that fit the data (40 is enough), to get probabilities, "
        "ranges and proposed drill holes",
    )
    add(
        "--contrast-range",
        type=float,
        nargs=2,
        metavar=("LO", "HI"),
        help="with --ensemble: the contrasts that the bodies may have (default: that of --bounds)",
    )
    add = parser.add_argument_group("report").add_argument
    add(
        "--section",
        type=float,
        nargs=4,
        action="append",
        metavar=("X0", "Y0", "X1", "Y1"),
        help="also draw the section between two points of the map; may be repeated",
    )
    add = parser.add_argument_group("with --method compact").add_argument
    add(
        "--depth-exponent",
        type=non_negative,
        metavar="E",
        help="exponent of the depth weighting; a larger one favours deeper bodies (default: chosen "
        "automatically)",
    )
    add = parser.add_argument_group("with --method lp").add_argument
    add("--time-limit", type=positive, metavar="S", help="stop after this many seconds")
    add(
        "--extremes",
        action="store_const",
        const=True,
        help="also find the least and greatest mass, and the greatest depth to the top",
    )
    add = parser.add_argument_group("with --method binary or basin").add_argument
    add(
        "--contrast-table",
        type=Path,
        metavar="FILE",
        help="table of depth and density contrast; the contrasts must lie within the bounds",
    )
    add(
        "--shape",
        choices=("auto", "round", "blocky"),
        help="preferred shape of the bodies (default: auto) or of the basement (default: blocky)",
    )
    add = parser.add_argument_group("with --method basin").add_argument
    add(
        "--contrast-decay",
        type=non_negative,
        metavar="PER_M",
        help="let the contrast decrease with depth, by the factor exp(-PER_M x depth)",
    )
    add("--drilled-depths", type=Path, metavar="FILE", help="table of x, y and depth to basement")


def add_survey_arguments(parser: argparse.ArgumentParser) -> None:
    """The arguments that say what the data, the mesh and the bounds are."""
    add = parser.add_argument
    add("data", type=Path, metavar="DATA", help="UBC observations, a table or a grid")
    add(
        "--bounds",
        type=float,
        nargs=2,
        metavar=("LO", "HI"),
        required=True,
        help="least and greatest density contrast, in g/cm3; give the contrast that you expect, "
        "because it sets the size of the bodies",
    )
    add(
        "--background-density",
        type=positive,
        metavar="RHO",
        help="density of the host rock, in g/cm3; the bounds and other densities are then absolute "
        "values, not contrasts",
    )
    add_output(parser)
    add(
        "--error",
        type=non_negative,
        nargs=2,
        metavar=("PERCENT", "FLOOR"),
        help="standard deviation of each datum: a percentage of its value plus a floor in mGal "
        "(default: from the file, or else estimated from the data)",
    )
    add(
        "--error-rule",
        choices=("auto", "peak"),
        help="replace the errors in the file. auto: estimate them from the data; peak: use 2 %% of "
        "each value plus 1 %% of the largest",
    )
    add(
        "--seed",
        type=whole_number,
        default=0,
        metavar="N",
        help="seed for random numbers (default: 0)",
    )
    add_gravity_file(parser)
    add = parser.add_argument_group("mesh").add_argument
    add(
        "--mesh",
        type=Path,
        metavar="UBC_MESH",
        help="a UBC tensor or octree mesh (default: a mesh is built)",
    )
    add(
        "--topography",
        type=Path,
        metavar="XYZ",
        help="table or grid of ground elevations (default: the elevations of the stations)",
    )
    add("--cell-size", type=positive, nargs=2, metavar=("DX", "DZ"), help="of the mesh to build")
    add("--depth", type=positive, metavar="M", help="of the mesh to build")
    add("--octree", action="store_true", help="build an octree mesh")
    add(
        "--profile",
        action=argparse.BooleanOptionalAction,
        help="invert in 2D, or in 3D (default: 2D if the stations follow one line)",
    )


def _min_depth(text: str) -> float | str:
    try:
        return text if text == "euler" else non_negative(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be metres or 'euler', not {text}") from None


def _number_or_path(text: str) -> float | Path:
    try:
        return float(text) if abs(float(text)) < float("inf") else Path(text)
    except ValueError:
        return Path(text)


def check_output(arguments: argparse.Namespace) -> None:
    """Refuse an ``--out`` that is taken, or whose files would replace an input."""
    from ..io._internal import check_output_folder

    inputs = [v for name, v in vars(arguments).items() if isinstance(v, Path) and name != "out"]
    resume = getattr(arguments, "resume", False)
    check_output_folder(
        arguments.out, overwrite=arguments.overwrite, inputs=tuple(inputs), resume=resume
    )


def load_survey(arguments: argparse.Namespace) -> tuple[Any, Any, dict[str, Any]]:
    """Check the arguments and read the survey.

    Gives its files, its scale of densities, and the keywords that ``invert`` and ``compare`` share.
    """
    from .._checks import check_bounds
    from ..io._internal import DensityScale, MeshChoice, SurveyFiles

    (lower, upper), background = arguments.bounds, arguments.background_density
    check_bounds(lower, upper, 1)
    if background is not None:
        if not 0 <= lower <= background <= upper:
            raise InputError(
                f"With --background-density {background:g}, the bounds are densities on either "
                f"side of it, such as {background:g} {background + 1:g}, not {lower:g} {upper:g}."
            )
        lower, upper = round(lower - background, 12), round(upper - background, 12)
    if arguments.mesh and (arguments.cell_size or arguments.depth or arguments.octree):
        raise InputError(
            "--cell-size, --depth and --octree build a mesh, so they cannot go with --mesh."
        )
    if arguments.error and not any(arguments.error):
        raise InputError("--error 0 0 gives standard deviations of zero; one must be positive.")
    if arguments.error and arguments.error_rule:
        raise InputError("--error and --error-rule both set the errors; give one of them.")
    options = gravity_file_options(arguments)
    check_output(arguments)
    cell_size = arguments.cell_size and tuple(arguments.cell_size)
    mesh = MeshChoice(
        arguments.mesh, cell_size, arguments.depth, arguments.octree, arguments.profile
    )
    files = SurveyFiles(arguments.data, options, arguments.topography, mesh)
    error = tuple(arguments.error) if arguments.error else arguments.error_rule
    shared = {"bounds": (lower, upper), "error": error, "random_seed": arguments.seed}
    return files, DensityScale((lower, upper), background), shared


def run(arguments: argparse.Namespace) -> None:
    """Read, invert and write."""
    from .._parallel import connect
    from ..gravity import invert
    from ..io import write_result
    from ..plotting import web_report
    from ..plotting._internal import describe_bodies, describe_ensemble, gravity_report

    def write(result: Any) -> None:
        write_result(
            arguments.out,
            result,
            report=gravity_report(result, arguments.data.name, arguments.section),
            web_report=web_report(result, arguments.data.name),
            settings=settings_of(arguments),
            background_density=arguments.background_density,
            overwrite=True,  # which was settled before the run
        )
        logger.info("\n".join(describe_bodies(result) + describe_ensemble(result)))
        logger.info("Inverted in %.3g s. See %s", result.seconds, arguments.out / "report.png")

    options = _method_options(arguments)
    names = ("method", "min_depth", "max_depth", "regional", "keep_outliers", "upward", "resume")
    options |= {name: getattr(arguments, name) for name in (*names, "ensemble")}
    if arguments.contrast_range:
        host = arguments.background_density or 0.0
        options["contrast_range"] = tuple(round(end - host, 12) for end in arguments.contrast_range)
    options |= _problem(arguments)
    with connect(arguments.scheduler) as client:
        run_and_write(
            lambda path: invert(**options, client=client, checkpoint=path), write, arguments.out
        )


def _method_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The method's own flags, but for those that name a file."""
    given = {name: v for name in _METHOD_FLAGS if (v := getattr(arguments, name)) is not None}
    for name in given:
        if arguments.method not in _METHOD_FLAGS[name]:
            methods = " or ".join(_METHOD_FLAGS[name])
            raise InputError(f"--{name.replace('_', '-')} needs --method {methods}.")
    return {name: value for name, value in given.items() if not isinstance(value, Path)}


def _problem(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords of ``invert`` that come from files."""
    import numpy as np

    from ..io._internal import read_contrast_table
    from ..plotting._internal import check_sections

    files, scale, problem = load_survey(arguments)
    if arguments.section:
        check_sections(files.outline, arguments.section)
    if arguments.reference_model is not None:
        problem["reference_model"] = files.reference_model(arguments.reference_model, scale)
    if arguments.drill_holes:
        logged, hard = files.drill_holes(arguments.drill_holes, scale)
        reference = np.where(hard, logged, problem.get("reference_model", 0.0))
        problem |= {"reference_model": reference, "hard_cells": hard}
    if arguments.contrast_table:
        problem["contrast"] = read_contrast_table(arguments.contrast_table, scale)
    if arguments.drilled_depths:
        problem["drilled_depths"] = files.drilled_depths(arguments.drilled_depths)
    return problem | files.arguments(fix_mesh="reference_model" in problem)
