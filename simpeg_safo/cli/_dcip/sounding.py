"""``simpeg-safo dcip`` on the table of a sounding."""

import argparse
from collections.abc import Callable
from typing import Any

from ..._errors import InputError
from ..._log import logger
from .._options import settings_of, whole_number
from .reading import naming, read_line, recording

_OWN = ("layers", "fix_layer", "segment_shifts")
# The flags that `invert_sounding` takes under the same name, and the others that apply.
_PASSED = (
    "layers",
    "segment_shifts",
    "error",
    "keep_outliers",
    "order",
    "bounds",
    "max_iterations",
)
_OTHERS = ("data", "out", "overwrite", "resume", "fix_layer", "method", "robust_data", "blocky")
_EDITS = ("drop_readings", "resistivity_range", "x_range", "max_error", "max_geometric_factor")


def add_sounding_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags that only a sounding has."""
    add = parser.add_argument_group("soundings (DATA is an AB/2 table)").add_argument
    add(
        "--layers",
        type=whole_number,
        metavar="N",
        help="number of layers (default: the fewest that fit the data)",
    )
    add(
        "--fix-layer",
        nargs=3,
        action="append",
        default=[],
        metavar=("N", "QUANTITY", "VALUE"),
        help="a known thickness or resistivity, such as 2 thickness 4.5; may be repeated",
    )
    add(
        "--no-segment-shifts",
        dest="segment_shifts",
        action="store_false",
        help="do not correct the jumps in the curve where MN changes",
    )


def run_soundings(
    lines: list[argparse.Namespace], add_parser: Callable[[Any], None]
) -> list[argparse.Namespace]:
    """Invert and write the soundings among the files of a command, and return the other files."""
    from ...io._internal import SUMMARY, check_output_folder, is_sounding, open_file

    subparsers = argparse.ArgumentParser().add_subparsers()
    add_parser(subparsers)
    defaults = vars(subparsers.choices["dcip"].parse_args(["DATA", "--out", "DIR"]))
    soundings = [line for line in lines if is_sounding(open_file(line.data))]
    jobs = []
    for line in lines:
        given = [n for n, v in defaults.items() if getattr(line, n) not in (v, None, [])]
        if line not in soundings:
            if not soundings and (own := [name for name in given if name in _OWN]):
                raise InputError(f"{_flag(own[0])} is for a sounding, but {line.data} is a line.")
        elif line.resume and not line.overwrite and (line.out / SUMMARY).exists():
            logger.info("%s holds a finished result, which is kept.", line.out)
        else:
            check_output_folder(
                line.out, overwrite=line.overwrite, inputs=tuple(x.data for x in lines)
            )
            options, warned = _options(line, given), list[str]()
            with recording(warned, line.data):
                jobs.append((line, read_line(line), options, warned))
    for job in jobs:
        if len(lines) > 1:
            logger.info("%s:", job[0].data)
        _invert_and_write(*job)
    return [line for line in lines if line not in soundings]


def _flag(name: str) -> str:
    return "--" + "no-" * (name in ("segment_shifts", "screen_ip")) + name.replace("_", "-")


def _options(line: argparse.Namespace, given: list[str]) -> dict[str, Any]:
    """The keywords of `invert_sounding`. A flag for sections is refused, not ignored."""
    for name in given:
        if name not in (*_PASSED, *_OTHERS, *_EDITS):
            raise InputError(f"{line.data} is a sounding, so {_flag(name)} does not apply.")
    if line.method not in ("occam", "robust"):
        raise InputError(
            f"{line.data} is a sounding, so --method {line.method} does not apply. It always gets "
            "a smooth model and a few layers; --layers sets how many."
        )
    try:
        fixed = {(what, int(layer)): float(value) for layer, what, value in line.fix_layer}
    except ValueError:
        raise InputError(
            "--fix-layer takes a layer, thickness or resistivity, and a value."
        ) from None
    robust = {n: getattr(line, n) or line.method == "robust" for n in ("robust_data", "blocky")}
    return {name: getattr(line, name) for name in _PASSED} | robust | {"fixed": fixed}


def _invert_and_write(
    line: argparse.Namespace, sounding: Any, options: dict[str, Any], warned: list[str]
) -> None:
    from ...io._internal import result_folder, sounding_summary, write_sounding_files
    from ...plotting import web_report
    from ...plotting._internal import sounding_report
    from ...resistivity import invert_sounding
    from ...resistivity._internal import describe_layers

    with recording(warned, line.data), naming(line.data):
        result = invert_sounding(sounding, **options)
    settings = {n: v for n, v in settings_of(line).items() if n in ("data", *_EDITS)}
    summary = sounding_summary(result, settings) | {"warnings": warned}
    with result_folder(line.out, summary) as folder:
        write_sounding_files(folder, result)
        sounding_report(result, line.data.name, warned).savefig(folder / "report.png", dpi=100)
        page = web_report(result, line.data.name, warnings=warned)
        (folder / "report.html").write_text(page, "utf-8")
    logger.info("%s", "\n".join(describe_layers(result)))
    logger.info("Inverted in %.3g s. See %s", result.seconds, line.out / "report.png")
