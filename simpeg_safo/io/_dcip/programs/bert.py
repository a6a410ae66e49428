"""The unified data format of BERT and pyGIMLi."""

import itertools
import re
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from ...._typing import Array
from ....resistivity import Water
from ..._parsing.formats import Format
from ..._parsing.names import LENGTH_UNITS, plain
from ..._parsing.source import Line, Source, listing, quote
from ..._parsing.text import LARGEST, Cursor, one_line, to_number
from ..electrodes import y_is_elevation
from ..ip import measured_decays
from ..placing.holes import assumed_factor, has_buried_factors, lies_in_holes
from ..readings import (
    HEAD,
    MAX_ELECTRODES,
    MAX_READINGS,
    FileReadings,
    first_numbers,
    ip_unit_name,
    reading_rows,
)

_SYNONYMS = {
    "c1": "a",
    "c2": "b",
    "p1": "m",
    "p2": "n",
    "v": "u",
    "h": "z",
    "depth": "d",
    **dict.fromkeys(("rho", "res"), "r"),
    **dict.fromkeys(("ra", "rho_a", "rhos"), "rhoa"),
    **dict.fromkeys(("error", "std"), "err"),
    **dict.fromkeys(("ma", "phi", "phia"), "ip"),
}
_SCALES: dict[str, dict[str, float]] = {
    "u": {"v": 1, "mv": 1e-3, "uv": 1e-6},
    "i": {"a": 1, "ma": 1e-3, "ua": 1e-6},
    "r": {"ohm": 1, "v/a": 1, "kohm": 1e3},
    "rhoa": dict.fromkeys(("ohmm", "ohm-m", "ohm*m", "ohm.m", "ohmmeter"), 1),
    "err": {"%": 0.01, "ohm": 1},
    **dict.fromkeys("xyzk", LENGTH_UNITS),
}
# What the format has no place for, we write in comments.
UNIT_COMMENT, WINDOWS_COMMENT, MAP_COMMENT = "# IP unit: ", "# IP window: ", "# Map: "
WATER_COMMENT, OFFSETS_COMMENT = "# Water: ", "# Section: y is the offset from the line"


def _header(line: Line) -> list[tuple[str, str]]:
    """The names and units in a comment."""
    text = line.text.strip(' \t"')
    if not text.startswith("#"):
        return []
    text = re.sub(r"\s*[(\[]([^()\[\]]*)[)\]]", r"/\1", text[1:].split("#")[0])
    words = [word.partition("/") for word in re.sub('[,;"]', " ", text).split()]
    named = [(_SYNONYMS.get(name.lower(), name.lower()), unit) for name, _, unit in words]
    places = list(itertools.takewhile(lambda column: column[0] in tuple("xyzd"), named))
    if len(places) > 1 and len(named) > len(places) + 2:  # a remark follows them
        return places
    # A bare rho is BERT's word for a resistance.
    has_both = [name for name, _ in named].count("r") > 1
    return [
        (
            "rhoa"
            if word.lower() == "rho" and (has_both or plain(unit) in _SCALES["rhoa"])
            else name,
            unit,
        )
        for (name, unit), (word, _, _) in zip(named, words, strict=True)
    ]


def _names_data(names: set[str]) -> bool:
    return names >= {"a", "m"} and len(names & set("abmn")) >= 3 and len(names) > 3


def _names_positions(names: set[str]) -> bool:
    return "x" in names and names <= set("xyzd")


def _leading_count(cursor: Cursor) -> int:
    count = cursor.peek()
    return int(count[0]) if len(count) == 1 and 0 < count[0] < 1e15 else 0


def _has_header(source: Source) -> bool:
    """Whether a count of electrodes is followed by their header."""
    cursor = first_numbers(source, HEAD)
    start = cursor.lines[cursor.position].number if _leading_count(cursor) else np.inf
    following = [line for line in source.lines[:1000] if line.number > start][:3]
    return any(_names_positions({name for name, _ in _header(line)}) for line in following)


def _has_two_counts(source: Source) -> bool:
    """Whether a count of electrodes is followed by that many rows, and a second count."""
    count = _leading_count(first_numbers(source, HEAD))
    cursor = first_numbers(source, HEAD + min(count, MAX_ELECTRODES))
    return count > 0 and len(cursor.peek(count + 1)) == 1 and len(cursor.peek(1)) in (2, 3)


def lists_positions_only(source: Source) -> bool:
    """Whether a file that begins as BERT's ends with its positions, as topography does."""
    count = _leading_count(first_numbers(source, HEAD))
    return count + 4 >= len(source.lines) and _has_header(source) and not _has_two_counts(source)


def _block(cursor: Cursor, count: int, what: str) -> tuple[dict[str, NDArray], dict[str, str]]:
    """Columns in SI units by name, and the units stated, for the rows that come next."""
    source, is_data = cursor.source, what == "reading"
    start = cursor.last_line
    end = cursor.lines[cursor.position].number if cursor.remaining else start
    fits = _names_data if is_data else _names_positions
    headers = [_header(line) for line in source.lines if start < line.number < end]
    header = next((h for h in reversed(headers) if fits({name for name, _ in h})), None)
    widths: Collection[int] = (5, 6) if is_data else (2, 3)
    if header:
        widths = range(len(header), len(header) + (4 if is_data else 2))
    rows = reading_rows(cursor, count, widths, 0) if is_data else cursor.block(count, what, widths)
    if header and rows.shape[1] > len(header):
        spare, rows = rows[:, len(header) :], rows[:, : len(header)]
        (source.doubt if np.ptp(spare, axis=0).any() else source.note)(
            f"Did not read the last {spare.shape[1]} column(s) of each {what}, which have no name."
        )
    if header is None:
        names = "a b m n rhoa err" if is_data else "x z" if rows.shape[1] == 2 else "x y z"
        header = [(name, "") for name in names.split()[: rows.shape[1]]]
        report = source.doubt if is_data else source.note
        report(f"No header names the columns; took them as {listing(dict(header))}.")
    columns = {}
    for (name, unit), column in zip(header, rows.T, strict=True):
        if name in columns:
            raise source.error(f"the header names {quote(name)} twice.", end - 1)
        if unit and name in _SCALES:
            if plain(unit) not in _SCALES[name]:
                raise source.error(f"the unit {quote(unit)} of {name} is not known.", end - 1)
            column = column * _SCALES[name][plain(unit)]
        columns[name] = column
    return columns, dict(header)


def _points(columns: dict[str, NDArray]) -> Array:
    """x, y and elevation, from x with y, z or both, and any depth below those."""
    x = columns["x"]
    if "d" in columns:
        return np.c_[x, columns.get("y", x - x), columns.get("z", 0.0) - np.abs(columns["d"])]
    if "z" not in columns or "y" not in columns:
        return np.c_[x, x - x, columns.get("z", columns.get("y", x - x))]
    return np.c_[x, columns["y"], columns["z"]]


def _comment_rows(source: Source, label: str, width: int) -> Array | None:
    """The numbers in our own comments of one kind."""
    rows = []
    for line in source.lines:
        if line.text.startswith(label):
            row = [to_number(word) for word in line.text.removeprefix(label).split()]
            if len(row) != width or any(value is None or abs(value) > LARGEST for value in row):
                raise source.error(f"expected {width} numbers after {quote(label)}.", line.number)
            rows.append(row)
    return np.array(rows) if rows else None


def _read(source: Source) -> FileReadings:
    cursor = first_numbers(source)
    start = cursor.lines[cursor.position].number
    comments = [line.text.strip() for line in source.lines[:20] if line.number < start]
    n_electrodes = cursor.count("the number of electrodes", MAX_ELECTRODES, least=2)
    places, _ = _block(cursor, n_electrodes, "electrode")
    count = cursor.count("the number of data", MAX_READINGS)
    columns, units = _block(cursor, count, "reading")
    numbers = np.array(cursor.line_numbers(count))
    n_points = 0
    if cursor.remaining:
        what = f"the number of points of topography after the {count} declared readings"
        n_points = cursor.count(what, MAX_READINGS, least=0)
    if n_points:
        ground, _ = _block(cursor, n_points, "point of topography")
        if len(ground) == 2 == len(places):
            ground = dict(zip(places, ground.values(), strict=True))
        places = {
            name: np.r_[x, ground.get(name, np.full(n_points, x[0]))] for name, x in places.items()
        }
    cursor.finish("the topography")
    points, under_zero = _points(places), "d" in places and bool(places["d"].any())
    surface = points[n_electrodes:] if n_points > 1 else None
    if under_zero and "z" in places and places["z"].any():
        # z is then the elevation of the ground over each electrode.
        under_zero, surface = False, np.c_[points[:, :2], places["z"]]
    has_offsets = any(line.text.strip() == OFFSETS_COMMENT for line in source.lines[start:])
    if not has_offsets and y_is_elevation(source, points[:n_electrodes]):
        points[:] = points[:, [0, 2, 1]]

    valid = columns.pop("valid", np.ones(count)) != 0
    if not valid.any():
        source.doubt("Every reading is marked as not valid; the marks were ignored.")
    elif not valid.all():
        source.doubt(
            f"Left out the readings marked as not valid, on line {listing(numbers[~valid])}."
        )
        columns, numbers = {name: column[valid] for name, column in columns.items()}, numbers[valid]
    abmn = np.column_stack([columns.get(name, np.zeros(len(numbers))) for name in "abmn"])
    is_bad = ((abmn < 0) | (abmn > n_electrodes) | (abmn % 1 != 0)).any(axis=1)
    if is_bad.any():
        message = f"electrode numbers must be whole, from 0 (remote) to {n_electrodes}."
        raise source.error(message, numbers[np.argmax(is_bad)])
    # A remote A or M changes places with its partner, which turns the sign of the resistance.
    sign = np.ones(len(abmn))
    for first in (0, 2):
        turned = abmn[:, first] == 0
        abmn[turned, first : first + 2] = abmn[turned, first : first + 2][:, ::-1]
        sign[turned] *= -1
    positions = np.vstack([np.full(3, np.nan), points])[abmn.astype(int)]

    # pyGIMLi saves columns that it has no values for as zeros.
    columns = {name: column for name, column in columns.items() if np.nan_to_num(column).any()}
    windows = _windows(columns, units, len(abmn))
    if unread := set(columns) - {*"abmnruik", "rhoa", "err", "ip", "iperr", "stackerr"}:
        source.note(f"Did not read the columns {listing(sorted(unread))}.")
    values, factor, under_zero = _values(source, columns, sign, positions, under_zero)
    errors = columns.get("err")
    is_stacking = errors is None and "stackerr" in columns
    if is_stacking:
        errors = columns["stackerr"] * np.abs(values)
    elif errors is not None and units["err"].lower() != "ohm":
        if np.median(errors) >= 1 and not units["err"]:
            source.doubt(
                "err was read as a fraction, over 100 %; if it is per cent, name it err/%."
            )
        errors = errors * np.abs(values)
    elif errors is not None and "r" not in columns and "rhoa" in columns:
        errors = errors * np.abs(factor)
    stated = [text.removeprefix(UNIT_COMMENT) for text in comments if text.startswith(UNIT_COMMENT)]
    titles = [
        text.lstrip("# ").rstrip(" \t,;") for text in comments if not text.startswith(UNIT_COMMENT)
    ]
    track = _comment_rows(source, MAP_COMMENT, 3)
    if track is not None and (len(track) < 2 or (np.diff(track[:, 0]) <= 0).any()):
        raise source.error(f"the lines {quote(MAP_COMMENT)} must be two or more, by increasing x.")
    return FileReadings(
        source,
        "BERT",
        numbers,
        positions,
        values,
        errors,
        is_apparent="rhoa" in columns and "r" not in columns,
        factor=factor,
        factor_is_stated="k" in columns or "rhoa" in columns,
        ip=columns.get("ip"),
        ip_errors=columns.get("iperr") if "ip" in columns else None,
        ip_unit=ip_unit_name(units.get("ip") or "".join(stated[:1])) if "ip" in columns else "",
        ip_windows=windows if "ip" in columns else None,
        ip_window_times=_comment_rows(source, WINDOWS_COMMENT, 2) if "ip" in columns else None,
        errors_are_stacking=is_stacking,
        ground=surface,
        under_zero=under_zero,
        means_images="rhoa" in columns and not {"r", "k"} & set(columns),
        track=track,
        water=_water(source),
        is_placed=True,
        y_is_offset=has_offsets,
        origin=points[0, :2],
        title=one_line("".join(titles[:1])),
    )


def _water(source: Source) -> Water | None:
    """From our own comment: the level, the resistivity and the two ends."""
    if (rows := _comment_rows(source, WATER_COMMENT, 4)) is None:
        return None
    level, resistivity, left, right = rows[0]
    if not (resistivity > 0 and left < right):
        raise source.error(f"{quote(WATER_COMMENT)} needs a level, a resistivity and two ends.")
    return Water(level, resistivity, x_range=(left, right))


def _windows(columns: dict[str, NDArray], units: dict[str, str], count: int) -> Array | None:
    """Take out the decay in ip1, ip2 and so on."""
    names = [name for name in units if re.fullmatch(r"ip\d+", name)]
    windows = np.array([columns.pop(name, np.zeros(count)) for name in names]).T
    return measured_decays(windows) if windows.any() else None


def _values(
    source: Source, columns: dict[str, NDArray], sign: NDArray, positions: NDArray, under_zero: bool
) -> tuple[NDArray, NDArray, bool]:
    """Resistances, or else apparent resistivities; the factors; whether a surface is at z = 0."""
    if "r" not in columns and "u" in columns and "i" in columns:
        columns["r"] = columns["u"] / np.where(columns["i"] == 0, np.nan, columns["i"])
    if "r" not in columns and "rhoa" not in columns:
        raise source.error("there are no values: the data need rhoa, r, or u and i.")
    stated = columns.get("k")
    if "r" in columns and "rhoa" in columns:
        ratio = np.divide(columns["rhoa"], columns["r"], out=0 * sign, where=columns["r"] != 0)
        if stated is not None and not np.allclose(
            ratio, stated * (ratio != 0), rtol=0.02, equal_nan=True
        ):
            source.doubt("rhoa is not k times r for every reading; r was read.")
        stated = ratio if stated is None else stated
    under_zero |= stated is not None and has_buried_factors(positions, np.nan_to_num(stated))
    analytic = assumed_factor(positions, under_zero=under_zero)
    if stated is None:
        factor = analytic
        is_hilly = np.nanmax(positions[:, :, 2]) > np.nanmin(positions[:, :, 2])
        if "r" not in columns and is_hilly and not (under_zero or lies_in_holes(positions)):
            source.doubt(
                "The file has topography and apparent resistivities, but no factors k; they were "
                "taken as those of a half-space, by straight distances."
            )
    else:
        stated = np.nan_to_num(stated)
        # Instruments often drop the sign of k, and with it that of r.
        factor = np.where(stated == 0, analytic, np.abs(stated) * np.sign(analytic))
        sign = np.where(stated == 0, sign, np.sign(stated) * np.sign(analytic))
        sign = sign if "rhoa" in columns or (stated < 0).any() else np.ones(len(sign))
    return columns["r"] * sign if "r" in columns else columns["rhoa"], factor, under_zero


BERT = Format(_has_header, _read)
BERT_WITHOUT_HEADER = Format(_has_two_counts, _read)
