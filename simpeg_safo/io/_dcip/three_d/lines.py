"""A list of 2D lines with their places on the map, as in a ``.pro`` file."""

import os
import re
from collections.abc import Callable
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.spatial import KDTree

from ...._errors import InputError
from ...._typing import Array
from ....resistivity import Profile, Survey3D
from ....resistivity._internal import distinct_points, half_space_factor, line_on_map
from ..._parsing.source import Line, Source, listing, open_file, quote
from ..._parsing.table import without_thousands
from ..._parsing.text import Cursor, to_number
from ..electrodes import is_one_line
from .ground import elevations
from .survey import joined, on_ground

FORMAT = "list of lines"
#: Reads a line from an open file, with keywords of `read_dcip`.
LineReader = Callable[..., Any]

# A name ends with its suffix, or with its quotation mark.
_NAME = re.compile(r'\s*"?([^"]+?(?:\.(?=\d*[A-Za-z])\w{1,5}|(?=")))"?(?=[\s,;]|$)')
_OPTION = re.compile(r'(\w+)\s*=\s*(?:"([^"]*)"|([^\s,;"]+(?:,\d+)?))')
_FILES = ("ip", "topography", "electrodes", "reciprocal")
_SUFFIXES = (".dat", ".ohm", ".obs", ".txt", ".csv", ".stg", ".bin", ".tx0", ".2dm", ".data")
_MOST_LINES = 1000
# These are judgements, and none is tuned.
_SAME_LENGTH, _OTHER_LENGTH = 0.02, 0.1  # shares of a line's length
_CROSSING, _SAME_HEIGHT = 0.2, 0.25  # in spacings


class _ListedLine(NamedTuple):
    line: int
    path: Path
    points: Array
    options: dict[str, Any]


class _RowsInMemory(Source):
    rows: list[_ListedLine]


def open_list(path: Any) -> Source:
    """An open file; or, of rows such as (file, x1, y1, x2, y2), a list of lines in memory."""
    if not isinstance(path, list | tuple):
        return open_file(path)
    source = _RowsInMemory("lines")
    source.row_word, source.rows = "row", []
    for number, row in enumerate(path, 1):
        file, *rest = row if isinstance(row, list | tuple) and row else [row]
        options = rest.pop() if rest and isinstance(rest[-1], dict) else {}
        try:
            values = np.array(rest, dtype=float).ravel()
        except (TypeError, ValueError):
            values = np.array([np.nan])
        if not isinstance(file, str | os.PathLike) or not np.isfinite(values).all():
            raise source.error(f"expected a file and its end points, found {quote(row)}.", number)
        if unknown := set(options) - {*_FILES, "spacing"}:
            raise source.error(f"{listing(unknown)} cannot be given for a line.", number)
        points = _points(source, number, values.tolist())
        source.rows.append(_ListedLine(number, Path(file), points, options))
    if not source.rows:
        raise source.error("the list is empty.")
    return source


def _points(source: Source, line: int, values: list[float]) -> Array:
    if len(values) % 2 or len(values) == 2:
        raise source.error("expected x and y of the start, of any bends and of the end.", line)
    points = np.reshape(values, (-1, 2))
    if not np.diff(points, axis=0).any(axis=1).all():
        raise source.error("two points of the line are the same.", line)
    return points


def _rows(source: Source, count: int | None = None) -> tuple[list[Line], list[Line]]:
    """The titles, and the rows from the first that names a file."""
    rows = [Line(n, t[:5000]) for n, t in source.lines[:count] if not re.match(r'[\s"]*[#!]', t)]
    start = next((i for i, row in enumerate(rows[:5]) if _is_entry(source, row.text)), len(rows))
    return rows[:start], rows[start:]


def _check_heading(source: Source, heading: Line) -> None:
    """Refuse named columns that are not in the order x, y, x, y."""
    words = re.split(r'[\s,;"]+', heading.text.lower())
    found = [re.search(r"(?<![a-z])(?:(x|east\w*)|y|north\w*)(?![a-z])", word) for word in words]
    axes = "".join("x" if axis[1] else "y" for axis in found if axis)
    if len(axes) >= 4 and axes != "xy" * (len(axes) // 2):
        message = "the columns must be the file, x and y of the start, and x and y of the end."
        raise source.error(message, heading.number)


def _beside(source: Source, name: str) -> Path:
    return Path(source.name).parent / name.strip().replace("\\", "/")


def _is_entry(source: Source, text: str) -> bool:
    if (match := _NAME.match(text)) is None:
        return False
    words = re.sub('[,;"]', " ", text[match.end() :]).split()
    n_numbers = sum(to_number(word) is not None for word in words)
    is_data = n_numbers >= 3 and match[1].lower().endswith(_SUFFIXES)
    return is_data or os.path.isfile(_beside(source, match[1]))


def is_line_list(source: Source) -> bool:
    """Whether most rows name a file, which is there or has a line's end points."""
    if isinstance(source, _RowsInMemory):
        return True
    try:
        rows = _rows(source, 60)[1]
    except InputError:  # a binary file
        return False
    return 2 * sum(_is_entry(source, row.text) for row in rows) > len(rows)


def _entries(source: Source) -> list[_ListedLine]:
    if isinstance(source, _RowsInMemory):
        return source.rows
    titles, rows = _rows(source)
    for title in titles:
        _check_heading(source, title)
    if len(rows) > _MOST_LINES:
        raise source.error(f"{len(rows):,} lines are beyond the limit of {_MOST_LINES:,}.")
    names, options, rests = [], [], []
    for row in rows:
        if (match := _NAME.match(row.text)) is None:
            message = f"expected the name of a file and its end points, found {quote(row.text)}."
            raise source.error(message, row.number)
        rest = re.sub(r'(?<=[\s,;])"?[#!](?![A-Z/]{3}).*', "", row.text[match.end() :])
        names.append(match[1])
        options.append(dict(_option(source, row.number, *found) for found in _OPTION.findall(rest)))
        numbers = without_thousands(source, Line(row.number, _OPTION.sub("", rest)))
        # The zero keeps a row without points from being taken for an empty one.
        rests.append(Line(row.number, numbers.text.strip(' \t,;"') or "0"))
    cursor, entries = Cursor(source, rests), []
    for row, name, own in zip(rows, names, options, strict=True):
        values = cursor.row("the points of a line")
        points = _points(source, row.number, [] if values == [0] else values)
        entries.append(_ListedLine(row.number, _beside(source, name), points, own))
    return entries


def _option(source: Source, line: int, key: str, quoted: str, bare: str) -> tuple[str, Any]:
    key, value = key.lower(), quoted or bare
    if key in _FILES:
        return key, _beside(source, value)
    if key == "spacing" and (spacing := to_number(value.replace(",", "."))):
        return key, spacing
    allowed = ", ".join(f"{name}=FILE" for name in _FILES)
    raise source.error(f"expected {allowed} or spacing=METRES, found {key}={value}.", line)


def listed_files(path: Any) -> list[Path]:
    """The files that a list of lines names; none for any other file."""
    try:
        source = open_list(path)
        entries = _entries(source) if is_line_list(source) else []
    except InputError:  # reading the file will say why
        return []
    return [p for e in entries for p in (e.path, *e.options.values()) if isinstance(p, Path)]


def lines_from(
    source: Source, read: LineReader, ground: Array | None, **options: Any
) -> dict[str, Profile]:
    """Each line by its name, with map coordinates. `ground` is x, y and elevation."""
    lines: dict[str, Profile] = {}
    said: dict[str, list[str]] = {}
    for entry in _entries(source):
        try:
            file, profile = _placed(entry, read, ground, options | entry.options)
        except InputError as error:
            raise source.error(str(error), entry.line) from None
        name = entry.path.stem
        if name.casefold() in map(str.casefold, lines):
            name = f"{name}-{len(lines) + 1}"
        lines[name] = replace(profile, notes=tuple(map(str, file.notes)))
        for note in file.notes:
            said.setdefault(note, []).append(name)
    for note, names in said.items():
        label = "Every line" if len(names) == len(lines) > 1 else listing(names, 4)
        source.note(type(note)(f"{label}: {note}"))
    return lines


def _placed(
    entry: _ListedLine, read: LineReader, ground: Array | None, options: dict[str, Any]
) -> tuple[Source, Profile]:
    def load(**more: Any) -> tuple[Source, Profile]:
        file = open_file(entry.path)
        profile = None if is_line_list(file) else read(file, **options | more)
        if not isinstance(profile, Profile):
            raise file.error("this is not a 2D line, so it cannot be in a list of lines.")
        return file, profile

    file, profile = load()
    x = profile.electrodes[:, 0]
    if len(entry.points):
        along = np.r_[0, np.cumsum(np.hypot(*np.diff(entry.points, axis=0).T))]
        start = _start(x, along[-1])
        to_map = make_interp_spline(along + start, entry.points, k=1)
    elif profile.map_coordinates is None:
        raise file.error("this line has no map coordinates; give x and y of its start and end.")
    else:
        to_map = line_on_map(profile)
    if ground is not None:
        fine = np.linspace(x[0], x[-1], 4 * len(x) - 3)
        level, outside = elevations(ground, to_map(fine))
        if outside.min() > np.ptp(x) / 2:
            raise file.error("the topography misses this line.")
        file, profile = load(topography=np.c_[fine, level])
        if outside.max() > np.median(np.diff(x)):
            file.doubt(
                "The line runs beyond the topography, so the elevation of the nearest point was "
                "used there."
            )
        x = profile.electrodes[:, 0]
    if len(entry.points):
        first = "x = 0" if start == 0 != x[0] else "the first electrode"
        file.note(f"The first point of the list was taken as the place of {first}.")
        if (
            abs(np.ptp(x) / along[-1] - 1) > _OTHER_LENGTH
            and abs(x[-1] / along[-1] - 1) > _SAME_LENGTH
        ):
            file.doubt(
                f"The line is {np.ptp(x):.5g} m long, but its points span {along[-1]:.5g} m. They "
                "gave only its start and direction. If its spacing is nominal, add spacing=METRES."
            )
        aside = 0 * x if profile.offsets is None else profile.offsets
        profile = replace(profile, map_coordinates=_beside_line(to_map, x, aside).round(9))
    return file, profile


def _beside_line(track: Any, x: Any, aside: Any) -> Array:
    """Easting and northing of places that lie `aside` metres to the left of a line."""
    left = track.derivative()(x) @ [[0, 1], [-1, 0]]
    return np.asarray(track(x) + (aside * left.T / np.hypot(*left.T)).T)


def _start(x: Array, length: float) -> float:
    """The x that lies at a line's first point: that of its first electrode, or zero."""
    from_first, from_zero = abs(np.ptp(x) - length), abs(x[-1] - length)
    are_ends = from_first <= min(_SAME_LENGTH * length, from_zero)
    # From zero, most of the line would lie beyond its points.
    is_beyond = min(x[-1], length) - max(x[0], 0) < min(np.ptp(x), length) / 2
    return float(x[0]) if are_ends or is_beyond else 0.0


def line_as_survey(profile: Profile) -> Survey3D:
    """A line at its map coordinates."""
    shared = {field.name for field in fields(Survey3D)} & {field.name for field in fields(profile)}
    values = {name: getattr(profile, name) for name in shared}
    values["electrodes"] = np.c_[profile.map_coordinates, profile.electrodes[:, 1]]
    for name in ("remote_b", "remote_n"):
        if (remote := values[name]) is not None:
            values[name] = np.r_[_beside_line(line_on_map(profile), *remote[:2]), remote[2]]
    values.update(topography=None, map_coordinates=None, notes=())
    return Survey3D(**values)


def survey_of_lines(source: Source, lines: dict[str, Profile]) -> Survey3D:
    """Lines with map coordinates as one survey. Electrodes at a crossing become one."""
    if wet := [name for name, line in lines.items() if line.water is not None]:
        raise source.error(
            f"{listing(wet)} lies in water, which is not supported in 3D. Give --fence to invert "
            "each line in 2D."
        )
    has_heights = {name: line.ground[:, 1].any() for name, line in lines.items()}
    if len(set(has_heights.values())) > 1:
        level = listing(name for name, has in has_heights.items() if not has)
        raise source.error(
            f"some lines have elevations, but not {level}. Give the ground of all with "
            "--topography (topography=)."
        )
    parts = _with_one_remote(source, [line_as_survey(line) for line in lines.values()])
    spacing = min(part.spacing for part in parts)
    points = np.vstack([part.electrodes for part in parts])
    depths = np.concatenate([line.depths for line in lines.values()])
    place = distinct_points(np.c_[points[:, :2], depths], _CROSSING * spacing)[1]
    mean = (np.bincount(place, points[:, 2]) / np.bincount(place))[place]
    if (gap := 2 * np.abs(mean - points[:, 2])).max() > _SAME_HEIGHT * spacing:
        east, north, _ = points[np.argmax(gap)]
        source.doubt(
            f"Lines that cross at x = {east:.8g}, y = {north:.8g} m differ there by "
            f"{gap.max():.3g} m in elevation. The mean was taken. Do all lines have the same "
            "vertical datum?"
        )
    heights = np.split(mean, np.cumsum([len(part.electrodes) for part in parts[:-1]]))
    parts = [
        replace(part, electrodes=np.c_[part.electrodes[:, :2], z])
        for part, z in zip(parts, heights, strict=True)
    ]
    survey = joined(source, parts)
    ground = np.c_[points[:, :2], mean + depths] if depths.any() else None
    is_buried = depths[KDTree(points).query(survey.electrodes)[1]] > 0
    survey = on_ground(source, survey, ground, is_buried=is_buried)
    if is_one_line(survey.electrodes):
        source.doubt(
            "All electrodes lie on one line, so a 3D model cannot tell its two sides apart. To "
            "invert the files as one line, give --join (join=)."
        )
    ends = np.cumsum([0, *(part.n_data for part in parts)])
    ranges = (f"{name} {a + 1}-{b}" for name, a, b in zip(lines, ends, ends[1:], strict=False))
    source.note(f"The readings of each line are: {', '.join(ranges)}.")
    return replace(survey, title=Path(source.name).stem, format=FORMAT)


def _with_one_remote(source: Source, parts: list[Survey3D]) -> list[Survey3D]:
    """A survey has one place for each remote electrode; where lines differ, it is infinity."""
    for name, column in (("remote_b", 1), ("remote_n", 3)):
        places = [getattr(part, name) for part in parts if (part.abmn[:, column] < 0).any()]
        if all(place is None for place in places):
            continue
        is_one = all(
            place is not None and np.allclose(place, places[0], 0, parts[0].spacing)
            for place in (places if places[0] is not None else [None])
        )
        if not is_one:
            source.doubt(
                "The lines have remote electrodes in different places. All were put at infinity, "
                "with the apparent resistivities kept."
            )
        for index, part in enumerate(parts):
            moved = replace(part, **{name: places[0] if is_one else None})  # type: ignore[arg-type]
            old, new = (
                half_space_factor(p.positions, p.remote_b, p.remote_n) for p in (part, moved)
            )
            with np.errstate(invalid="ignore"):
                scale = np.where(np.isfinite(old * new) & (not is_one), old / new, 1.0)
            errors = part.standard_deviation
            parts[index] = replace(
                moved,
                resistance=part.resistance * scale,
                geometric_factor=part.geometric_factor / scale,
                standard_deviation=None if errors is None else errors * np.abs(scale),
            )
    return parts
