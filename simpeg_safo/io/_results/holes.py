"""The table of proposed holes, for gravity and DC/IP."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from ..._drilling.holes import ProposedHole, hole_rows
from .._parsing.text import one_line


def write_holes(folder: Path, holes: Sequence[ProposedHole]) -> None:
    """Write ``holes.csv``, if there is a hole."""
    if rows := hole_rows(holes):
        names = list(dict.fromkeys(name for row in rows for name in row))
        write_rows(folder / "holes.csv", [names, *(map(row.get, names) for row in rows)])


def write_rows(path: Path, rows: Iterable[Iterable[Any]]) -> None:
    """Write numbers and text as CSV. A text is kept from being taken for a formula."""

    def field(value: Any) -> str:
        if isinstance(value, str):
            return "'" * one_line(value).startswith(tuple("=+-@")) + one_line(value)
        if isinstance(value, bool):
            return "yes" if value else "no"
        return "" if value is None else f"{value:.9g}"

    with open(path, "w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(map(field, row) for row in rows)
