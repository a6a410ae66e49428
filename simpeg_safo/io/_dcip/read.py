"""`read_dcip`: from the files of a line or of a 3D survey to its readings."""

import os
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._errors import InputError
from ...resistivity import Profile, Survey3D, Water
from .._parsing.source import FilePath, Source, open_file
from .._sounding.read import is_sounding, sounding_from
from . import joining
from .electrodes import find_remotes, restore_y, unsupported
from .formats import readings_from
from .ip import screened
from .line import (
    Spread,
    checked,
    least_spacing,
    place_electrodes,
    read_electrodes,
    rows_of_electrodes,
    spread_of,
    table_has_holes,
)
from .placing.holes import lies_in_holes
from .placing.laying import lay_line
from .programs.ubc import looks_like_ip
from .readings import FileReadings, ip_unit_name
from .three_d import r3t
from .three_d.files import ElectrodeTable, is_3d, survey_from
from .three_d.ground import read_ground_3d
from .three_d.lines import is_line_list, lines_from, open_list, survey_of_lines


def read_dcip(
    path: FilePath | Sequence[Any],
    ip: FilePath | None = None,
    topography: FilePath | ArrayLike | None = None,
    *,
    ip_unit: str | None = None,
    spacing: float | None = None,
    electrodes: FilePath | ArrayLike | None = None,
    remote: Sequence[float] | None = None,
    join: Sequence[FilePath] | None = None,
    shifts: Sequence[float] | None = None,
    reciprocal: FilePath | None = None,
    screen_ip: bool = True,
    ground: float | None = None,
    water: Water | tuple[float, float] | bool | None = None,
    water_depths: FilePath | ArrayLike | None = None,
    straighten: bool = False,
) -> Profile | Survey3D:
    """Read a line or a 3D survey of DC resistivity readings, with their IP and topography.

    The format is recognised from the content: RES2DINV, RES3DINV, UBC DCIP2D or DCIP3D, BERT, R2 or
    R3t; the files of IRIS Syscal, AGI, ABEM, Lippmann and ARES instruments; a table with named
    columns; or a list of lines, as for `read_lines`. What had to be assumed is logged and kept in
    the ``notes`` of what is returned, and an assumption that may well be wrong gives an
    `InputWarning`.

    Parameters
    ----------
    path : path or list
        The DC readings, or a list of lines as for `read_lines`.
    ip : path, optional
        IP readings, in any of the formats. They are matched to the DC readings by their
        electrodes; a DC reading without a match gets NaN.
    topography : path or array, optional
        Horizontal x and elevation in metres, which replace the file's own. For a 3D survey, x, y
        and elevation.
    ip_unit : str, optional
        The unit of the IP values, such as ``"mV/V"``, ``"V/V"``, ``"ms"``, ``"mrad"`` or
        ``"PFE"``, in place of the one that the file states or suggests. Nothing is converted.
    spacing : float, optional
        The true distance between neighbouring electrodes, in metres. The file's positions, or its
        electrode numbers, are scaled to it. Resistances stay as they were measured.
    electrodes : path or array, optional
        The surveyed electrodes, in their order along the line or with their numbers: x; or
        horizontal x and elevation; or easting, northing and elevation.
    remote : sequence of float, optional
        The x, or the numbers, that stand for remote electrodes in the files. By default marks
        such as 99999 are recognised; an empty sequence turns that off.
    join : sequence of path, optional
        Further files of the same line, as from a roll-along.
    shifts : sequence of float, optional
        For each file of `join`, the metres to add to its x, after `spacing` is applied.
    reciprocal : path, optional
        Reciprocal readings, which are added after the others. A cable that was turned round to
        measure them is recognised.
    screen_ip : bool, optional
        Set an IP value to NaN if its curve does not decay, or if its zero means "not measured".
        Also reverse the sign of phases that are mostly negative.
    ground : float, optional
        The elevation of level ground over buried electrodes, in place of `topography`.
    water : (level, ohm-m), simpeg_safo.resistivity.Water or False, optional
        The elevation of the water's surface and its resistivity, in place of the file's own.
        Electrodes under that level lie on the bed. False leaves the file's water out.
    water_depths : path, (n, 2) array or float, optional
        For a floating cable: x and the depth of the water in metres, or one depth.
    straighten : bool, optional
        Take a crooked line as straight, with x along it. By default its electrodes keep their
        offsets from the section, if those change a reading by 0.5 % or more.

    Returns
    -------
    simpeg_safo.resistivity.Profile or simpeg_safo.resistivity.Survey3D
        The readings in the order of the files. Electrodes on one line give a profile, at
        horizontal x and elevation; all others give a 3D survey. An AB/2 table gives a
        :class:`~simpeg_safo.resistivity.Sounding`.

    Raises
    ------
    InputError
        If a file is damaged, ambiguous, beyond the limits or in a form that is not supported.
    """
    source = open_list(path)
    read: Any = sounding_from if is_sounding(source) else survey_in
    survey: Profile | Survey3D = read(
        source,
        ip=ip,
        topography=topography,
        ip_unit=ip_unit,
        spacing=spacing,
        electrodes=electrodes,
        remote=remote,
        join=join,
        shifts=shifts,
        reciprocal=reciprocal,
        screen_ip=screen_ip,
        ground=ground,
        water=water,
        water_depths=water_depths,
        straighten=straighten,
    )
    source.announce()
    return survey


def read_lines(
    path: FilePath | Sequence[Any], topography: FilePath | ArrayLike | None = None, **options: Any
) -> dict[str, Profile]:
    """Read a list of 2D lines, such as a ``.pro`` file, and keep the lines apart.

    `read_dcip` makes one 3D survey of the same list.

    Parameters
    ----------
    path : path or list of tuple
        A text file with a row for each line: its file, in any format of `read_dcip`; then x and y
        of its start, of any bends, and of its end. A line that has map coordinates needs no
        points. A row may add ``ip=FILE``, ``topography=FILE``, ``electrodes=FILE``,
        ``reciprocal=FILE`` and ``spacing=METRES``. In place of the file, give its rows, such as
        ``[("a.dat", 0, 0, 90, 0), ("b.obs", 0, 10, 90, 10, {"ip": "b_ip.obs"})]``.
    topography : path or (n, 3) array, optional
        x, y and elevation of the ground, which replace those of the lines.
    **options
        `ip_unit`, `spacing`, `remote` and `screen_ip` of `read_dcip`, for every line.

    Returns
    -------
    dict of simpeg_safo.resistivity.Profile
        Each line with its ``map_coordinates``, by the name of its file without the suffix.
    """
    source = open_list(path)
    if not is_line_list(source):
        raise source.error("this is not a list of lines. Each row needs a file and its end points.")
    lines = _listed_lines(source, topography=topography, **options)
    source.announce()
    return lines


def survey_in(source: Source, ip: FilePath | None = None, **options: Any) -> Any:
    """The line or the 3D survey in an open file. The keywords are those of `read_dcip`."""
    if is_line_list(source):
        survey = survey_of_lines(source, _listed_lines(source, ip=ip, **options))
        return replace(survey, notes=tuple(map(str, source.notes)))
    readings = _with_dc(readings_from(source))
    if looks_like_ip(readings):
        source.doubt(
            "The values were read as V/A, but do not decrease as the arrays get longer. Are they "
            "IP or apparent resistivities?"
        )
    if ip is not None:
        joining.attach_ip(readings, readings_from(open_file(ip)))
    return profile_from(readings, **options)


def _listed_lines(source: Source, topography: Any = None, **options: Any) -> dict[str, Profile]:
    for name in ("ip", "electrodes", "reciprocal", "join", "shifts"):
        if options.pop(name, None) is not None:
            advice = "" if name in ("join", "shifts") else f" Add {name}=FILE to the row of each."
            raise source.error(f"--{name} ({name}=) belongs to one line, not to a list.{advice}")
    for name in ("ground", "water", "water_depths"):
        if options.pop(name, None) is not None:
            raise source.error(f"--{name.replace('_', '-')} belongs to one line, not to a list.")
    ground = None if topography is None else read_ground_3d(source, topography)
    return lines_from(source, survey_in, ground, **options)


def profile_from(
    readings: FileReadings,
    *,
    topography: FilePath | ArrayLike | None = None,
    ip_unit: str | None = None,
    spacing: float | None = None,
    electrodes: FilePath | ArrayLike | None = None,
    remote: Sequence[float] | None = None,
    join: Sequence[FilePath] | None = None,
    shifts: Sequence[float] | None = None,
    reciprocal: FilePath | None = None,
    screen_ip: bool = True,
    ground: float | None = None,
    water: Water | tuple[float, float] | bool | None = None,
    water_depths: FilePath | ArrayLike | None = None,
    straighten: bool = False,
) -> Any:
    """The line or 3D survey of a first file's readings. The keywords are those of `read_dcip`."""
    source = readings.source
    further = _further_files(join, shifts)
    remotes = None if remote is None else _finite("remote", remote)
    if spacing is not None and not (isinstance(spacing, Real) and 0 < spacing < np.inf):
        raise InputError(f"spacing must be a positive number of metres, not {spacing!r}.")
    if spacing is not None and electrodes is not None:
        raise InputError("Give either spacing or electrodes: each sets the positions.")
    if electrodes is None and (spacing is None or readings.format == r3t.FORMAT):
        _ask_for_positions(readings)
    if remotes and not np.isin(readings.positions[:, :, 0].round(6), np.round(remotes, 6)).any():
        raise source.error(f"no electrode is at {remotes[0]:.10g}, which is given as remote.")
    table = None
    if electrodes is not None:
        table = ElectrodeTable(*r3t.table_for(readings, electrodes, read_electrodes))
        is_remote = np.isnan(table.points[:, 0])
        if remotes is None and readings.numbering and is_remote.any():
            remotes = table.numbers[is_remote].tolist()
        elif not readings.numbering:
            table = ElectrodeTable(*(v if v is None else v[~is_remote] for v in table))  # type: ignore[arg-type]

    paths = [path for path, _ in further] + ([] if reciprocal is None else [reciprocal])
    files = [readings, *(_with_dc(readings_from(open_file(path))) for path in paths)]
    for file in files:
        _name_ip_unit(file, ip_unit)
        if ground is not None and table is not None and not table_has_holes(table.points):
            restore_y(file.source, table.points)
        elif ground is not None and table is None and not lies_in_holes(file.positions):
            restore_y(file.source, file.positions, file.ground)
        find_remotes(file, remotes)
    if ip_unit is not None and all(file.ip is None for file in files):
        raise source.error("ip_unit is given, but there are no IP data.")

    def finished(survey: Any) -> Any:
        survey = screened(source, survey) if screen_ip else survey
        return checked(source, survey, notes=tuple(map(str, source.notes)))

    # Files that are to be shifted share no coordinates yet.
    if is_3d(files[: 1 if shifts is not None else 1 + len(further)], table):
        if shifts is not None:
            raise source.error("this is a 3D survey, whose files cannot be shifted along a line.")
        if water or water_depths is not None:
            raise source.error("this is a 3D survey, which cannot have water.")
        known: dict[str, Any] = {"table": table, "spacing": spacing, "topography": topography}
        return finished(
            survey_from(files, has_reciprocals=reciprocal is not None, level=ground, **known)
        )

    in_holes = table is not None and table_has_holes(table.points)

    def spread(file: FileReadings) -> Spread:
        found = spread_of(file, straighten=straighten, is_cable=in_holes)
        if file.is_raw and found.profile.is_plain and not in_holes:
            joining.mend_second_run(found)
        return found

    line, *others = map(spread, files)
    others, reciprocals = others[: len(further)], others[len(further) :]
    if spacing is not None:
        _set_spacing([line, *others, *reciprocals], spacing, readings.numbering == "stated")
    for other, (_, shift) in zip(others, further, strict=True):
        joining.join(line, other, shift)
    for other in reciprocals:
        joining.add_reciprocals(line, other)
    if table is not None:
        x = line.profile.electrodes[:, 0]
        rows = rows_of_electrodes(source, x, table.numbers, bool(readings.numbering))
        is_buried = None if table.is_buried is None else table.is_buried[rows]
        place_electrodes(line, table.points[rows], is_buried, straighten)
    profile = lay_line(line, readings, topography, ground, water, water_depths)
    return finished(profile)


def _with_dc(readings: FileReadings) -> FileReadings:
    if readings.values is None:
        message = "this file holds IP only. Give it with --ip (ip=), together with the DC file."
        raise readings.source.error(message)
    return readings


def _finite(name: str, values: Any) -> list[float]:
    try:
        numbers = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if numbers.ndim != 1 or not np.isfinite(numbers).all():
        raise InputError(f"{name} must be a sequence of finite numbers, not {values!r}.")
    return numbers.tolist()


def _further_files(join: Any, shifts: Any) -> list[tuple[FilePath, float | None]]:
    """Each file to join, with its shift."""
    is_list = isinstance(join, Sequence) and not isinstance(join, str | os.PathLike)
    paths = [] if join is None else list(join) if is_list else [join]
    moves = [None] * len(paths) if shifts is None else _finite("shifts", shifts)
    if len(moves) != len(paths):
        raise InputError(f"There are {len(moves)} shift(s) for {len(paths)} file(s) to join.")
    return list(zip(paths, moves, strict=True))


def _ask_for_positions(readings: FileReadings) -> None:
    advice = "--spacing (spacing=) or a table with --electrodes (electrodes=)"
    if readings.format == r3t.FORMAT:
        advice = advice.partition(" or ")[2]
    if readings.numbering == "stated":
        message = f"this {readings.format} file has only the electrodes' numbers. Give {advice}."
        raise unsupported(readings.source, "", message)
    if readings.numbering:
        readings.source.doubt(
            f"A, B, M and N may be the electrodes' numbers. They were read as metres; if that is "
            f"wrong, give {advice}."
        )


def _name_ip_unit(readings: FileReadings, ip_unit: str | None) -> None:
    """Take the user's unit, or say so where the unit is not the file's own word."""
    if readings.ip is None:
        return
    if ip_unit is not None and not readings.ip_is_potential:
        readings.ip_unit = ip_unit_name(ip_unit)
    elif readings.ip_unit_is_guessed:
        message = f"IP has no stated unit; by its size it was taken as {readings.ip_unit}."
        readings.source.note(message)
    elif not readings.ip_unit:
        readings.source.note("IP has no stated unit.")


def _set_spacing(spreads: list[Spread], spacing: float, is_numbered: bool) -> None:
    """Scale every file as the first, whose electrodes then lie `spacing` apart."""
    first = spreads[0]
    if first.profile.is_buried or first.profile.offsets is not None:
        raise first.source.error(
            "the electrodes are not on one line, so --spacing cannot scale it."
        )
    nominal = 1.0 if is_numbered else least_spacing(first.profile.electrodes[:, 0])
    scale = spacing / nominal
    origin = min(1.0, first.profile.electrodes[0, 0]) if is_numbered else 0.0
    if not is_numbered and not np.isclose(scale, 1):
        first.source.note(f"The positions, {nominal:.6g} m apart, were multiplied by {scale:.6g}.")
    for spread in spreads:
        if not np.isclose(scale, 1):
            joining.take_elevations(spread)
        spread.along_ground |= is_numbered
        x, factor = spread.profile.electrodes[:, 0], spread.profile.geometric_factor
        spread.move((x - origin) * scale, geometric_factor=factor * scale)
