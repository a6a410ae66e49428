"""RES2DINV data files: the index-based arrays 1 to 10, the general array, and boreholes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...._typing import Array
from ....resistivity._internal import half_space_factor
from ..._parsing.formats import Format
from ..._parsing.source import Source
from ..._parsing.text import Cursor, to_number
from ..electrodes import is_mark
from ..ip import mean_chargeability, window_times
from ..placing.holes import assumed_factor, lies_in_holes
from ..readings import (
    HEAD,
    MAX_ELECTRODES,
    MAX_READINGS,
    FileReadings,
    first_numbers,
    ip_unit_name,
    reading_row,
    reading_rows,
)
from .res2dinv_sequence import read_sequence
from .res2dinv_tail import read_topography, read_track, walk_flags

_ARRAYS = {
    1: "Wenner",
    2: "pole-pole",
    3: "dipole-dipole",
    4: "Wenner beta",
    5: "Wenner gamma",
    6: "pole-dipole",
    7: "Wenner-Schlumberger",
    8: "equatorial dipole-dipole",
    10: "offset pole-dipole",
    11: "general array",
    12: "cross-borehole",
    13: "cross-borehole",
    15: "gradient array",
}
_WITH_N = (3, 6, 7, 10)
_GENERAL, _OFF_LINE, _BOREHOLES = (11, 15), (8, 10), (12, 13)
_LONGEST_IP = 20.0  # s; larger times are milliseconds


class IPHeader(NamedTuple):
    unit: str
    times: Array | None
    n_windows: int
    """Zero where a row has one IP value."""


def open_res2dinv(source: Source, n_lines: int | None = None) -> tuple[Cursor, str]:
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


def begins_with_two_numbers(cursor: Cursor) -> bool:
    """Whether a spacing and an array code come next. Words may follow each, but no row of data."""
    lines = cursor.lines[cursor.position :][:2]
    words = [word for line in lines for word in cursor.words(line)]
    n_numbers = sum(to_number(word) is not None for word in words)
    is_data = n_numbers >= 8 and 2 * n_numbers > len(words)
    return len(cursor.peek()) == len(cursor.peek(1)) == 1 and not is_data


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
        message = f"RES2DINV array code {code:g}: arrays of this code are not supported."
        raise source.error(message, cursor.last_line)
    remote_b, remote_n, is_exact = None, None, False
    is_general, in_holes, is_apparent = code in _GENERAL, code in _BOREHOLES, code != 13
    is_horizontal, offset = False, 0.0
    if code in _OFF_LINE:
        offset = cursor.number(what := "the length of the dipoles" if code == 8 else "the offset")
        if offset <= 0 and (offset < 0 or code == 8):
            raise cursor.unexpected(f"a positive number for {what}")
    if is_general:
        cursor.count("the general array's sub-type", 100, least=0)
        if not cursor.peek():
            cursor.take("the type of measurement")
            is_apparent = cursor.choice("the type of measurement", (0, 1)) == 0
        if "geometric" in cursor.peek_text():
            cursor.take("the type of geometric factor")
            is_horizontal = cursor.choice("the type of geometric factor", (0, 1)) == 0
    if "remote" in cursor.peek_text():
        remote_b, remote_n, is_exact = _remotes(cursor)
    count = cursor.count("the number of data", MAX_READINGS)
    x_flag = cursor.choice(
        "the type of x location", (0, 1, 2) if is_general or in_holes else (0, 1)
    )
    ip_header = _ip_header(cursor)
    sequence = read_sequence(cursor)
    error_type = error_header(cursor)
    sequence = sequence or read_sequence(cursor)
    if sequence and (error_type is not None or (ip_header and ip_header.n_windows)):
        raise source.error(
            "the order of errors or IP windows among time sections is not known. Put each survey "
            "in its own file."
        )
    n_ip = 0 if ip_header is None else max(1, ip_header.n_windows)
    n_values = 1 + n_ip + (error_type is not None)
    widths: tuple[int, ...] = (
        (n_values,) if not n_ip or error_type is None else (n_values, n_values + n_ip)
    )
    if sequence:
        widths = (n_values * sequence.count,)
    if in_holes:
        _skip_electrode_lists(cursor)
    if is_general or in_holes:
        positions, columns = general_rows(cursor, count, widths)
    else:
        n_lead = 3 if code in _WITH_N else 2
        rows = reading_rows(cursor, count, [n_lead + width for width in widths], n_lead)
        positions = _index_positions(cursor, int(code), rows[:, :n_lead], x_flag == 1, spacing)
        columns = rows[:, n_lead:]
    columns = sequence.own_columns(columns) if sequence else columns
    lines = np.array(cursor.line_numbers(count))
    positions = np.insert(positions, 1, 0.0, axis=2)
    if code in _OFF_LINE:
        positions[:, [1, 3] if code == 8 else [0], 1] = offset
    if in_holes and np.nanmin(positions[:, :, 2]) >= 0:
        positions[:, :, 2] *= -1  # it is a depth
    remotes = (remote_b, remote_n) if is_exact else ()
    if in_holes or lies_in_holes(np.where(is_mark(positions[..., :1]), np.nan, positions)):
        along_ground, factor = False, assumed_factor(positions, *remotes, under_zero=in_holes)
    else:
        along_ground = not is_general or x_flag == 2
        measured = positions * [1, 1, 0] if along_ground or is_horizontal else positions
        factor = half_space_factor(measured, *remotes)
    windows = None
    if ip_header and ip_header.n_windows and error_type is not None:
        source.doubt("The order of IP windows and errors is not known, so neither was read.")
        columns, ip_header, error_type = columns[:, :1], None, None
    elif ip_header and ip_header.n_windows:
        windows = columns[:, 1:]
        if ip_header.unit == "ms" and ip_header.times is not None:  # each window's integral
            windows = windows / np.diff(ip_header.times).ravel()
        elif ip_header.unit != "mV/V":
            raise source.error("IP time windows must be in mV/V, or in ms with their widths.")
        ip_header = ip_header._replace(unit="mV/V")
        columns = np.c_[columns[:, 0], mean_chargeability(source, windows, ip_header.times)]
    errors, ip, ip_errors = sort_columns(source, columns, error_type is not None)
    if error_type == 1:
        source.note("The errors are of type 1, and were read as fractions of their values.")
        errors = errors * np.abs(columns[:, 0])
    x = positions[:, :, 0]
    ground, track = read_topography(cursor, x[~is_mark(x)], count), read_track(cursor)
    water, means_images = walk_flags(cursor)
    return FileReadings(
        source,
        f"RES2DINV {_ARRAYS[int(code)]}",
        lines,
        positions,
        columns[:, 0],
        errors,
        is_apparent=is_apparent,
        factor=factor,
        ip=ip,
        ip_errors=ip_errors,
        ip_unit=ip_header.unit if ip_header else "",
        ip_windows=windows,
        ip_window_times=ip_header.times if ip_header else None,
        along_ground=along_ground,
        ground=ground,
        track=track,
        remote_b=remote_b,
        remote_n=remote_n,
        title=title,
        under_zero=in_holes,
        y_is_offset=True,
        water=water,
        means_images=means_images and is_apparent,
    )


def _skip_electrode_lists(cursor: Cursor) -> None:
    """Pass the electrodes of the surface and of each hole. The rows give their places again."""

    def count(what: str) -> int:
        if not cursor.peek():
            cursor.take(f"the label of {what}")
        return cursor.count(f"the number of {what}", MAX_ELECTRODES, least=0)

    cursor.block(count("surface electrodes"), "surface electrode", (2,))
    n_holes = 2 if cursor.peek_text().startswith("bore") else count("boreholes")
    for hole in range(1, n_holes + 1):
        cursor.block(count(f"electrodes in borehole {hole}"), f"borehole {hole}, electrode", (2,))
    if not cursor.peek():
        cursor.take("the label of the readings")


def error_header(cursor: Cursor) -> int | None:
    """The type of the errors, if there are any: 0 in the unit of the data, 1 as a fraction."""
    kind = None
    if "error" in cursor.peek_text():
        cursor.take("the error header")
        if not cursor.peek():
            cursor.take("the type of error estimate")
        kind = cursor.choice("the type of error estimate", (0, 1))
    return kind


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


def _ip_header(cursor: Cursor) -> IPHeader | None:
    flag = cursor.number("the IP flag")
    if flag == 0:
        return None
    if flag < 0 or flag % 1:
        raise cursor.unexpected("the IP flag (0, 1, or 11 for windows)")
    return ip_lines(cursor, flag)


def ip_lines(cursor: Cursor, flag: float = 1) -> IPHeader:
    """The quantity, the unit and the timing of IP."""
    if cursor.peek():
        cursor.take("the name of the IP quantity")
        raise cursor.unexpected("the name of the IP quantity, such as Chargeability")
    quantity = cursor.take("the IP quantity").text.lower()
    unit = ""
    if not cursor.peek():
        unit = cursor.take("the IP unit").text.strip(' \t,;"')
    timing = cursor.peek()
    cursor.take("the IP timing")
    if "metal" in quantity:
        raise cursor.source.error("IP as metal factor is not supported.", cursor.last_line)
    unit = "PFE" if "frequency" in quantity or "pfe" in quantity else ip_unit_name(unit)
    n_windows = 0
    if len(timing) > 3 or flag != 1:
        # The count, the delay and the widths; then the times for which the current is on and off.
        if len(timing) < 3 or timing[0] < 1 or len(timing) - timing[0] not in (2, 4):
            raise cursor.unexpected("the number of IP time windows, their delay and their widths")
        n_windows = int(timing[0])
        timing = timing[1 : 2 + n_windows]
    elif "charg" not in quantity or len(timing) != 2:
        return IPHeader(unit, None, 0)
    seconds = np.array(timing) / (1000 if sum(timing) > _LONGEST_IP else 1)
    return IPHeader(unit, window_times(cursor.source, seconds[0], seconds[1:]), n_windows)


def sort_columns(source: Source, columns: NDArray, has_errors: bool) -> tuple:
    """Errors, IP and IP errors, from the columns that start with the DC value."""
    width = columns.shape[1]
    if width <= 2:
        extra = columns[:, 1] if width == 2 else None
        return (extra, None, None) if has_errors else (None, extra, None)
    # Programs disagree on the order. Only IP can be negative.
    error, ip = (1, 2) if width == 4 else (2, 1)
    if (columns[:, error] < 0).any() and not (columns[:, ip] < 0).any():
        error, ip = ip, error
    order = "value, error, IP" if error == 1 else "value, IP, error"
    report = source.note if width == 4 or (columns[:, ip] < 0).any() else source.doubt
    report(f"The last columns were read as {order}{', IP error' * (width == 4)}.")
    return columns[:, error], columns[:, ip], columns[:, 3] if width == 4 else None


def general_rows(cursor: Cursor, count: int, widths: tuple[int, ...]) -> tuple[NDArray, NDArray]:
    """Two coordinates of A, B, M and N, and the values, of rows that count their electrodes."""
    slots = {4: [0, 1, 2, 3], 3: [0, 2, 3], 2: [0, 2]}
    positions, values = np.full((count, 4, 2), np.nan), []
    for index in range(count):
        what = f"reading {index + 1} of {count}"
        row = reading_row(cursor, what, (), 1)
        if not row or row[0] not in slots:
            raise cursor.unexpected(f"{what}, starting with 2, 3 or 4 electrodes")
        end = 1 + 2 * int(row[0])
        if len(row) - end not in widths:
            raise cursor.unexpected(f"{end + widths[0]} numbers for {what}")
        if np.isnan(row[:end]).any():
            raise cursor.unexpected(f"the positions of the electrodes of {what}")
        widths = (len(row) - end,)
        positions[index, slots[int(row[0])]] = np.reshape(row[1:end], (-1, 2))
        values.append(row[end:])
    return positions, np.array(values)


def _index_positions(
    cursor: Cursor, code: int, rows: NDArray, from_middle: bool, spacing: float
) -> NDArray[np.float64]:
    x, a = rows[:, 0], rows[:, 1]
    signed_n = rows[:, 2] if code in _WITH_N else np.ones(len(x))
    is_bad = (a <= 0) | (signed_n == 0) | ((signed_n < 0) & (code not in (6, 10)))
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
        8: (0, 0, 1, 1),
        10: (0, np.nan, n, n + 1),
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


RES2DINV = Format(
    lambda source: begins_with_two_numbers(open_res2dinv(source, HEAD)[0]),
    lambda s: _read(*open_res2dinv(s)),
)
RES2DINV_WITHOUT_TITLE = Format(
    lambda source: begins_with_two_numbers(first_numbers(source, HEAD)), _read_untitled
)
