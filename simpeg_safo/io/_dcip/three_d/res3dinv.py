"""RES3DINV data files: even and uneven grids, the conventional arrays and the general one."""

import re

import numpy as np

from ...._errors import InputError
from ...._typing import Array
from ....resistivity import Survey3D
from ..._parsing.formats import Format
from ..._parsing.source import Source, quote
from ..._parsing.text import Cursor, format_row
from ..programs.res2dinv import (
    begins_with_two_numbers,
    error_header,
    general_rows,
    ip_lines,
    open_res2dinv,
    sort_columns,
)
from ..programs.writers import res2dinv_columns, res2dinv_title
from ..readings import MAX_ELECTRODES, MAX_READINGS, FileReadings, reading_rows
from .ground import boreholes, elevations

_GENERAL = 11
# The name of each array, and which of A, B, M and N its rows give.
_FOUR = [0, 1, 2, 3]
_ARRAYS = {
    1: ("Wenner", _FOUR),
    2: ("pole-pole", [0, 2]),
    3: ("dipole-dipole", _FOUR),
    4: ("Wenner beta", _FOUR),
    5: ("Wenner gamma", _FOUR),
    6: ("pole-dipole", [0, 2, 3]),
    7: ("Wenner-Schlumberger", _FOUR),
    8: ("equatorial dipole-dipole", _FOUR),
    _GENERAL: ("general array", []),
}
_SPARSEST = 20  # nodes of a grid for each electrode, beyond which the electrodes lie on none


def _is_res3dinv(source: Source) -> bool:
    """Where RES2DINV has a spacing and a code, RES3DINV has two counts and two spacings."""
    cursor = open_res2dinv(source, 60)[0]
    rows = [cursor.peek(ahead) for ahead in range(6)]
    widths, values = list(map(len, rows)), [value for row in rows for value in row]
    if widths[:3] == [1, 1, 0] or widths[:2] == [2, 0]:
        cursor.position += widths.index(0)
        return bool(re.search("non-? ?uniform", cursor.peek_text()))
    return (
        ((widths == [1] * 6 and begins_with_two_numbers(cursor)) or widths[:4] == [2, 2, 1, 1])
        and not (values[0] % 1 or values[1] % 1)
        and min(values[:3]) > 0
        and values[4] in range(1, 16)
        and (values[4] == _GENERAL or (values[5] > 1 and len(cursor.peek(6)) != 1))
    )


def _numbers(cursor: Cursor, count: int, what: str) -> list[list[float]]:
    """Rows of any lengths that hold `count` numbers together."""
    rows, found = [], 0
    while found < count:
        rows.append(cursor.row(what))
        found += len(rows[-1])
    if found > count:
        raise cursor.unexpected(f"only {count} numbers for {what}")
    return rows


def _pair(cursor: Cursor, what: str) -> list[float]:
    """Two values, on one line or on two. Words may follow them."""
    if len(values := cursor.peek()) == 2:
        cursor.take(what)
        return values
    return [cursor.number(f"{what} in {axis}") for axis in "xy"]


def _grid(cursor: Cursor) -> tuple[list[Array], bool]:
    """x and y of the grid's lines, and whether they are even."""
    what = "the number of electrodes"
    counts = [cursor.as_count(count, what, MAX_ELECTRODES) for count in _pair(cursor, what)]
    if cursor.peek():
        steps = _pair(cursor, "the electrode spacing")
        return [step * np.arange(count) for step, count in zip(steps, counts, strict=True)], True
    cursor.take("the words Nonuniform grid")
    lines = []
    for axis, count in zip("xy", counts, strict=True):
        if not cursor.peek():
            cursor.take(f"the grid lines in {axis}")
        lines.append(np.concatenate(_numbers(cursor, count, f"the grid lines in {axis}")))
    return lines, False


def _read(source: Source) -> FileReadings:
    cursor, title = open_res2dinv(source)
    grid, is_even = _grid(cursor)
    code = cursor.number("the array code")
    if code not in _ARRAYS:
        raise source.error(f"RES3DINV array code {code:g} is not supported.", cursor.last_line)
    name, slots = _ARRAYS[int(code)]
    is_apparent = True
    if code == _GENERAL and cursor.remaining > 1 and not cursor.peek(1) and cursor.peek(2):
        cursor.count("the general array's sub-type", 100, least=0)
        cursor.take("the type of data")
        is_apparent = cursor.choice("the type of data", (0, 1)) == 0
    elif code == _GENERAL and cursor.peek() == [0]:
        cursor.take("the general array's sub-type")
    if re.search("remote|point electrode|borehole|water", cursor.peek_text()):
        line = cursor.take("a block")
        raise source.error(f"the block {quote(line.text)} is not supported in 3D.", line.number)
    count = cursor.count("the number of data", MAX_READINGS)
    has_ip = False
    if len(cursor.peek()) == len(cursor.peek(1)) == 1:  # some writers keep RES2DINV's two flags
        cursor.take("the type of x location")
        has_ip = cursor.choice("the IP flag", (0, 1)) == 1
    elif has_ip := bool(re.match(r"i\.?p\b", cursor.peek_text())):
        cursor.take("the words IP present")
    ip_header = ip_lines(cursor) if has_ip else None
    if ip_header and ip_header.n_windows:
        raise source.error("IP time windows are not supported in RES3DINV files.", cursor.last_line)
    error_type = error_header(cursor)
    n_values = 1 + has_ip + (error_type is not None)
    widths = (n_values, 4) if n_values == 3 else (n_values,)
    if code == _GENERAL:
        plan, columns = general_rows(cursor, count, widths)
    else:
        n_lead = 2 * len(slots)
        rows = reading_rows(cursor, count, [n_lead + width for width in widths], n_lead)
        plan, columns = np.full((count, 4, 2), np.nan), rows[:, n_lead:]
        plan[:, slots] = rows[:, :n_lead].reshape(count, -1, 2)
    errors, ip, ip_errors = sort_columns(source, columns, error_type is not None)
    readings = FileReadings(
        source,
        f"RES3DINV {name}",
        np.array(cursor.line_numbers(count)),
        np.dstack([plan, 0 * plan[:, :, 0]]),
        columns[:, 0],
        errors * np.abs(columns[:, 0]) if error_type == 1 else errors,
        is_apparent=is_apparent,
        ip=ip,
        ip_errors=ip_errors,
        ip_unit=ip_header.unit if ip_header else "",
        ip_window_times=ip_header.times if ip_header else None,
        title=title,
    )
    if "topo" in cursor.peek_text():
        if is_even:  # it need not start at zero
            firsts, lasts = np.nanmin(plan, axis=(0, 1)), np.nanmax(plan, axis=(0, 1))
            outside = (firsts < 0) | (lasts > np.array([line[-1] for line in grid]) + 1e-6)
            grid = [line + shift for line, shift in zip(grid, firsts * outside, strict=True)]
        _topography(cursor, readings, grid)
    _finish(cursor, count)
    return readings


def _topography(cursor: Cursor, readings: FileReadings, grid: list[Array]) -> None:
    source = cursor.source
    cursor.take("the word Topography")
    if not (flag := cursor.choice("the type of topography", (0, 1, 2))):
        return
    nodes = np.stack(np.meshgrid(*grid), axis=2)
    if cursor.peek():
        z = _on_grid(source, _numbers(cursor, nodes.size // 2, "the elevations of the grid"), grid)
        ground = np.dstack([nodes, z]).reshape(-1, 3)
    else:
        cursor.skip_titles()
        count = cursor.count("the number of points of topography", MAX_READINGS, least=3)
        ground = cursor.block(count, "point of topography", (3, 4))[:, -3:]
    if flag == 2:
        readings.to_resistances()
        z = elevations(ground, nodes.reshape(-1, 2))[0].reshape(nodes.shape[:2])
        shifts = _shortening(source, nodes, z)
        is_placed = ~np.isnan(readings.positions[:, :, 0])
        places = np.vstack([readings.positions[is_placed][:, :2], ground[:, :2]])
        moved = [elevations(np.dstack([nodes, s]).reshape(-1, 3), places)[0] for s in shifts]
        places -= np.transpose(moved)
        readings.positions[is_placed, :2], ground[:, :2] = np.split(places, [is_placed.sum()])
        source.note(
            f"x and y are distances along the ground; horizontally, the electrodes lie up to "
            f"{np.abs(shifts).max():.2g} m nearer to the first lines of the grid."
        )
    readings.ground = ground


def _on_grid(source: Source, rows: list[list[float]], grid: list[Array]) -> Array:
    """Elevations by y and x. Programs disagree on which runs fastest."""
    (nx, ny), values = map(len, grid), np.concatenate(rows)
    by_x, by_y = values.reshape(ny, nx), values.reshape(nx, ny).T
    if nx == ny:
        if not np.allclose(by_x, by_y):
            source.doubt(
                "The elevations were read line by line along x; some programs write them along y. "
                "Check the plan that `simpeg-safo plot` draws."
            )
        return by_x
    rough = [sum(np.sum(np.diff(z, axis=axis) ** 2) for axis in (0, 1)) for z in (by_x, by_y)]
    widths = set(map(len, rows))
    is_by_y = widths == {ny} or (widths != {nx} and rough[1] < rough[0])
    reason = "the length of the rows" if widths in ({nx}, {ny}) else "the smoother ground"
    source.note(f"By {reason}, the elevations were read line by line along {'xy'[int(is_by_y)]}.")
    return by_y if is_by_y else by_x


def _shortening(source: Source, nodes: Array, z: Array) -> list[Array]:
    """By how much x and y along the ground exceed the horizontal ones, at each node."""
    shifts = []
    for coordinate, axis in ((0, 1), (1, 0)):
        tape, rise = np.diff(nodes[..., coordinate], axis=axis), np.diff(z, axis=axis)
        if (np.abs(rise) >= np.abs(tape)).any():
            raise source.error(
                "the ground rises by more than the distance along it, which is impossible. If x "
                "and y are horizontal, the flag after Topography must be 1."
            )
        lost = tape - np.sign(tape) * np.sqrt(tape**2 - rise**2)
        shifts.append(np.insert(np.cumsum(lost, axis=axis), 0, 0.0, axis=axis))
    return shifts


def _finish(cursor: Cursor, count: int) -> None:
    """Only zeros may follow. Any other block could move the electrodes, so none is ignored."""
    while cursor.remaining:
        values, line = cursor.peek(), cursor.take("a flag")
        rest = f"line {line.number} ({quote(line.text)}) and what follows"
        if len(values) > 4 and any(values):
            raise cursor.unexpected(f"zeros or Topography after the {count} declared readings")
        if re.search("borehole|water|buried|subsurface|off.grid|outside", line.text, re.IGNORECASE):
            raise cursor.source.error(f"{quote(line.text)} is not supported in 3D.", line.number)
        if any(values) or not values:
            return cursor.source.doubt(f"Found a block that is not understood: ignored {rest}.")


def res3dinv_lines(survey: Survey3D) -> list[str]:
    """A survey on the ground as a general array of resistances, on an uneven grid."""
    points = survey.electrodes
    grid = [np.unique(axis) for axis in points.T[:2]]
    is_buried = survey.topography is not None and bool(
        np.max(elevations(survey.topography, points[:, :2])[0] - points[:, 2]) > survey.spacing / 4
    )
    is_buried = is_buried or boreholes(points).max() >= 0
    if is_buried or len(grid[0]) * len(grid[1]) > _SPARSEST * len(points):
        fault = "buried electrodes" if is_buried else "electrodes that lie on no grid in x and y"
        raise InputError(f"A RES3DINV file cannot hold {fault}. Write the BERT format, .ohm.")
    lines = [res2dinv_title(survey), *(str(len(line)) for line in grid), "Nonuniform grid"]
    for axis, line in zip("XY", grid, strict=True):
        lines += [f"{axis}-location of grid lines", format_row(line)]
    lines += ["11", "0", "Type of data (0=apparent resistivity,1=resistance)", "1"]
    header, rows = res2dinv_columns(survey, survey.positions[:, :, :2])
    lines += [str(survey.n_data), *["IP present"] * (survey.ip is not None), *header, *rows]
    if points[:, 2].any():
        beyond = points if survey.topography is None else survey.topography
        ground = np.unique(np.vstack([points, beyond]), axis=0)
        lines += ["Topography", "1", "Topography in unstructured list"]
        lines += ["Number of topography data points", str(len(ground))]
        lines += [f"{index} {format_row(point)}" for index, point in enumerate(ground, 1)]
    return [*lines, "0", "0", "0", "0"]


RES3DINV = Format(_is_res3dinv, _read)
