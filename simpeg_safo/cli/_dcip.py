"""``simpeg-safo dcip``: invert a line of resistivity and IP data."""

import argparse
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._log import logger
from ._options import add_output, non_negative, positive, whole_number


def add_parser(subparsers: Any) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "dcip",
        help="invert a line of resistivity and IP data",
        description="Invert a 2D line for resistivity (ohm-m) and, if it has IP data, for "
        "chargeability. Lengths are in metres; x is horizontal and z is elevation.",
    )
    add = parser.add_argument
    add("data", type=Path, metavar="DATA", help="a RES2DINV, UBC DCIP2D or BERT file")
    add_output(parser)
    add("--topography", type=Path, metavar="FILE", help="x and elevation; default: those of DATA")
    error: dict[str, Any] = {"type": non_negative, "nargs": 2, "metavar": ("PERCENT", "FLOOR")}
    add("--error", **error, help="the floor is in ohm-m (default: the file's errors, or 3 %%)")
    add(
        "--method",
        choices=("occam", "robust"),
        default="occam",
        help="occam (default): smooth, least squares; robust: --robust-data and --blocky",
    )
    add("--robust-data", action="store_true", help="a Huber misfit, which bad readings sway less")
    add("--blocky", action="store_true", help="a model of uniform regions with sharp edges")
    add("--max-iterations", type=whole_number, default=30, metavar="N", help="default: 30")

    add = parser.add_argument_group("induced polarization").add_argument
    add("--ip", type=Path, metavar="FILE", help="IP data, if they are not in DATA")
    add("--ip-unit", metavar="UNIT", help="mV/V, V/V, ms, mrad or PFE, if the file does not say")
    add("--ip-error", **error, help="the floor is in the IP unit (default: the file's, or 5 %%)")
    add(
        "--ip-method",
        choices=("linear", "two-inversions", "nonlinear", "none"),
        default="linear",
        help="default: linear",
    )

    add = parser.add_argument_group("mesh").add_argument
    add(
        "--cell-width",
        choices=("half", "full"),
        help="of the electrode spacing (default: half, up to 150 electrodes)",
    )
    add("--depth", type=positive, metavar="M", help="of the section (default: from the arrays)")
    add(
        "--distortion",
        choices=("damped", "uniform", "schwarz-christoffel"),
        default="damped",
        help="how the mesh follows the topography (default: damped)",
    )

    add = parser.add_argument_group("prior knowledge").add_argument
    add("--order", type=int, choices=(1, 2), default=1, help="of the differences (default: 1)")
    add(
        "--horizontal-weight",
        type=positive,
        default=1.0,
        metavar="W",
        help="above 1 favours layers, below 1 upright bodies (default: 1)",
    )
    add("--reference", type=positive, metavar="OHM_M", help="default: the median of the data")
    add("--bounds", type=float, nargs=2, metavar=("LO", "HI"), help="on resistivity, in ohm-m")
    repeated: dict[str, Any] = {"type": float, "action": "append", "default": []}
    add(
        "--fault",
        **repeated,
        nargs=4,
        metavar=("X1", "Z1", "X2", "Z2"),
        help="a line across which nothing is smoothed; may be repeated",
    )
    add(
        "--fix",
        **repeated,
        nargs=5,
        metavar=("X1", "Z1", "X2", "Z2", "OHM_M"),
        help="two corners of a rectangle of known resistivity; may be repeated",
    )


def invert_line(arguments: argparse.Namespace) -> Any:
    """Read the files that the arguments name, and invert them."""
    from ..io import read_dcip
    from ..resistivity import invert, make_mesh

    profile = read_dcip(
        arguments.data, arguments.ip, arguments.topography, ip_unit=arguments.ip_unit
    )
    if profile.ip is None and (arguments.ip_error or arguments.ip_method not in ("linear", "none")):
        raise InputError(f"{arguments.data} holds no IP data; give them with --ip.")
    mesh = make_mesh(
        profile,
        half_width=arguments.cell_width and arguments.cell_width == "half",
        depth=arguments.depth,
        distortion=arguments.distortion,
    )
    return invert(
        profile,
        arguments.method,
        error=arguments.error and tuple(arguments.error),
        ip_error=arguments.ip_error and tuple(arguments.ip_error),
        ip_method=None if arguments.ip_method == "none" else arguments.ip_method,
        robust_data=arguments.robust_data or None,
        blocky=arguments.blocky or None,
        mesh=mesh,
        order=arguments.order,
        horizontal_weight=arguments.horizontal_weight,
        reference=arguments.reference,
        faults=[[fault[:2], fault[2:]] for fault in arguments.fault],
        fixed_regions=[
            ([(x1, z1), (x2, z1), (x2, z2), (x1, z2)], resistivity)
            for x1, z1, x2, z2, resistivity in arguments.fix
        ],
        bounds=arguments.bounds,
        max_iterations=arguments.max_iterations,
    )


def run(arguments: argparse.Namespace) -> None:
    """Read, invert and write."""
    from ..io._dcip_results import dcip_summary, write_dcip_files
    from ..io._results import check_output_folder, result_folder
    from ..plotting._resistivity import dcip_report
    from ..resistivity._result import describe_fit
    from ._gravity import settings_of

    inputs = (arguments.data, arguments.ip, arguments.topography)
    check_output_folder(arguments.out, overwrite=arguments.overwrite, inputs=inputs)
    result = invert_line(arguments)
    with result_folder(arguments.out, dcip_summary(result, settings_of(arguments))) as folder:
        write_dcip_files(folder, result)
        dcip_report(result, arguments.data.name).savefig(folder / "report.png", dpi=100)
    logger.info("\n".join(describe_fit(result)))
    logger.info("Inverted in %.3g s. See %s", result.seconds, arguments.out / "report.png")
