"""``simpeg-safo dcip --ends`` and ``--fence``: several lines that belong together on the map."""

import argparse
from pathlib import Path
from typing import Any

from ..._errors import InputError
from ..._log import logger
from .._options import settings_of
from .plot import page_style
from .reading import input_files, reading_keywords, recording

_OWN_FILES = ("ip", "reciprocal", "electrodes")


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags."""
    add = parser.add_argument_group("several lines on one map").add_argument
    add(
        "--ends",
        type=float,
        nargs=4,
        action="append",
        metavar=("X1", "Y1", "X2", "Y2"),
        help="map coordinates of the ends of a line; give it once for each DATA. The lines then "
        "become one 3D survey, like those listed in a .pro file",
    )
    add(
        "--fence",
        action="store_true",
        help="invert each line in 2D instead, and mark the anomalies that several lines show",
    )


def with_ends(arguments: argparse.Namespace) -> argparse.Namespace:
    """The arguments, with the DATA files and their ``--ends`` as one list of lines."""
    if not arguments.ends:
        return arguments
    count = len(arguments.data)
    for name in ("ends", *_OWN_FILES):
        if len(getattr(arguments, name)) not in (0, count):
            raise InputError(f"Give --{name} once for each of the {count} DATA files, in order.")
    own = [*_OWN_FILES, *["topography"] * (len(arguments.topography) == count > 1)]
    rows = [
        (path, *ends, {name: files[i] for name in own if (files := getattr(arguments, name))})
        for i, (path, ends) in enumerate(zip(arguments.data, arguments.ends, strict=True))
    ]
    changes = {"data": [Path("lines")], "rows": rows} | {name: [] for name in own}
    return argparse.Namespace(**vars(arguments) | changes)


def check(line: argparse.Namespace, profile: Any) -> None:
    """Refuse a survey that cannot stand in a fence."""
    if profile.electrodes.shape[1] == 3:
        raise InputError(f"{line.data} is a 3D survey; --fence takes 2D lines.")
    if profile.map_coordinates is None:
        raise InputError(f"{line.data} has no map coordinates; give --ends for each line.")


class Fence:
    """The lines of a fence. Each is inverted and written by itself, and then all together."""

    def __init__(self, arguments: argparse.Namespace, lines: list[argparse.Namespace]) -> None:
        from ...io._internal import check_output_folder

        self._arguments, self._warned, self._results = arguments, list[str](), dict[str, Any]()
        inputs = tuple(path for line in lines for path in input_files(line))
        overwrite = arguments.overwrite or arguments.resume
        check_output_folder(arguments.out, overwrite=overwrite, inputs=inputs)
        self._title = lines[0].data.name if len(lines) == 1 else "Fence"
        self.lines = self._listed(lines[0]) if len(lines) == 1 else lines
        for line in self.lines:  # a finished line is needed too, so it is inverted again
            line.overwrite = overwrite

    def _listed(self, whole: argparse.Namespace) -> list[argparse.Namespace]:
        from ...io import read_lines

        if whole.drop_readings or whole.drop_electrodes:
            raise InputError(
                "--drop-readings and --drop-electrodes apply to one line, so they cannot go with "
                "--fence."
            )
        with recording(self._warned, whole.data):
            lines = read_lines(getattr(whole, "rows", whole.data), **reading_keywords(whole))
        return [
            argparse.Namespace(
                **vars(whole) | {"data": Path(name), "out": whole.out / name, "listed": line}
            )
            for name, line in lines.items()
        ]

    def add(self, line: argparse.Namespace, result: Any, warned: list[str]) -> None:
        """Keep the result of a line. With the last, write the fence."""
        self._results[line.out.name] = result
        self._warned += [f"{line.out.name}: {warning}" for warning in warned]
        if len(self._results) == len(self.lines):
            self._write()

    def _write(self) -> None:
        """Write the page, the table and the summary of all lines."""
        from ..._drilling.holes import describe_holes, hole_rows
        from ...io._internal import fence_summary, result_folder, write_fence_files
        from ...plotting._internal import fence_report
        from ...resistivity import propose_holes, recurring_anomalies
        from ...resistivity._internal import recurring_table

        arguments, results, style = self._arguments, self._results, page_style(self._arguments)
        summary = fence_summary(results, settings_of(arguments)) | {"warnings": self._warned}
        holes, limits = propose_holes(results), (style["limits"], style["ip_limits"])
        summary["holes"] = hole_rows(holes)
        page = fence_report(results, self._title, *limits, self._warned, holes)
        with result_folder(arguments.out, summary) as folder:
            write_fence_files(folder, results, holes)
            page.savefig(folder / "report.png", dpi=100)
        table = recurring_table(recurring_anomalies(results), len(results))
        logger.info("%s", "\n".join(table + describe_holes(holes)))
        logger.info("See %s", arguments.out / "report.png")
