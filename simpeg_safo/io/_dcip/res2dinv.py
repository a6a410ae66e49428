"""RES2DINV data files: the index-based arrays 1 to 7, and the general array."""

import numpy as np
from numpy.typing import NDArray

from ...resistivity import Profile
from ...resistivity._internal import half_space_factor
from .._parsing.formats import Format
from .._parsing.source import Source, quote
from .._parsing.text import Cursor, format_row, one_line, to_number
from .readings import (
    HEAD,
    MAX_READINGS,
    FileReadings,
    first_numbers,
    ip_unit_name,
    level_distances,
    sort_ground,
)

_ARRAYS = {
    1: "Wenner",
    2: "pole-pole",
    3: "dipole-dipole",
    4: "Wenner beta",
    5: "Wenner gamma",
    6: "pole-dipole",
    7: "Wenner-Schlumberger",
    11: "general array",
}
_UNSUPPORTED = {
    8: "equatorial dipole-dipole arrays",
    10: "offset pole-dipole arrays",
    12: "cross-borehole surveys",
    13: "cross-borehole surveys",
    15: "index-based gradient arrays",
}
_WITH_N = (3, 6, 7)


def _open(source: Source, n_lines: int | None = None) -> tuple[Cursor, str]:
    """A cursor on the electrode spacing, and the title, which may be blank or a number."""
    first = source.lines[0]
    has_title = first.number == 1 or to_number(first.text.strip(' \t,;"').replace(",", ".")) is None
    body = source.lines[has_title:n_lines]
    if 2 * sum(";" in line.text.lstrip()[1:] for line in body) < len(body):
        body = [line for line in body if not line.text.lstrip().startswith(";")]
    cursor = Cursor(source, body)
    while cursor.remaining and cursor.position < 20 and not cursor.peek():
        cursor.take("a title")
    return cursor, " ".join(first.text.rstrip(" \t,;").split()) if has_title else ""


def _begins(cursor: Cursor) -> bool:
    """Whether a spacing and an array code come next."""
    return len(cursor.peek()) == len(cursor.peek(1)) == 1


def _read_untitled(source: Source) -> FileReadings:
    source.note("The file has no title line.")
    return _read(first_numbers(source), "")


def _read(cursor: Cursor, title: str) -> FileReadings:
    """The readings that follow the title."""
    source = cursor.source
    spacing = cursor.number("the electrode spacing")
    if spacing <= 0:
        raise cursor.unexpected("a positive electrode spacing")
    code = cursor.number("the array code")
    if code not in _ARRAYS:
        what = _UNSUPPORTED.get(int(code), "this array and RES3DINV files")
        raise source.error(
            f"RES2DINV array code {code:g}: {what} are not supported.", cursor.last_line
        )
    remote_b, remote_n, is_exact = None, None, False
    is_apparent = True
    if code == 11:
        cursor.count("the general array's sub-type", 100, least=0)
        if not cursor.peek():
            cursor.take("the type of measurement")
            is_apparent = cursor.choice("the type of measurement", (0, 1)) == 0
    if "remote" in cursor.peek_text():
        remote_b, remote_n, is_exact = _remotes(cursor)
    count = cursor.count("the number of data", MAX_READINGS)
    x_flag = cursor.choice("the type of x location", (0, 1, 2) if code == 11 else (0, 1))
    ip_unit = _ip_header(cursor)
    has_errors = "error" in cursor.peek_text()
    if has_errors:
        cursor.take("the error header")
        if not cursor.peek():
            cursor.take("the type of error estimate")
        cursor.choice("the type of error estimate", (0,))
    n_values = 1 + (ip_unit is not None) + has_errors
    widths = (3, 4) if n_values == 3 else (n_values,)
    if code == 11:
        positions, columns = _general_rows(cursor, count, widths)
    else:
        n_lead = 3 if code in _WITH_N else 2
        rows = cursor.block(count, "reading", [n_lead + width for width in widths])
        positions = _index_positions(cursor, int(code), rows[:, :n_lead], x_flag == 1, spacing)
        columns = rows[:, n_lead:]
    along_ground = code != 11 or x_flag == 2
    measured = positions * [1, 0] if along_ground else positions
    errors, ip, ip_errors = _sort_columns(source, columns, has_errors)
    readings = FileReadings(
        source,
        f"RES2DINV {_ARRAYS[int(code)]}",
        cursor.line_numbers(count),
        positions,
        columns[:, 0],
        errors,
        is_apparent=is_apparent,
        factor=half_space_factor(measured, *((remote_b, remote_n) if is_exact else ())),
        ip=ip,
        ip_errors=ip_errors,
        ip_unit=ip_unit or "",
        along_ground=along_ground,
        remote_b=remote_b,
        remote_n=remote_n,
        title=title,
    )
    readings.ground = _topography(cursor, positions[:, :, 0], count)
    _tail(cursor)
    return readings


def _remotes(cursor: Cursor) -> tuple[NDArray | None, NDArray | None, bool]:
    cursor.take("the remote electrodes")
    found: dict[str, NDArray] = {}
    while not cursor.peek() and len(cursor.peek(1)) > 1 and len(found) < 2:
        is_potential = "p2" in cursor.peek_text() or "b" in found
        cursor.take("a label")
        found["n" if is_potential else "b"] = np.array(cursor.row("a remote electrode", (3,)))
    statement = cursor.peek_text()
    cursor.take("the kind of geometric factor")
    if not found or "factor" not in statement:
        raise cursor.unexpected("remote electrodes, and then 'Exact Geometric factor used'")
    is_exact = "exact" in statement.split()
    cursor.source.note(
        "The file's geometric factors "
        + ("include" if is_exact else "leave out")
        + " its stated remote electrodes."
    )
    return found.get("b"), found.get("n"), is_exact


def _ip_header(cursor: Cursor) -> str | None:
    """The unit of IP, or None without IP."""
    flag = cursor.number("the IP flag")
    if flag == 0:
        return None
    if flag != 1:
        raise cursor.source.error(
            f"the IP flag is {flag:g}, not 0 or 1; IP in several time windows is not supported.",
            cursor.last_line,
        )
    if cursor.peek():
        cursor.take("the name of the IP quantity")
        raise cursor.unexpected("the name of the IP quantity, such as Chargeability")
    quantity = cursor.take("the IP quantity").text.lower()
    unit = ""
    if not cursor.peek():
        unit = cursor.take("the IP unit").text.strip(' \t,;"')
    if len(cursor.peek()) > 3:
        raise cursor.source.error(
            "expected the IP timing; IP in several time windows is not supported.",
            cursor.take("the IP timing").number,
        )
    cursor.take("the IP timing")
    if "metal" in quantity:
        raise cursor.source.error("IP as metal factor is not supported.", cursor.last_line)
    return "PFE" if "frequency" in quantity or "pfe" in quantity else ip_unit_name(unit)


def _sort_columns(source: Source, columns: NDArray, has_errors: bool) -> tuple:
    """Errors, IP and IP errors, from the columns that start with the DC value."""
    width = columns.shape[1]
    if width <= 2:
        extra = columns[:, 1] if width == 2 else None
        return (extra, None, None) if has_errors else (None, extra, None)
    # Programs disagree on the order. Only IP can be negative.
    error, ip = (1, 2) if width == 4 else (2, 1)
    if (columns[:, error] < 0).any() and (columns[:, ip] >= 0).all():
        error, ip = ip, error
    order = "value, error, IP" if error == 1 else "value, IP, error"
    report = source.note if width == 4 or (columns[:, ip] < 0).any() else source.doubt
    report(f"The last columns were read as {order}{', IP error' * (width == 4)}.")
    return columns[:, error], columns[:, ip], columns[:, 3] if width == 4 else None


def _general_rows(cursor: Cursor, count: int, widths: tuple[int, ...]) -> tuple[NDArray, NDArray]:
    slots = {4: [0, 1, 2, 3], 3: [0, 2, 3], 2: [0, 2]}
    positions, values = np.full((count, 4, 2), np.nan), []
    for index in range(count):
        what = f"reading {index + 1} of {count}"
        row = cursor.row(what)
        if not row or row[0] not in slots:
            raise cursor.unexpected(f"{what}, starting with 2, 3 or 4 electrodes")
        end = 1 + 2 * int(row[0])
        if len(row) - end not in widths:
            raise cursor.unexpected(f"{end + widths[0]} numbers for {what}")
        widths = (len(row) - end,)
        positions[index, slots[int(row[0])]] = np.reshape(row[1:end], (-1, 2))
        values.append(row[end:])
    return positions, np.array(values)


def _index_positions(
    cursor: Cursor, code: int, rows: NDArray, from_middle: bool, spacing: float
) -> NDArray[np.float64]:
    x, a = rows[:, 0], rows[:, 1]
    signed_n = rows[:, 2] if code in _WITH_N else np.ones(len(x))
    is_bad = (a <= 0) | (signed_n == 0) | ((signed_n < 0) & (code != 6))
    if is_bad.any():
        line = cursor.line_numbers(len(x))[int(np.argmax(is_bad))]
        raise cursor.source.error("the spacing a and the factor n must be positive.", line)
    # Thirds and the like are written with few digits.
    steps = np.abs(signed_n) * a / spacing
    is_rounded = (np.abs(steps - steps.round()) < 0.05) & (steps > 0.5) & (signed_n % 0.5 != 0)
    n = np.where(is_rounded, steps.round() * spacing / a, np.abs(signed_n))
    offsets = {
        1: (0, 3, 1, 2),
        2: (0, np.nan, 1, np.nan),
        3: (1, 0, n + 1, n + 2),
        4: (1, 0, 2, 3),
        5: (0, 2, 1, 3),
        6: (0, np.nan, n, n + 1),
        7: (0, 2 * n + 1, n, n + 1),
    }[code]
    along = np.column_stack([offset * a for offset in offsets])
    length = np.nanmax(along, axis=1)
    along = np.where(signed_n[:, None] < 0, length[:, None] - along, along)
    if from_middle:
        x = x - (length / 2 if code != 6 else _pole_dipole_middle(cursor.source, x, along, spacing))
    along += x[:, None]
    # Mid-points, too, are rounded: put electrodes that are nearly on the line's grid onto it.
    start = np.nanmin(along)
    unit = max(min(spacing, a.min(), (n * a).min()), 1e-6)
    grid = np.round((along - start) / unit) * unit
    if np.nanmax(np.abs(along - start - grid)) < 0.05 * unit:
        along = grid + np.round(np.nanmedian(along - grid), 9)
    return np.stack([along, along - along], axis=2)


def _pole_dipole_middle(source: Source, x: NDArray, along: NDArray, spacing: float) -> NDArray:
    """Programs disagree on this array's mid-point: take the one that fits the line's grid."""
    a, _, m, n = along.T
    middles = {
        "half-way between A and N": (a + n) / 2,
        "half-way between A and M": (a + m) / 2,
        "M": m,
    }
    for is_absolute in (True, False):
        fitting = {}
        for name, middle in middles.items():
            steps = (x - middle - (0 if is_absolute else x[0] - middle[0])) / spacing
            if np.abs(steps - steps.round()).max() < 0.05:
                fitting[name] = middle
        if len(fitting) == 1:
            name, middle = fitting.popitem()
            source.note(f"x was read as the position {name}, which fits the electrode spacing.")
            return middle
    raise source.error(
        "the mid-point of this pole-dipole array is ambiguous (it may be M, or half-way from A to "
        "M or to N). Export the file with x at the first electrode, or as a general array."
    )


def _topography(cursor: Cursor, x: NDArray, count: int) -> NDArray[np.float64] | None:
    source = cursor.source
    if "topo" in cursor.peek_text():
        cursor.take("the topography")
    elif not cursor.remaining:
        source.note("The file ends with its last reading, without the flag for topography.")
        return None
    elif (
        not cursor.peek()
        and len(cursor.peek(1)) != 1
        and not any(map(str.isdigit, cursor.peek_text()))
    ):
        return None
    if len(cursor.peek()) > 1 and not any(cursor.peek()) and len(cursor.peek()) < 9:
        return None
    flag = cursor.choice(f"the topography flag after the {count} declared readings", (0, 1, 2))
    if flag == 0:
        return None
    n_points = cursor.count("the number of points of topography", MAX_READINGS, least=2)
    points = cursor.block(n_points, "point of topography", (2,))
    first, last = float(np.nanmin(x)), float(np.nanmax(x))
    index = cursor.count("the number of the point at the first electrode", n_points, least=0)
    shift = first - points[index - 1, 0] if index else 0.0
    points = sort_ground(source, points)
    if abs(shift) > 1e-3 * (last - first):
        message = (
            f"The point of topography marked as the first electrode is at {first - shift:.10g}"
        )

        def covered(offset: float) -> float:
            return min(points[-1, 0] + offset, last) - max(points[0, 0] + offset, first)

        if covered(shift) > covered(0):
            points[:, 0] += shift
            source.note(f"{message}; the topography was moved to put it at {first:.10g}.")
        else:
            source.doubt(f"{message}, not {first:.10g}; the topography was left where it is.")
    return level_distances(source, points, first) if flag == 2 else points


def _tail(cursor: Cursor) -> None:
    """Report whatever follows that is not a zero."""
    source, n_flags = cursor.source, 0
    while cursor.remaining:
        values, text = cursor.peek(), cursor.peek_text()
        line = cursor.take("a flag")
        if values and not any(values):
            n_flags += len(values)
            continue
        if "water" in text or (n_flags == 1 and len(values) == 1 and len(cursor.peek()) == 1):
            raise source.error("surveys with a water layer are not supported.", line.number)
        rest = f"line {line.number} ({quote(line.text)}) and what follows"
        if n_flags == 0 and len(values) == 1:
            source.doubt(f"Fixed regions are not read from this file: ignored {rest}.")
        elif values:
            source.doubt(f"Found a flag that is not understood: ignored {rest}.")
        else:
            source.note(f"Ignored {rest}.")
        return


def res2dinv_lines(profile: Profile) -> list[str]:
    """A profile as a general array of resistances, at horizontal x."""
    spacing = np.diff(profile.electrodes[:, 0]).min()
    lines = [one_line(profile.title).strip(' ,;"`') or "Profile", f"{spacing:.6g}", "11", "0"]
    lines += [
        "Type of measurement (0=app. resistivity,1=resistance)",
        "1",
        str(profile.n_data),
        "1",
    ]
    columns, errors = [profile.resistance], [profile.standard_deviation]
    if profile.ip is None:
        lines.append("0")
    else:
        names = {"mrad": "Phase Angle", "PFE": "Percent Frequency Effect"}
        unit = one_line(profile.ip_unit)
        lines += ["1", names.get(unit, "Chargeability"), "%" if unit == "PFE" else unit, "0.0,0.0"]
        columns.append(profile.ip)
        errors.append(profile.ip_standard_deviation)
    if any(error is not None for error in errors):
        lines += [
            "Error estimate for data present",
            "Type of error estimate (0=same unit as data)",
            "0",
        ]
        columns = [
            column
            for values, error in zip(columns, errors, strict=True)
            for column in (values, np.zeros(profile.n_data) if error is None else error)
        ]
    positions, values, ground = profile.positions, np.column_stack(columns), profile.topography
    # The format has no row with B but without N; by reciprocity the pairs may change places.
    lone_m = (profile.abmn[:, 3] < 0) & (profile.abmn[:, 1] >= 0)
    positions[lone_m] = positions[lone_m][:, [2, 3, 0, 1]]
    if ground is not None:
        ground = np.vstack([profile.electrodes, ground])
        ground = ground[np.unique(ground[:, 0].round(9), return_index=True)[1]]
        positions[:, :, 1] *= 0
    for points, row in zip(positions, values, strict=True):
        points = points[~np.isnan(points[:, 0])]
        lines.append(f"{len(points)} {format_row([*points.ravel(), *row])}")
    if ground is None:
        return [*lines, "0", "0", "0", "0"]
    first = 1 + np.argmin(np.abs(ground[:, 0] - np.nanmin(positions[:, :, 0])))
    lines += ["Topography in separate list", "1", str(len(ground)), *map(format_row, ground)]
    return [*lines, str(first), "0", "0", "0", "0"]


RES2DINV = Format(lambda source: _begins(_open(source, HEAD)[0]), lambda s: _read(*_open(s)))
RES2DINV_WITHOUT_TITLE = Format(lambda source: _begins(first_numbers(source, HEAD)), _read_untitled)
