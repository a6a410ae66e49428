"""From the readings of files to a 3D survey."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ...._errors import InputError
from ...._typing import Array
from ....resistivity import Survey3D
from ....resistivity._internal import image_factor, number_points, reciprocal_errors
from ..._parsing.source import Source
from ..line import mend_signs
from ..placing.holes import assumed_factor
from ..readings import MAX_ELECTRODES, FileReadings
from .ground import Mask, lay_out_3d

_SAME_ELECTRODE = 0.2  # in spacings, as for the files of one line


def plan_of(readings: FileReadings) -> Array:
    """x and y of the electrodes of each reading."""
    return np.asarray(readings.positions[~np.isnan(readings.positions[:, :, 0])][:, :2])


def changed(source: Source, survey: Survey3D, **changes: Any) -> Survey3D:
    """A changed copy of a survey, whose faults are laid at the file's door."""
    try:
        return replace(survey, **changes)
    except InputError as error:
        raise source.error(str(error)) from None


def survey_of(readings: FileReadings) -> Survey3D:
    """The survey of readings that have DC values, in the file's own coordinates."""
    source = readings.source
    readings.to_resistances()
    if readings.factor is None and readings.factor_is_stated:  # those that gave the resistances
        readings.factor = assumed_factor(readings.positions, under_zero=readings.under_zero)
    resistance, ip, ip_errors = readings.values, readings.ip, readings.ip_errors
    assert resistance is not None
    if ip is not None and readings.ip_is_potential:
        primary = np.where(resistance == 0, np.nan, resistance)
        ip, ip_errors = ip / primary, None if ip_errors is None else ip_errors / np.abs(primary)
        source.note("Secondary potentials were divided by the DC potentials, giving V/V.")
    same = ("factor_is_stated", "ip_unit", "ip_windows", "ip_window_times", "title", "format")
    try:
        points, abmn = number_points(readings.positions)
        if len(points) > MAX_ELECTRODES:
            raise InputError(
                f"{len(points):,} electrodes are beyond the limit of {MAX_ELECTRODES:,}."
            )
        return Survey3D(
            points,
            abmn,
            resistance,
            geometric_factor=readings.factor,  # type: ignore[arg-type]
            standard_deviation=readings.errors,
            errors_are_stacking=readings.errors_are_stacking and readings.errors is not None,
            ip=ip,
            ip_standard_deviation=ip_errors,
            file_lines=readings.lines,
            **{name: getattr(readings, name) for name in (*same, "remote_b", "remote_n")},
        )
    except InputError as error:
        raise source.error(str(error)) from None


def joined(source: Source, parts: list[Survey3D]) -> Survey3D:
    """The readings of several files, end to end."""
    timings = {
        (np.shape(p.ip_windows)[1:], *np.ravel(p.ip_window_times).tolist())  # type: ignore[arg-type]
        for p in parts
        if p.ip is not None
    }
    if len(timings) > 1:
        source.doubt("The files differ in their IP windows, so their IP may not be comparable.")
        parts = [replace(p, ip_windows=None, ip_window_times=None) for p in parts]
    # No two electrodes of one file may become one.
    gaps = [KDTree(p.electrodes).query(p.electrodes, k=2)[0][:, 1].min() for p in parts]
    tolerance = min(_SAME_ELECTRODE * parts[0].spacing, min(gaps) / 3)
    try:
        return parts[0].join(*parts[1:], tolerance=tolerance)
    except InputError as error:
        raise source.error(str(error)) from None


def check_reciprocals(source: Source, survey: Survey3D, first: int, name: str) -> None:
    """Say how well the readings from row `first` on agree with their partners."""
    errors = reciprocal_errors(survey)[first:]
    if np.isnan(errors).all():
        raise source.error(f"no reading of {name} has the electrodes of one in this file.")
    source.note(
        f"{np.isfinite(errors).sum()} of {len(errors)} reciprocal readings have a matching normal "
        f"reading, and differ from it by {np.nanmedian(errors):.2g} % in the median."
    )


def scaled(source: Source, survey: Survey3D, scale: float) -> Survey3D:
    """A level survey whose x and y are multiplied. Its resistances stay as they were measured."""
    if np.ptp(survey.electrodes[:, 2]):
        raise source.error(
            "the electrodes have elevations or depths, so their positions are not nominal. Leave "
            "out --spacing (spacing=)."
        )
    moved = {
        name: points * [scale, scale, 1]
        for name in ("electrodes", "remote_b", "remote_n")
        if (points := getattr(survey, name)) is not None
    }
    return changed(source, survey, geometric_factor=survey.geometric_factor * scale, **moved)


def on_ground(
    source: Source,
    survey: Survey3D,
    ground: Array | None,
    *,
    is_buried: Mask | None = None,
    under_zero: bool = False,
    rescales: bool = False,
) -> Survey3D:
    """The survey with its ground, and its electrodes by x, by y and from the top down.

    `is_buried` and `under_zero` are as for `lay_out_3d`. `rescales` says that the file gave
    apparent resistivities without factors, so that those of buried electrodes mean images.
    """
    points, topography, depths = lay_out_3d(
        source, survey.electrodes, survey.spacing, ground, is_buried, under_zero
    )
    order = np.lexsort((-points[:, 2], points[:, 1], points[:, 0]))
    abmn = np.r_[np.argsort(order), -1][survey.abmn]
    fields: dict[str, Any] = {"electrodes": points[order], "abmn": abmn, "topography": topography}
    positions = np.vstack([points, np.full(3, np.nan)])[survey.abmn]
    factor = image_factor(
        positions, np.r_[depths, 0][survey.abmn], survey.remote_b, survey.remote_n
    )
    if rescales and depths.any():
        scale, errors = survey.geometric_factor / factor, survey.standard_deviation
        fields |= {"geometric_factor": factor, "resistance": survey.resistance * scale}
        fields["standard_deviation"] = None if errors is None else errors * np.abs(scale)
        source.note("The apparent resistivities were taken as those of buried electrodes.")
    elif not survey.factor_is_stated:
        fields["geometric_factor"] = factor
    return _with_signs(source, changed(source, survey, **fields))


def _with_signs(source: Source, survey: Survey3D) -> Survey3D:
    """Correct the signs as for a line, now that the geometric factors are known."""
    readings = FileReadings(source, "", survey.numbers, survey.positions, survey.resistance)
    readings.factor = survey.geometric_factor
    mend_signs(readings)
    return changed(source, survey, resistance=readings.values)
