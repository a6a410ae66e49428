"""Plain tables and workbooks whose header names the electrodes and the values."""

import re

from ..._parsing.formats import Format
from ..._parsing.source import Source
from ..._parsing.spreadsheet import is_workbook, read_table
from ..readings import FileReadings, trial_copy
from .columns import NamedColumns, readings_in
from .names import find_columns, names_electrodes

_NAME = re.compile(r"[^,;\t\"#!]+")
_WORD = re.compile(r"[^\s,;\"#!(\[]+(?:\s*[(\[][^()\[\]]*[)\]])?")


def _is_table(source: Source) -> bool:
    head = [line.text[:2000] for line in source.lines[:60]]
    if re.search("common_current|iptype", " ".join(head), re.IGNORECASE):
        return False
    for text in filter(re.compile("[A-Za-z].*[A-Za-z]").search, head):
        for names in (_NAME.findall(text), _WORD.findall(text)):
            found = find_columns(names[:200])
            if names_electrodes(found):
                # UBC's rows often stand under a remark such as "Ax Bx Mx Nx V sd".
                has_value = bool({"r", "rhoa", "rho", "i"} & found.keys())
                order = [role[-1] for role, columns in found.items() if columns[0].place < 4]
                return has_value or order != list("abmn")
    return False


def _is_workbook(source: Source) -> bool:
    return is_workbook(source) and names_electrodes(
        find_columns(read_table(trial_copy(source)).names)
    )


def _read(source: Source) -> FileReadings:
    table = read_table(source)
    readings = readings_in(NamedColumns(table), "xlsx" if is_workbook(source) else "table")
    # People survey the positions that they type with elevations, and tape the others.
    readings.along_ground &= not readings.positions[:, 0, 2].any()
    return readings


TABLE, WORKBOOK = Format(_is_table, _read), Format(_is_workbook, _read)
