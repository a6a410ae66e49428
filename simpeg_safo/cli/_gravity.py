"""``simpeg-safo gravity``: invert a gravity survey."""

import argparse
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._log import logger
from ._long_run import run_and_write
from ._options import add_long_run, add_output, non_negative, positive, settings_of, whole_number

METHODS = ("compact", "lp", "binary")
_METHOD_FLAGS = {
    "lp": ("max_depth", "time_limit", "extremes"),
    "binary": ("contrast_table", "ensemble", "shape"),
}


def add_parser(subparsers: Any) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "gravity",
        help="invert a gravity survey for sharp bodies",
        description="Invert gz (mGal, positive down) for density contrast (g/cm3). Lengths are in "
        "metres. Stations that share one y are inverted as a 2D profile.",
    )
    add_survey_arguments(parser)
    add = parser.add_argument
    add("--method", choices=METHODS, default="compact", help="default: compact")
    add("--drill-holes", type=Path, metavar="FILE", help="table of x, y, from, to, contrast")
    add("--min-depth", type=_min_depth, metavar="M|euler", help="no body above this depth")
    add("--regional", type=whole_number, metavar="DEGREE", help="remove a polynomial first")
    add("--upward", type=non_negative, metavar="M", help="continue the data upward first")
    add_long_run(parser)
    add = parser.add_argument_group("with --method lp").add_argument
    add("--max-depth", type=positive, metavar="M", help="no body below this depth")
    add("--time-limit", type=positive, metavar="S", help="stop after this many seconds")
    add(
        "--extremes",
        action="store_const",
        const=True,
        help="also find the least and greatest mass, and the greatest depth to the top",
    )
    add = parser.add_argument_group("with --method binary").add_argument
    add("--contrast-table", type=Path, metavar="FILE", help="depth and contrast, within the bounds")
    add("--ensemble", type=whole_number, metavar="N", help="independent runs (default: 1)")
    add("--shape", choices=("auto", "round", "blocky"), help="of the bodies (default: auto)")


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
        help="least and greatest density contrast; they set the bodies' size",
    )
    add_output(parser)
    add("--mesh", type=Path, metavar="UBC_MESH", help="default: built from the stations")
    add("--topography", type=Path, metavar="XYZ", help="default: the stations' elevations")
    add("--cell-size", type=positive, nargs=2, metavar=("DX", "DZ"), help="of the mesh to build")
    add("--depth", type=positive, metavar="M", help="of the mesh to build")
    add(
        "--error",
        type=non_negative,
        nargs=2,
        metavar=("PERCENT", "FLOOR"),
        help="standard deviations (default: the file's, or else 2 %% plus 1 %% of the peak)",
    )
    add(
        "--columns",
        nargs="+",
        metavar="COLUMN",
        help="X Y Z G [STD], by name or number from 1; - for an absent one",
    )
    add("--elevation", type=float, metavar="M", help="of all stations, for a file without any")
    add("--seed", type=whole_number, default=0, metavar="N", help="of random numbers (default: 0)")


def _min_depth(text: str) -> float | str:
    try:
        return text if text == "euler" else non_negative(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be metres or 'euler', not {text}") from None


def load_survey(arguments: argparse.Namespace) -> dict[str, Any]:
    """Check the arguments and read the files, as keyword arguments for ``gravity.invert``."""
    from .._checks import check_bounds
    from ..io._internal import check_output_folder, read_survey

    check_bounds(arguments.bounds[0], arguments.bounds[1], 1)
    if arguments.mesh and (arguments.cell_size or arguments.depth):
        raise InputError("--cell-size and --depth build a mesh, so they cannot go with --mesh.")
    if arguments.error and not any(arguments.error):
        raise InputError("--error 0 0 gives standard deviations of zero; one must be positive.")
    inputs = [v for name, v in vars(arguments).items() if isinstance(v, Path) and name != "out"]
    resume = getattr(arguments, "resume", False)
    check_output_folder(
        arguments.out, overwrite=arguments.overwrite, inputs=tuple(inputs), resume=resume
    )
    survey = read_survey(
        arguments.data,
        columns=arguments.columns,
        elevation=arguments.elevation,
        error=arguments.error and tuple(arguments.error),
        mesh_file=arguments.mesh,
        topography_file=arguments.topography,
        drill_hole_file=getattr(arguments, "drill_holes", None),
        cell_size=arguments.cell_size,
        depth=arguments.depth,
    )
    return {**survey, "bounds": tuple(arguments.bounds), "random_seed": arguments.seed}


def run(arguments: argparse.Namespace) -> None:
    """Read, invert and write."""
    from .._parallel import connect
    from ..gravity import invert
    from ..io._internal import gravity_summary, result_folder, write_gravity_files
    from ..plotting._internal import describe_bodies, gravity_report

    def write(result: Any) -> None:
        with result_folder(
            arguments.out, gravity_summary(result, settings_of(arguments))
        ) as folder:
            write_gravity_files(folder, result)
            gravity_report(result, arguments.data.name).savefig(folder / "report.png", dpi=100)
        logger.info("\n".join(describe_bodies(result)))
        logger.info("Inverted in %.3g s. See %s", result.seconds, arguments.out / "report.png")

    options = _method_options(arguments)
    names = ("method", "min_depth", "regional", "upward", "resume")
    options |= {name: getattr(arguments, name) for name in names} | load_survey(arguments)
    with connect(arguments.scheduler) as client:
        run_and_write(
            lambda path: invert(**options, client=client, checkpoint=path), write, arguments.out
        )


def _method_options(arguments: argparse.Namespace) -> dict[str, Any]:
    options = {}
    for method, names in _METHOD_FLAGS.items():
        for name in names:
            if (value := getattr(arguments, name)) is None:
                continue
            if method != arguments.method:
                raise InputError(f"--{name.replace('_', '-')} needs --method {method}.")
            options[name] = value
    if "contrast_table" in options:
        from ..io._internal import read_depth_table

        options["contrast"] = read_depth_table(options.pop("contrast_table"))
    return options
