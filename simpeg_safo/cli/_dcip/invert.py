"""``simpeg-safo dcip``: invert a line of resistivity and IP data."""

import argparse
import dataclasses
import functools
import warnings
from pathlib import Path
from typing import Any

from ..._errors import ConvergenceWarning, InputError, InputWarning
from ..._log import logger
from .._long_run import run_and_write
from .._options import add_long_run, add_output, non_negative, positive, settings_of, whole_number
from . import cole_cole, fence, time_lapse
from .plot import add_style_options, draw_report, page_style
from .reading import FILES, add_line_options, input_files, naming, read_line, recording
from .sounding import add_sounding_options, run_soundings

#: The flags of one line, the arguments of `invert`, and the warnings that its report shows.
Job = tuple[argparse.Namespace, dict[str, Any], list[str]]


def add_parser(subparsers: Any) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "dcip",
        help="invert resistivity and IP data: a line or a 3D survey",
        description="Invert a line or a 3D survey for resistivity (ohm-m) and, if it has IP data, "
        "for chargeability. Lengths are in metres; x is horizontal and z is elevation.",
    )
    add = parser.add_argument
    add(
        "data",
        type=Path,
        nargs="+",
        metavar="DATA",
        help="a survey file, in any supported format; with several files, each gets its own "
        "subfolder of DIR",
    )
    add_output(parser)
    add_long_run(parser)
    files: dict[str, Any] = {"type": Path, "action": "append", "default": [], "metavar": "FILE"}
    add(
        "--method",
        choices=("occam", "robust", "marquardt", "polygons", "compact"),
        default="occam",
        help="occam (default): smooth, least squares; robust: --robust-data and --blocky; "
        "marquardt: damped steps, no smoothing; polygons: a few sharp bodies; compact: a few "
        "bodies of any shape in a uniform or layered host, in 2D or 3D",
    )
    add(
        "--bodies",
        **files,
        help="starting bodies for --method polygons; give it once for all DATA, or once for each",
    )
    add(
        "--host",
        choices=("auto", "uniform", "smooth"),
        default="auto",
        help="the host rock for --method polygons. auto (default): uniform, or smoothly varying if "
        "a uniform host does not fit",
    )
    add(
        "--doi",
        action="store_true",
        help="estimate the depth of investigation; this takes two more inversions",
    )
    add("--quasi-newton", action="store_true", help="update the first Jacobian by Broyden's rule")
    add(
        "--robust-data",
        action="store_true",
        help="use the Huber misfit, which gives bad readings less weight",
    )
    add("--blocky", action="store_true", help="favour uniform regions with sharp edges")
    add(
        "--max-iterations",
        type=whole_number,
        default=30,
        metavar="N",
        help="greatest number of iterations (default: 30)",
    )
    add(
        "--ip-method",
        choices=("linear", "two-inversions", "nonlinear", "none"),
        default="linear",
        help="how to invert the IP data (default: linear)",
    )

    add = parser.add_argument_group("errors and bad readings").add_argument
    error: dict[str, Any] = {"type": non_negative, "nargs": 2, "metavar": ("PERCENT", "FLOOR")}
    add(
        "--error",
        **error,
        help="standard deviation of each reading: a percentage of its value plus a floor in ohm-m",
    )
    add(
        "--ip-error",
        **error,
        help="the same for each IP reading, with the floor in the unit of the IP data",
    )
    add(
        "--error-source",
        choices=("auto", "stated", "data"),
        default="auto",
        help="where the errors come from if --error is not given. stated: from the file, or else 3 "
        "%%; data: estimated from reciprocals, repeats or cross-validation; auto (default): "
        "from the file if they match the noise, and otherwise estimated",
    )
    add(
        "--keep-outliers",
        action="store_true",
        help="fit every reading, including outliers, by plain least squares",
    )

    time_lapse.add_options(parser)
    add_line_options(parser, several=True)
    add_style_options(parser, sections=True)
    cole_cole.add_options(parser)
    add_sounding_options(parser)
    fence.add_options(parser)

    add = parser.add_argument_group("mesh").add_argument
    add(
        "--cell-width",
        choices=("half", "full"),
        help="width of the cells: half or all of the electrode spacing (default: half for up to "
        "150 electrodes)",
    )
    add(
        "--node-at-each-electrode",
        action="store_true",
        help="put a mesh node at every electrode, even on a towed or irregular line",
    )
    add(
        "--depth",
        type=positive,
        metavar="M",
        help="depth of the section (default: from the lengths of the arrays)",
    )
    add(
        "--distortion",
        choices=("damped", "uniform", "schwarz-christoffel"),
        default="damped",
        help="how the mesh follows the topography (default: damped)",
    )
    add(
        "--damping",
        type=positive,
        metavar="K",
        help="for --distortion damped: a larger K makes the layers of cells level at a smaller "
        "depth (default: 0.5)",
    )

    add = parser.add_argument_group("prior knowledge").add_argument
    add(
        "--order",
        type=int,
        choices=(1, 2),
        default=1,
        help="1 (default) gives the flattest model, and 2 the one with the least curvature",
    )
    add(
        "--horizontal-weight",
        type=positive,
        default=1.0,
        metavar="W",
        help="weight of the horizontal smoothing; above 1 favours layers, and below 1 favours "
        "steep bodies (default: 1)",
    )
    add(
        "--reference-model",
        "--reference",
        dest="reference",
        type=positive,
        metavar="OHM_M",
        help="resistivity of a uniform reference model (default: the median of the data)",
    )
    add("--drill-holes", **files, help="logs of vertical holes: x, from, to, resistivity")
    add(
        "--bounds",
        type=float,
        nargs=2,
        metavar=("LO", "HI"),
        help="least and greatest resistivity, in ohm-m",
    )
    repeated: dict[str, Any] = {"type": float, "action": "append", "default": []}
    add(
        "--fault",
        **repeated,
        nargs=4,
        metavar=("X1", "Z1", "X2", "Z2"),
        help="the ends of a fault, across which the model is not smoothed; in 3D give x and y; may "
        "be repeated",
    )
    add(
        "--smoothing",
        **repeated,
        nargs=6,
        metavar=("X1", "Z1", "X2", "Z2", "HORIZONTAL", "VERTICAL"),
        help="two corners of a rectangle, and the weights of smoothing in it; may be repeated",
    )
    add(
        "--fix",
        **repeated,
        nargs=5,
        metavar=("X1", "Z1", "X2", "Z2", "OHM_M"),
        help="two corners of a rectangle of known resistivity; may be repeated",
    )
    add(
        "--fix-box",
        **repeated,
        nargs=7,
        metavar=("X1", "Y1", "Z1", "X2", "Y2", "Z2", "OHM_M"),
        help="in 3D, two corners of a box of known resistivity; may be repeated",
    )


def _subfolders(arguments: argparse.Namespace) -> list[Path]:
    """Where each line's result goes: named for its file, and its folder if that is not enough."""
    paths = [path.absolute() for path in arguments.data]
    if len(paths) == 1:
        return [arguments.out]
    for pattern in ("{0.stem}", "{0.stem}-{0.suffix}", "{0.parent.name}-{0.stem}"):
        names = [pattern.format(path).replace("-.", "-") for path in paths]
        if len({name.casefold() for name in names}) == len(names):
            return [arguments.out / name for name in names]
    raise InputError("Two DATA files have the same name, so their results would share a folder.")


def _split(arguments: argparse.Namespace) -> list[argparse.Namespace]:
    """The arguments of each line by itself."""
    count = len(arguments.data)
    for name in ("join", "drop_readings"):
        if count > 1 and getattr(arguments, name):
            raise InputError(f"--{name.replace('_', '-')} belongs to one line; give one DATA file.")
    own = {"data": arguments.data, "out": _subfolders(arguments)}
    for name in (*FILES, "bodies", "drill_holes"):
        given = getattr(arguments, name)
        if name in ("ip", "reciprocal") and len(given) not in (0, count):
            raise InputError(f"Give --{name} once for each of the {count} DATA files, in order.")
        if len(given) not in (0, 1, count):
            raise InputError(f"Give --{name} once, or once for each of the {count} DATA files.")
        own[name] = (given or [None]) * count
    return [
        argparse.Namespace(**vars(arguments) | {name: values[i] for name, values in own.items()})
        for i in range(count)
    ]


def load_line(arguments: argparse.Namespace) -> dict[str, Any]:
    """Read and check one line, as keyword arguments for ``resistivity.invert``."""
    from ...io import read_bodies
    from ...io._internal import read_logs
    from ...resistivity import build_mesh

    profile = read_line(arguments)
    if profile.ip is None and (arguments.ip_error or arguments.ip_method not in ("linear", "none")):
        raise InputError(f"{arguments.data} holds no IP data; give them with --ip.")
    cole_cole.check(arguments, profile)
    if arguments.damping and arguments.distortion != "damped":
        raise InputError(f"--damping is for --distortion damped, not {arguments.distortion}.")
    if arguments.fence:
        fence.check(arguments, profile)
    if arguments.fix and profile.electrodes.shape[1] == 3:
        raise InputError(f"{arguments.data} is a 3D survey; give --fix-box in place of --fix.")
    if arguments.node_at_each_electrode and profile.electrodes.shape[1] == 3:
        raise InputError(f"--node-at-each-electrode is for a line, but {arguments.data} is 3D.")
    if arguments.fix_box and profile.electrodes.shape[1] == 2:
        raise InputError(f"{arguments.data} is a line; give --fix in place of --fix-box.")
    with naming(arguments.data):
        mesh = build_mesh(
            profile,
            half_width=arguments.cell_width and arguments.cell_width == "half",
            depth=arguments.depth,
            distortion=arguments.distortion,
            node_at_each_electrode=arguments.node_at_each_electrode,
            **({"damping": arguments.damping} if arguments.damping else {}),
        )
    same = ["method", "order", "horizontal_weight", "reference", "bounds", "max_iterations"]
    same += ["quasi_newton", "keep_outliers", "error_source", "host"]
    return {name: getattr(arguments, name) for name in same} | {
        "profile": profile,
        "mesh": mesh,
        **_smoothing(arguments, mesh[0]),
        "bodies": arguments.bodies and read_bodies(arguments.bodies),
        "drill_holes": arguments.drill_holes and read_logs(arguments.drill_holes, profile),
        "error": arguments.error and tuple(arguments.error),
        "ip_error": arguments.ip_error and tuple(arguments.ip_error),
        "ip_method": None if arguments.ip_method == "none" else arguments.ip_method,
        "robust_data": arguments.robust_data or None,
        "blocky": arguments.blocky or None,
        "faults": [[fault[:2], fault[2:]] for fault in arguments.fault],
        "fixed_regions": [
            ([(x1, z1), (x2, z1), (x2, z2), (x1, z2)], resistivity)
            for x1, z1, x2, z2, resistivity in arguments.fix
        ]
        + [([box[:3], box[3:6]], box[6]) for box in arguments.fix_box],
    }


def _smoothing(arguments: argparse.Namespace, mesh: Any) -> dict[str, Any]:
    """The weights by cell that ``--smoothing`` gives, if any."""
    if not arguments.smoothing:
        return {}
    if mesh.dim != 2:
        raise InputError("--smoothing is for a line. In 3D, give the weights in Python.")
    x, z = mesh.cell_centers.T
    across, down = 0 * x + arguments.horizontal_weight, 0 * x + 1
    for number, (x1, z1, x2, z2, *weights) in enumerate(arguments.smoothing, start=1):
        inside = ((x - x1) * (x - x2) <= 0) & ((z - z1) * (z - z2) <= 0)
        if not (inside.any() and all(weight > 0 for weight in weights)):
            raise InputError(
                f"--smoothing no. {number} needs two corners (x and elevation) that hold a cell "
                "centre between them, and two positive weights."
            )
        across[inside], down[inside] = weights
    return {"horizontal_weight": across, "vertical_weight": down}


def _invert(job: Job, checkpoint: Path | None = None, client: Any = None) -> Any:
    """The appraised result and, for bodies, the robust section to set beside it."""
    from ...resistivity import appraise, invert
    from ...resistivity._internal import invert_quietly, with_holes

    line, options, warned = job
    with recording(warned, line.data):
        result = invert(**options, checkpoint=checkpoint, resume=line.resume)
    try:
        with recording(warned, line.data):
            result = appraise(result, doi=line.doi, client=client)
            result = cole_cole.added(line, result)
        if result.smooth is None or result.method == "compact":
            return result, None
        logger.info("Running a robust inversion for comparison")
        robust = invert_quietly(options | {"method": "robust", "bodies": None, "host": "auto"})
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["result"] = result
        raise
    # It shares the data and the mesh, and fades with the smooth section.
    robust = dataclasses.replace(robust, appraisal=result.smooth.appraisal)
    return with_holes(result, robust), robust


def _invert_elsewhere(job: Job) -> tuple[Any, list[str]]:
    """The outcome of a worker, and its warnings."""
    warned: list[str] = []
    with warnings.catch_warnings():
        for category in (ConvergenceWarning, InputWarning):
            warnings.simplefilter("always", category)
        return _invert((*job[:2], warned)), warned


def _write(job: Job, outcome: Any, together: fence.Fence | None = None) -> None:
    from ..._drilling.holes import describe_holes
    from ...io._internal import dcip_summary, result_folder, write_dcip_files
    from ...plotting import cole_cole_report, compare_sections, web_report
    from ...plotting._internal import appraisal_report
    from ...resistivity._internal import (
        anomaly_table,
        body_table,
        describe_fit,
        describe_readings,
    )

    arguments, _, warned = job
    result, robust = outcome if isinstance(outcome, tuple) else (outcome, None)
    title, style = arguments.data.name, page_style(arguments)
    summary = dcip_summary(result, settings_of(arguments)) | {"warnings": warned}
    with result_folder(arguments.out, summary) as folder:
        write_dcip_files(folder, result)
        figures = {"report.png": draw_report(arguments, result, warned)}
        if arguments.doi and result.appraisal is not None:
            figures["appraisal.png"] = appraisal_report(
                result.smooth or result, title, style["limits"], style["exaggeration"]
            )
        if robust is not None:
            sections = [result.smooth, robust, result]
            figures["comparison.png"] = compare_sections(sections, title=title, **style)
        if "cole_cole" in result.details:
            figures["cole_cole.png"] = cole_cole_report(result, title=title)
        for name, figure in figures.items():
            figure.savefig(folder / name, dpi=100)
        (folder / "report.html").write_text(web_report(result, title, warnings=warned), "utf-8")
    lines = (
        describe_fit(result)
        + describe_readings(result)
        + body_table(result)
        + anomaly_table(result)
    )
    logger.info("%s", "\n".join(lines + describe_holes(result.holes)))
    logger.info("Inverted in %.3g s. See %s", result.seconds, arguments.out / "report.png")
    if together is not None:
        together.add(arguments, result, warned)


def run(arguments: argparse.Namespace) -> None:
    """Read and check every line, then invert and write each."""
    from ..._checkpoint import FILE_NAME
    from ..._parallel import connect, parallel_map
    from ...io._internal import SUMMARY, check_output_folder
    from ...resistivity._internal import prepare_line

    page_style(arguments)
    if time_lapse.is_wanted(arguments):
        time_lapse.run(arguments, _split(arguments), load_line)
        return
    if arguments.resume and arguments.scheduler:
        raise InputError("Runs on a cluster keep no checkpoint; leave out --resume or --scheduler.")
    arguments = fence.with_ends(arguments)
    lines, jobs = _split(arguments), list[Job]()
    inputs = (*(path for line in lines for path in input_files(line)), *arguments.bodies)
    inputs += tuple(arguments.drill_holes)
    together = fence.Fence(arguments, lines) if arguments.fence else None
    if together is None and not arguments.ends:
        lines = run_soundings(lines, add_parser)
    for line in together.lines if together else lines:
        unfinished = (line.out / FILE_NAME).exists()
        if line.resume and not (unfinished or line.overwrite) and (line.out / SUMMARY).exists():
            logger.info("%s holds a finished result, which is kept.", line.out)
            continue
        check_output_folder(line.out, overwrite=line.overwrite, inputs=inputs, resume=line.resume)
        warned: list[str] = []
        with recording(warned, line.data):
            options = load_line(line)
        with naming(line.data):
            prepare_line(**options)
        # Among several lines, those not yet begun have no checkpoint to miss.
        line.resume &= unfinished or (len(arguments.data) == 1 and together is None)
        jobs.append((line, options, warned))

    if arguments.scheduler is None:
        for job in jobs:
            if len(jobs) > 1:
                logger.info("%s:", job[0].data)
            write = functools.partial(_write, job, together=together)
            run_and_write(functools.partial(_invert, job), write, job[0].out)
        return
    with connect(arguments.scheduler) as client:
        if len(jobs) == 1 and arguments.doi:
            # The cluster has nothing to do but the two inversions for the DOI index.
            _write(jobs[0], _invert(jobs[0], client=client), together)
            return
        outcomes = parallel_map(_invert_elsewhere, jobs, client)
    for job, (outcome, warned) in zip(jobs, outcomes, strict=True):
        # What the workers logged and warned of stayed with them.
        for message in warned:
            warnings.warn(f"{job[0].data}: {message}", InputWarning, stacklevel=1)
        job[2].extend(warned)
        _write(job, outcome, together)
