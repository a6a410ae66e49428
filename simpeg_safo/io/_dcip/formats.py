"""The table of DC resistivity and IP formats, and writing a line in two of them."""

import warnings

import numpy as np

from ..._errors import InputError, InputWarning
from ...resistivity import Profile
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
from .unread import RES3DINV, UNREAD, UNREAD_BINARY, unknown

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
    R2,
    TABLE,
    UBC,
)
_WRITERS = {"res2dinv": res2dinv_lines, "bert": bert_lines}


def readings_from(source: Source) -> FileReadings:
    """The readings in a file of any of the formats."""
    format = detect((*BINARY_FORMATS, UNREAD_BINARY), source)
    if format is None and not is_workbook(source):
        format = detect((*TEXT_FORMATS, UBC_UNMARKED), source)
    if format is None:
        raise unknown(source)
    return format.read(source)


def write_dcip(path: FilePath, profile: Profile, *, format: str, overwrite: bool = False) -> None:
    """Write a profile as a RES2DINV general array or in the BERT format.

    Both hold resistances at horizontal x, with the errors, IP, topography and map coordinates.
    Only BERT holds IP windows and stacking errors. Remote electrodes lose their positions, and a
    missing IP value becomes zero, each with an `InputWarning`.

    Parameters
    ----------
    path : path
        The file to write. It appears whole or not at all.
    profile : simpeg_safo.resistivity.Profile
        The readings.
    format : {"res2dinv", "bert"}
        The format.
    overwrite : bool, optional
        Replace a file that exists.
    """
    if not isinstance(profile, Profile):
        raise InputError(f"profile must be a Profile, not a {type(profile).__name__}.")
    if str(format).lower() not in _WRITERS:
        raise InputError(f"format must be 'res2dinv' or 'bert', not {format!r}.")
    write_lines(path, _WRITERS[format.lower()](profile), overwrite=overwrite)
    if profile.remote_b is not None or profile.remote_n is not None:
        message = "The positions of the remote electrodes are not written; they become poles."
        warnings.warn(message, InputWarning, stacklevel=2)
    if profile.ip is not None and (count := np.count_nonzero(np.isnan(profile.ip))):
        message = f"{count} reading(s) have no IP value, and were written with an IP of 0."
        warnings.warn(message, InputWarning, stacklevel=2)
