"""``simpeg-safo simulate``: the data that an array would give over a bodies file."""

import argparse
import dataclasses
from pathlib import Path
from typing import Any

from ..._errors import InputError
from ..._log import logger
from .._options import non_negative, positive, whole_number
from .convert import add_format_option, format_of
from .reading import check_output_path, naming

_OF_AN_ARRAY = ("n_electrodes", "spacing", "first_x", "levels", "dipoles")


def add_parser(subparsers: Any) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "simulate",
        help="make synthetic resistivity and IP data from a bodies file",
        description="Simulate a line over the ground of a bodies file, with noise. Write the data, "
        "and beside them a picture (.png) of their pseudosection and of the ground.",
    )
    add = parser.add_argument
    add(
        "bodies",
        type=Path,
        metavar="BODIES",
        help="a bodies file, with a resistivity for every body and optionally a chargeability in "
        "mV/V",
    )
    add("--out", type=Path, metavar="FILE", required=True, help="the data file to write")
    add("--overwrite", action="store_true", help="replace FILE and its picture")
    add_format_option(parser)
    pair: dict[str, Any] = {"type": non_negative, "nargs": 2, "metavar": ("PERCENT", "FLOOR")}
    add(
        "--noise",
        **pair,
        default=(2.0, 0.0),
        help="standard deviation of the noise: a percentage plus a floor in ohm-m (default: 2 0)",
    )
    add(
        "--ip-noise",
        **pair,
        default=(2.0, 0.2),
        help="the same for IP, with the floor in mV/V (default: 2 0.2)",
    )
    add(
        "--seed",
        type=whole_number,
        default=0,
        metavar="N",
        help="seed for the random noise (default: 0)",
    )

    group = parser.add_argument_group("the readings")
    add = group.add_mutually_exclusive_group(required=True).add_argument
    add(
        "--array",
        metavar="NAME",
        help="wenner, wenner-beta, wenner-gamma, schlumberger, dipole-dipole, pole-dipole, "
        "reverse-pole-dipole, pole-pole or gradient",
    )
    add(
        "--like",
        type=Path,
        metavar="DATA",
        help="use the electrodes and arrays of this survey file",
    )
    add = group.add_argument
    add(
        "--n-electrodes",
        type=whole_number,
        metavar="N",
        help="number of electrodes; needed with --array",
    )
    add(
        "--spacing",
        type=positive,
        metavar="M",
        help="horizontal electrode spacing; needed with --array",
    )
    add("--first-x", type=float, metavar="M", help="x of the first electrode (default: 0)")
    add(
        "--levels",
        type=whole_number,
        metavar="N",
        help="the greatest separation factor n (default: 8)",
    )
    add(
        "--dipoles",
        type=whole_number,
        nargs="+",
        metavar="A",
        help="dipole lengths, in electrode spacings (default: 1)",
    )
    add(
        "--topography",
        type=Path,
        metavar="FILE",
        help="table of x and elevation (default: level ground at z = 0)",
    )


def _layout(arguments: argparse.Namespace) -> Any:
    import numpy as np

    from ...io import read_dcip
    from ...io._internal import MAX_ELECTRODES, Source, read_ground
    from ...resistivity import design

    given = {name: v for name in _OF_AN_ARRAY if (v := getattr(arguments, name)) is not None}
    if arguments.like:
        if given:
            raise InputError(f"--{min(given).replace('_', '-')} is for --array, not for --like.")
        return read_dcip(arguments.like, topography=arguments.topography)
    if not {"n_electrodes", "spacing"} <= given.keys():
        raise InputError("--array needs --n-electrodes and --spacing.")
    if not 2 <= given["n_electrodes"] <= MAX_ELECTRODES:
        raise InputError(f"--n-electrodes must be from 2 to {MAX_ELECTRODES}.")
    x = given.pop("first_x", 0.0) + given.pop("spacing") * np.arange(given.pop("n_electrodes"))
    if arguments.topography is None:
        return design.make_array(arguments.array, x, **given)
    source = Source(arguments.topography)
    ground = read_ground(source, arguments.topography)
    source.announce()
    if x[0] < ground[0, 0] or x[-1] > ground[-1, 0]:
        raise InputError(
            f"{arguments.topography} runs from x = {ground[0, 0]:g} to {ground[-1, 0]:g} m, but "
            f"the electrodes from {x[0]:g} to {x[-1]:g} m. Extend it, or give --first-x."
        )
    layout = design.make_array(arguments.array, np.c_[x, np.interp(x, *ground.T)], **given)
    return dataclasses.replace(layout, topography=ground)


def run(arguments: argparse.Namespace) -> None:
    """Simulate the line, and write it and its picture."""
    from ..._atomic import atomic_path
    from ...io import read_bodies, write_dcip
    from ...plotting._internal import simulation_report
    from ...resistivity import synthetic

    name, picture = format_of(arguments), arguments.out.with_suffix(".png")
    if picture == arguments.out:
        raise InputError("--out names the data file. The picture takes its name, with .png.")
    inputs = [path for path in (arguments.bodies, arguments.like, arguments.topography) if path]
    for path in (arguments.out, picture):
        check_output_path(path, inputs, overwrite=arguments.overwrite)
    bodies, layout = read_bodies(arguments.bodies), _layout(arguments)
    noise = {"noise": arguments.noise, "ip_noise": arguments.ip_noise}
    with naming(arguments.bodies):
        line = synthetic.simulate(layout, bodies, **noise, random_seed=arguments.seed)
    with atomic_path(picture) as temporary:
        simulation_report(line, bodies).savefig(temporary, dpi=100)
        write_dcip(arguments.out, line, format=name, overwrite=arguments.overwrite)
    logger.info("Wrote %d synthetic readings to %s. See %s", line.n_data, arguments.out, picture)
