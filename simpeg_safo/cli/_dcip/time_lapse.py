"""``simpeg-safo dcip FIRST LATER... --time-lapse``: repeated surveys of the same ground."""

import argparse
import dataclasses
import datetime
import itertools
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ..._errors import InputError
from ..._log import logger
from .._long_run import run_and_write
from .._options import positive, settings_of
from .plot import draw_report, page_style
from .reading import input_files, read_line, reading_keywords, recording

# A date in a file's name, perhaps with a time: 2008-05-09, 20080509 or 2008-05-09T14-30.
_DATE = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?:[-_T ]?(\d\d)[-_.:h]?(\d\d))?"
)


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags."""
    add = parser.add_argument_group("repeated surveys").add_argument
    add(
        "--time-lapse",
        action="store_true",
        help="invert the first DATA, and then the change to each later one; or the time sections "
        "of one RES2DINV file",
    )
    add(
        "--change",
        choices=("compact", "smooth"),
        help="kind of change to look for. compact (default): a few bodies and layers, or a smooth "
        "change if those do not fit",
    )
    add(
        "--change-error",
        type=positive,
        metavar="PERCENT",
        help="error of the ratio of a reading to that of the first survey (default: estimated from "
        "the data)",
    )
    add(
        "--times",
        type=float,
        nargs="+",
        metavar="DAYS",
        help="time of each survey (default: from the dates in the file names, if all have one)",
    )


def is_wanted(arguments: argparse.Namespace) -> bool:
    """Whether the flags ask for a time-lapse inversion. They must agree."""
    for name in ("change", "change_error", "times"):
        if getattr(arguments, name) and not arguments.time_lapse:
            raise InputError(f"--{name.replace('_', '-')} needs --time-lapse.")
    if arguments.time_lapse and (arguments.ends or arguments.fence):
        raise InputError("--time-lapse takes whole surveys. List the lines of each in a .pro file.")
    return bool(arguments.time_lapse)


def run(
    arguments: argparse.Namespace,
    lines: list[argparse.Namespace],
    load: Callable[[argparse.Namespace], dict[str, Any]],
) -> None:
    """Read and check every survey, then invert and write the series. `load` reads the first."""
    from ..._checkpoint import FILE_NAME
    from ..._parallel import connect
    from ...io._internal import SUMMARY, check_output_folder, survey_folders
    from ...resistivity import invert_time_lapse
    from ...resistivity._internal import first_checkpoint

    out, warned = arguments.out, list[str]()
    is_finished = (out / SUMMARY).exists() and not (out / FILE_NAME).exists()
    if arguments.resume and is_finished and not arguments.overwrite:
        logger.info("%s holds a finished result, which is kept.", out)
        return
    inputs = tuple(path for line in lines for path in input_files(line))
    check_output_folder(out, overwrite=arguments.overwrite, inputs=inputs, resume=arguments.resume)
    with recording(warned, Path()):
        lines, times = _sections(lines[0]) if len(lines) == 1 else (lines, _dates(arguments.data))
        options = load(lines[0])
        surveys = [options.pop("profile"), *map(read_line, lines[1:])]
    names = [line.out.name for line in lines]
    for folder in survey_folders(out, names):
        check_output_folder(
            folder, overwrite=arguments.overwrite or arguments.resume, inputs=inputs
        )
    options |= {"change": arguments.change or "compact", "change_error": arguments.change_error}
    options |= {"times": arguments.times or times, "resume": arguments.resume}

    def invert(checkpoint: Path) -> Any:
        with connect(arguments.scheduler) as client, recording(warned, Path()):
            named = dict(zip(names, surveys, strict=True))
            series = invert_time_lapse(named, **options, checkpoint=checkpoint, client=client)
            return _appraised(series, arguments.doi, client)

    run_and_write(invert, lambda series: _write(arguments, lines[0], series, warned), out)
    first_checkpoint(out / FILE_NAME).unlink(missing_ok=True)


def _sections(whole: argparse.Namespace) -> tuple[list[argparse.Namespace], Any]:
    """The arguments of each survey of one file, which then are read already; and their times."""
    from ...io import read_time_lapse

    surveys, times = read_time_lapse(whole.data, **reading_keywords(whole))
    own = ({"out": whole.out / name, "listed": survey} for name, survey in surveys.items())
    return [argparse.Namespace(**vars(whole) | each) for each in own], times


def _dates(paths: Sequence[Path]) -> list[datetime.datetime] | None:
    """The dates in the names, if each has one and they increase."""
    dates = []
    for path in paths:
        try:
            found: Any = _DATE.search(path.stem)
            dates.append(datetime.datetime(*(int(part or 0) for part in found.groups())))  # type: ignore[arg-type]
        except (AttributeError, ValueError):
            return None
    if all(earlier < later for earlier, later in itertools.pairwise(dates)):
        return dates
    logger.info("The dates in the files' names do not increase, so the surveys are numbered.")
    return None


def _appraised(series: Any, doi: bool, client: Any) -> Any:
    """The series with the whole appraisal of its first survey, whose depths hold for all."""
    from ...resistivity import appraise

    first, *later = series.results
    first = appraise(first, doi=doi, client=client)
    depths = {name: getattr(first.appraisal, name) for name in ("doi", "doi_line")}
    later = [
        dataclasses.replace(each, appraisal=dataclasses.replace(each.appraisal, **depths))
        for each in later
    ]
    return dataclasses.replace(series, results=(first, *later))


def _write(
    arguments: argparse.Namespace, first: argparse.Namespace, series: Any, warned: list[str]
) -> None:
    from ...io._internal import series_folder
    from ...plotting import animate_time_lapse, time_lapse_report, web_report
    from ...resistivity._internal import series_table

    title, style = first.data.name, page_style(arguments)
    stretch = style["exaggeration"]
    with series_folder(arguments.out, series, settings_of(arguments), warned) as folder:
        figures = {"first.png": draw_report(first, series.results[0], [])}
        if len(series.results) > 1:  # Ctrl-C may have left only the first.
            figures["report.png"] = time_lapse_report(
                series, title=title, limits=style["limits"], exaggeration=stretch, warnings=warned
            )
            animate_time_lapse(series, folder / "change.gif", exaggeration=stretch)
            (folder / "report.html").write_text(web_report(series, title, warnings=warned), "utf-8")
        for name, figure in figures.items():
            figure.savefig(folder / name, dpi=100)
    logger.info("%s", "\n".join(series_table(series)))
    logger.info("See %s", arguments.out / [*figures][-1])
