"""The files of one 3D survey, with what the user says about them."""

import math
import os
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ...._errors import InputError
from ...._typing import Array
from ....resistivity import Survey3D
from ..electrodes import is_one_line
from ..line import rows_of_electrodes
from ..readings import FileReadings, adopt_notes
from .ground import Mask, level_ground, read_ground_3d
from .survey import check_reciprocals, joined, on_ground, plan_of, scaled, survey_of


class ElectrodeTable(NamedTuple):
    """The surveyed electrodes."""

    numbers: Array
    points: Array
    is_buried: Mask | None = None


def is_3d(files: list[FileReadings], table: ElectrodeTable | None) -> bool:
    """Whether the electrodes of these files, or of their table, lie on no single line."""
    if table is not None:
        return not is_one_line(table.points[~np.isnan(table.points[:, 0])])
    if files[0].y_is_offset:  # even an array that is not in line
        return False
    if files[0].format.startswith("RES3DINV") and files[0].ground is not None:
        return True
    return not is_one_line(np.vstack([f.positions[~np.isnan(f.positions[:, :, 0])] for f in files]))


def survey_from(
    files: list[FileReadings],
    *,
    has_reciprocals: bool,
    table: ElectrodeTable | None,
    spacing: float | None,
    topography: Any,
    level: Any,
) -> Survey3D:
    """One survey of several files. With `has_reciprocals`, those are in the last."""
    first, source = files[0], files[0].source
    rescales = all(
        file.is_apparent and (file.factor is None or file.means_images) for file in files
    )
    if table is not None:
        _place(files, table)
    parts = [survey_of(file) for file in files]
    if spacing is not None and not np.isclose(scale := spacing / parts[0].spacing, 1):
        source.note(
            f"The positions, {parts[0].spacing:.6g} m apart, were multiplied by {scale:.6g}."
        )
        parts = [scaled(file.source, part, scale) for file, part in zip(files, parts, strict=True)]
    survey, end = joined(source, parts) if len(parts) > 1 else parts[0], parts[0].n_data
    for file, part in zip(files[1:], parts[1:], strict=True):
        name = os.path.basename(file.source.name)
        adopt_notes(source, file.source, name)
        source.note(f"Readings {end + 1} to {end + part.n_data} are those of {name}.")
        if has_reciprocals and file is files[-1]:
            check_reciprocals(source, survey, end, name)
        end += part.n_data
    ground = first.ground if table is None else None
    if topography is not None:
        if ground is not None:
            source.note("The topography that was given replaces the file's own.")
        ground = read_ground_3d(source, topography)
    if level is not None:
        if topography is not None or not (isinstance(level, Real) and math.isfinite(level)):
            raise InputError("ground must be one elevation, and takes the place of topography.")
        ground = level_ground(survey.electrodes, float(level))
    is_buried = None
    if table is not None and table.is_buried is not None:
        buried = set(map(tuple, table.points[table.is_buried]))
        is_buried = np.array([tuple(point) in buried for point in survey.electrodes])
    under_zero = first.under_zero and table is None
    return on_ground(
        source, survey, ground, is_buried=is_buried, under_zero=under_zero, rescales=rescales
    )


def _place(files: list[FileReadings], table: ElectrodeTable) -> None:
    """Put the electrodes, which the files number or lay along a cable, at their surveyed places."""
    source, plan = files[0].source, np.vstack([plan_of(file) for file in files])
    if np.ptp(plan[:, 1]):
        raise source.error(
            "the file has x and y of its own, so it is not clear which row of the table of "
            "electrodes is which. Give elevations with --topography (topography=)."
        )
    x = np.unique(plan[:, 0])
    points = table.points[rows_of_electrodes(source, x, table.numbers, bool(files[0].numbering))]
    if np.isnan(points).any():
        at = x[np.argmax(np.isnan(points[:, 0]))]
        raise source.error(f"the electrode at {at:.10g} is listed as remote; give --remote {at:g}.")
    for file in files:
        if not file.numbering:  # its apparent resistivities belong to the positions that it had
            file.to_resistances()
        rows = np.searchsorted(x, file.positions[:, :, 0])  # a remote one gets the row of NaN
        file.positions = np.vstack([points, np.full(3, np.nan)])[rows]
        file.factor, file.factor_is_stated, file.remote_b, file.remote_n = None, False, None, None
