"""``simpeg-safo info``: what was read from a file."""

import argparse
import json
import sys
from typing import Any

from ._dcip.reading import add_reading_options, reading_keywords
from ._options import add_gravity_file, gravity_file_options


def add_parser(subparsers: Any) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "info",
        help="show what a file holds, and what was assumed",
        description="Show a file's format, number of data, ranges and units, and what was assumed.",
    )
    parser.add_argument("file", metavar="FILE", help="a survey, grid, mesh, table or bodies file")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    add_gravity_file(parser)
    add_reading_options(parser)


def run(arguments: argparse.Namespace) -> None:
    """Read the file and print its description."""
    from ..io._internal import describe

    options = gravity_file_options(arguments)
    description = describe(arguments.file, options, **reading_keywords(arguments))
    if arguments.json:
        print(json.dumps(description, indent=2))
        return
    rows = [
        (name, value)
        for name, value in description.items()
        if name not in ("format_version", "ranges", "units", "notes") and value != ""
    ]
    for name, (low, high) in description["ranges"].items():
        digits = (
            9 if name in ("x", "y", "z", "easting", "northing") or name.startswith("column") else 5
        )
        rows.append((name, f"{low:.{digits}g} to {high:.{digits}g} {description['units'][name]}"))
    rows += [("note", note) for note in description["notes"]]
    width = max(len(name) for name, _ in rows)
    encoding = sys.stdout.encoding or "utf-8"
    for name, value in rows:
        line = "".join(c if c.isprintable() else " " for c in f"{name:<{width}}  {value}".rstrip())
        print(line.encode(encoding, "replace").decode(encoding))
