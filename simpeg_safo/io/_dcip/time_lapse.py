"""`read_time_lapse`: the surveys of a file that holds several."""

from pathlib import Path
from typing import Any

from ..._typing import Array
from .._parsing.source import FilePath, open_file
from .programs.res2dinv_sequence import SectionSource
from .read import survey_in


def read_time_lapse(path: FilePath, **options: Any) -> tuple[dict[str, Any], Array | None]:
    """Read a RES2DINV file with a time-sequence block. For a file with one survey, use `read_dcip`.

    Parameters
    ----------
    path : path
    **options
        Those of `read_dcip`. They hold for every survey.

    Returns
    -------
    surveys : dict of simpeg_safo.resistivity.Profile
        In the order of their columns, named by the file's stem and a number from 1.
    times : (n_surveys,) array or None
        In days from the first; None if the file does not give them.
    """
    whole = open_file(path)
    source = SectionSource(whole, 0)
    surveys = [survey_in(source, **options)]
    if source.sequence is None or source.sequence.count < 2:
        raise whole.error(
            "this file holds one survey. A time-lapse inversion needs later ones too."
        )
    source.announce()
    for section in range(1, source.sequence.count):
        later = SectionSource(whole, section)
        surveys.append(survey_in(later, **options))
        later.notes = [note for note in later.notes if note not in source.notes]
        later.announce()
    stem, digits = Path(path).stem, len(str(len(surveys)))
    names = (f"{stem}-{number:0{digits}}" for number in range(1, len(surveys) + 1))
    return dict(zip(names, surveys, strict=True)), source.sequence.days
