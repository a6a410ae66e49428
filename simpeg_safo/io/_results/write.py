"""Any inversion's result as the folder that the command writes."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ... import gravity, resistivity
from ..._checks import require_positive
from ..._errors import InputError
from .._sounding.write import sounding_summary, write_sounding_files
from .dcip import dcip_summary, write_dcip_files
from .folder import check_output_folder, result_folder
from .gravity import gravity_summary, write_gravity_files
from .time_lapse import series_folder, survey_folders


def write_result(
    folder: str | os.PathLike[str],
    result: gravity.Result
    | resistivity.Result
    | resistivity.SoundingResult
    | resistivity.TimeLapse,
    *,
    report: Any = None,
    web_report: str | None = None,
    settings: Mapping[str, Any] | None = None,
    background_density: float | None = None,
    overwrite: bool = False,
) -> None:
    """Write a result as the command does: ``summary.json``, ``predicted.csv`` and the model.

    The files appear together, once all are written. They use the field's conventions: gz is
    positive down, and resistivity is in ohm-m.

    Parameters
    ----------
    folder : path
        It is created if it does not exist.
    result : simpeg_safo.gravity.Result or simpeg_safo.resistivity.Result
        Or the result of a sounding.
    report : matplotlib.figure.Figure, optional
        A figure to save as ``report.png``.
    web_report : str, optional
        A page to save as ``report.html``, from `simpeg_safo.plotting.web_report`.
    settings : dict, optional
        What to record in the summary as the run's settings. JSON must be able to hold it.
    background_density : float, optional
        For gravity: the density in g/cm3 that the contrasts are measured from. Absolute densities
        are then written too.
    overwrite : bool, optional
        Replace a result that the folder holds.

    Examples
    --------
    >>> import os, tempfile
    >>> from simpeg_safo.gravity.synthetic import make_case
    >>> case = make_case("slab")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_result(folder, gravity.invert(case.data, case.mesh, bounds=(0, 1)))
    ...     print(*sorted(os.listdir(folder)))
    bodies.dxf bodies.obj density.den mesh.msh model.csv model.vtk predicted.csv summary.json
    """
    kinds = gravity.Result, resistivity.Result, resistivity.SoundingResult, resistivity.TimeLapse
    if not isinstance(result, kinds):
        raise InputError(f"result must be what invert returns, not a {type(result).__name__}.")
    if background_density is not None:
        if not isinstance(result, gravity.Result):
            raise InputError("background_density is for a gravity result.")
        require_positive(background_density, "background_density")
    check_output_folder(Path(folder), overwrite=overwrite)
    if isinstance(result, resistivity.TimeLapse):
        for place in survey_folders(Path(folder), result.names):
            check_output_folder(place, overwrite=overwrite)
        with series_folder(Path(folder), result, settings or {}) as scratch:
            _write_reports(scratch, report, web_report)
        return
    if isinstance(result, gravity.Result):
        summary = gravity_summary(result, settings or {}, background_density)
    elif isinstance(result, resistivity.SoundingResult):
        summary = sounding_summary(result, settings or {})
    else:
        summary = dcip_summary(result, settings or {})
    with result_folder(Path(folder), summary) as scratch:
        if isinstance(result, gravity.Result):
            write_gravity_files(scratch, result, background_density)
        elif isinstance(result, resistivity.SoundingResult):
            write_sounding_files(scratch, result)
        else:
            write_dcip_files(scratch, result)
        _write_reports(scratch, report, web_report)


def _write_reports(folder: Path, report: Any, web_report: str | None) -> None:
    if report is not None:
        report.savefig(folder / "report.png", dpi=100)
    if web_report is not None:
        (folder / "report.html").write_text(web_report, encoding="utf-8")
