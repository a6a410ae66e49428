"""The table of DC resistivity and IP formats, and writing a survey in three of them."""

import warnings
from typing import Any

import numpy as np

from ..._errors import InputError, InputWarning
from ...resistivity import Profile, Survey3D
from .._parsing.formats import Format, detect
from .._parsing.source import FilePath, Source
from .._parsing.spreadsheet import is_workbook
from .._parsing.text import write_lines
from .instruments.agi import AGI
from .instruments.ares import ARES
from .instruments.lippmann import LIPPMANN
from .instruments.lund import LUND
from .instruments.syscal import SYSCAL, SYSCAL_BINARY
from .instruments.table import TABLE, WORKBOOK
from .instruments.terrameter import TERRAMETER
from .programs.bert import BERT, BERT_WITHOUT_HEADER
from .programs.r2 import R2
from .programs.res2dinv import RES2DINV, RES2DINV_WITHOUT_TITLE
from .programs.ubc import DCIP3D, UBC, UBC_UNMARKED
from .programs.writers import bert_lines, res2dinv_lines
from .readings import FileReadings
from .three_d.r3t import R3T
from .three_d.res3dinv import RES3DINV, res3dinv_lines
from .unread import UNREAD, UNREAD_BINARY, unknown

BINARY_FORMATS: tuple[Format[FileReadings], ...] = (SYSCAL_BINARY, WORKBOOK)
# A title may say anything, so the formats that have one come before those told by a few words.
TEXT_FORMATS: tuple[Format[FileReadings], ...] = (
    BERT,
    LUND,
    RES3DINV,
    RES2DINV,
    AGI,
    ARES,
    LIPPMANN,
    SYSCAL,
    TERRAMETER,
    DCIP3D,
    UNREAD,
    BERT_WITHOUT_HEADER,
    RES2DINV_WITHOUT_TITLE,
    R3T,
    R2,
    TABLE,
    UBC,
)
_WRITERS: dict[type, dict[str, Any]] = {
    Profile: {"res2dinv": res2dinv_lines, "bert": bert_lines},
    Survey3D: {"res3dinv": res3dinv_lines, "bert": bert_lines},
}


def readings_from(source: Source) -> FileReadings:
    """The readings in a file of any of the formats."""
    format = detect((*BINARY_FORMATS, UNREAD_BINARY), source)
    if format is None and not is_workbook(source):
        format = detect((*TEXT_FORMATS, UBC_UNMARKED), source)
    if format is None:
        raise unknown(source)
    return format.read(source)


def write_dcip(
    path: FilePath, profile: Profile | Survey3D, *, format: str, overwrite: bool = False
) -> None:
    """Write a line or a 3D survey as a RES2DINV or RES3DINV general array, or as a BERT file.

    All hold resistances at horizontal x, with the errors, IP, topography and map coordinates.
    Only BERT holds IP windows and stacking errors. Remote electrodes lose their positions, and a
    missing IP value becomes zero, each with an `InputWarning`.

    Parameters
    ----------
    path : path
        The file to write. It is written completely or not at all.
    profile : simpeg_safo.resistivity.Profile or simpeg_safo.resistivity.Survey3D
        The readings.
    format : {"res2dinv", "res3dinv", "bert"}
        RES3DINV is for 3D surveys on the ground, whose electrodes lie on a grid in x and y.
    overwrite : bool, optional
        Replace a file that exists.
    """
    writers = next((own for kind, own in _WRITERS.items() if isinstance(profile, kind)), None)
    if writers is None:
        raise InputError(f"profile must be a Profile or Survey3D, not a {type(profile).__name__}.")
    if str(format).lower() not in writers:
        raise InputError(f"format must be {' or '.join(map(repr, writers))}, not {format!r}.")
    write_lines(path, writers[format.lower()](profile), overwrite=overwrite)
    if profile.remote_b is not None or profile.remote_n is not None:
        message = "The positions of the remote electrodes are not written; they become poles."
        warnings.warn(message, InputWarning, stacklevel=2)
    if profile.ip is not None and (count := np.count_nonzero(np.isnan(profile.ip))):
        message = f"{count} reading(s) have no IP value, and were written with an IP of 0."
        warnings.warn(message, InputWarning, stacklevel=2)
