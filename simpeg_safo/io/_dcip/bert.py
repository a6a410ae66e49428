"""The unified data format of BERT and pyGIMLi."""

import re

import numpy as np
from numpy.typing import NDArray

from ...resistivity import Profile
from ...resistivity._internal import half_space_factor
from .._parsing.formats import Format
from .._parsing.names import LENGTH_UNITS, plain
from .._parsing.source import Line, Source, listing, quote
from .._parsing.text import Cursor, format_row, one_line
from .readings import (
    HEAD,
    MAX_ELECTRODES,
    MAX_READINGS,
    FileReadings,
    first_numbers,
    ip_unit_name,
    sort_ground,
)

_SYNONYMS = {
    "c1": "a",
    "c2": "b",
    "p1": "m",
    "p2": "n",
    "v": "u",
    "h": "z",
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
_UNIT_COMMENT = "# IP unit: "


def _header(line: Line) -> list[tuple[str, str]]:
    """The names and units in a comment."""
    text = line.text.strip(' \t"')
    if not text.startswith("#"):
        return []
    text = re.sub(r"\s*[(\[]([^()\[\]]*)[)\]]", r"/\1", text[1:].split("#")[0])
    words = [word.partition("/") for word in re.sub('[,;"]', " ", text).split()]
    return [(_SYNONYMS.get(name.lower(), name.lower()), unit) for name, _, unit in words]


def _names_data(names: set[str]) -> bool:
    return names >= {"a", "m"} and len(names & set("abmn")) >= 3 and len(names) > 3


def _names_positions(names: set[str]) -> bool:
    return "x" in names and names <= set("xyz")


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
    rows = cursor.block(count, what, (len(header),) if header else (5, 6) if is_data else (2, 3))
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


def _on_section(source: Source, columns: dict[str, NDArray]) -> NDArray[np.float64]:
    """x and elevation, from x with y, z or both."""
    x = columns["x"]
    if "z" not in columns or "y" not in columns:
        return np.c_[x, columns.get("z", columns.get("y", x - x))]
    y, z = columns["y"], columns["z"]
    if np.ptp(y) == 0:
        return np.c_[x, z]
    plan = np.c_[x - x[0], y - y[0]]
    direction = plan[np.argmax(np.hypot(*plan.T))]
    length = np.hypot(*direction)
    along, across = plan @ direction / length, plan @ [-direction[1], direction[0]] / length
    is_straight = np.ptp(across) <= 0.02 * length
    is_sloping = len(np.unique(x)) == len(x) and np.ptp(y) < np.ptp(x) and np.abs(y).max() < 9000
    if not z.any() and is_sloping:
        source.doubt("z is zero and y is not: y was taken as the elevation, as in 2D pyGIMLi.")
        return np.c_[x, y]
    if not is_straight:
        raise source.error(
            "the electrodes are not on a straight line; 3D surveys are not supported."
        )
    source.note(
        "x is the distance from the first electrode along the line, which the electrodes follow "
        f"to within {np.abs(across).max():.2g} m."
    )
    return np.c_[along, z]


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
    points = _on_section(source, places)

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
    positions = np.vstack([[np.nan, np.nan], points])[abmn.astype(int)]

    # pyGIMLi saves columns that it has no values for as zeros.
    columns = {name: column for name, column in columns.items() if column.any()}
    if unread := set(columns) - {*"abmnruik", "rhoa", "err", "ip", "iperr"}:
        source.note(f"Did not read the columns {listing(sorted(unread))}.")
    values, factor = _values(source, columns, sign, positions, numbers)
    errors = columns.get("err")
    if errors is not None and units["err"].lower() != "ohm":
        if np.median(errors) >= 1 and not units["err"]:
            source.doubt(
                "err was read as a fraction, over 100 %; if it is per cent, name it err/%."
            )
        errors = errors * np.abs(values)
    elif errors is not None and "r" not in columns and "rhoa" in columns:
        errors = errors * np.abs(factor)
    stated = [
        text.removeprefix(_UNIT_COMMENT) for text in comments if text.startswith(_UNIT_COMMENT)
    ]
    titles = [
        text.lstrip("# ").rstrip(" \t,;") for text in comments if not text.startswith(_UNIT_COMMENT)
    ]
    return FileReadings(
        source,
        "BERT",
        numbers.tolist(),
        positions,
        values,
        errors,
        is_apparent="rhoa" in columns and "r" not in columns,
        factor=factor,
        factor_is_stated="k" in columns or "rhoa" in columns,
        ip=columns.get("ip"),
        ip_errors=columns.get("iperr") if "ip" in columns else None,
        ip_unit=ip_unit_name(units.get("ip") or "".join(stated[:1])) if "ip" in columns else "",
        ground=sort_ground(source, points[n_electrodes:]) if n_points > 1 else None,
        title=one_line("".join(titles[:1])),
    )


def _values(
    source: Source, columns: dict[str, NDArray], sign: NDArray, positions: NDArray, numbers: NDArray
) -> tuple[NDArray, NDArray]:
    """Resistances if there are any, else apparent resistivities; and the factors."""
    if "r" not in columns and "u" in columns and "i" in columns:
        if not columns["i"].all():
            raise source.error("the current is zero.", numbers[np.argmin(columns["i"] != 0)])
        columns["r"] = columns["u"] / columns["i"]
    if "r" not in columns and "rhoa" not in columns:
        raise source.error("there are no values: the data need rhoa, r, or u and i.")
    analytic = half_space_factor(positions)
    stated = columns.get("k")
    if "r" in columns and "rhoa" in columns:
        ratio = np.divide(columns["rhoa"], columns["r"], out=0 * sign, where=columns["r"] != 0)
        if stated is not None and not np.allclose(ratio, stated * (ratio != 0), rtol=0.02):
            source.doubt("rhoa is not k times r for every reading; r was read.")
        stated = ratio if stated is None else stated
    if stated is None:
        factor = analytic
        if "r" not in columns and np.nanmax(positions[:, :, 1]) > np.nanmin(positions[:, :, 1]):
            source.doubt(
                "The file has topography and apparent resistivities, but no factors k; they were "
                "taken as those of a half-space, by straight distances."
            )
    else:
        # Instruments often drop the sign of k, and with it that of r.
        factor = np.where(stated == 0, analytic, np.abs(stated) * np.sign(analytic))
        sign = np.where(stated == 0, sign, np.sign(stated) * np.sign(analytic))
        sign = sign if "rhoa" in columns or (stated < 0).any() else np.ones(len(sign))
    return columns["r"] * sign if "r" in columns else columns["rhoa"], factor


def bert_lines(profile: Profile) -> list[str]:
    """A profile with its resistances, and with factors if its source stated them."""
    title = one_line(profile.title)
    lines = [f"## {title}"] if title else []  # with one #, it could pass for the unit of IP
    factor = np.where(np.isfinite(profile.geometric_factor), profile.geometric_factor, 0)
    resistance = profile.resistance
    columns = {"r": resistance}
    if profile.factor_is_stated:
        columns |= {"k": factor, "rhoa": resistance * factor}
    if profile.standard_deviation is not None:
        size = np.where(resistance == 0, np.inf, np.abs(resistance))
        columns["err"] = profile.standard_deviation / size
    if profile.ip is not None:
        columns["ip"] = profile.ip
        lines += [_UNIT_COMMENT + one_line(profile.ip_unit)] if profile.ip_unit else []
    if profile.ip_standard_deviation is not None:
        columns["iperr"] = profile.ip_standard_deviation
    lines += [str(len(profile.electrodes)), "# x z", *map(format_row, profile.electrodes)]
    lines += [str(profile.n_data), "# a b m n " + " ".join(columns)]
    for numbers, row in zip(profile.abmn + 1, np.column_stack(list(columns.values())), strict=True):
        lines.append(f"{' '.join(map(str, numbers))} {format_row(row)}")
    if profile.topography is None:
        return [*lines, "0"]
    return [*lines, str(len(profile.topography)), "# x z", *map(format_row, profile.topography)]


BERT = Format(_has_header, _read)
BERT_WITHOUT_HEADER = Format(_has_two_counts, _read)
