"""The .tx0 files that GeoTest writes for Lippmann's 4point light."""

import re

import numpy as np

from ..._parsing.formats import Format
from ..._parsing.source import Source
from ..._parsing.text import to_number
from ..readings import FileReadings, is_missing
from .columns import NamedColumns, readings_in
from .export import Export, find_line

_MARK = r'^[\s"]*\* (?:data file|version info)|geotest\Wexe'
_HEADER = r'^[\s"]*\* num a b m n '
_ELECTRODE = re.compile(r"\* electrode \[ ?(\d{1,6}) ?\] x y z \(m\) = (\S+) (\S+) (\S+)", re.I)


def _read(source: Source) -> FileReadings:
    header = find_line(source, _HEADER, len(source.lines))
    if header is None:
        raise source.error("found no header '* num A B M N'; is this Lippmann file cut short?")
    body = source.lines[header + 1 :]
    export = Export(source, [line for line in body if not line.text.lstrip(' \t"').startswith("*")])
    export.check_count(export.numbers(r"\* count ="))
    listed = {}
    for line in source.lines[:header]:
        if match := _ELECTRODE.match(" ".join(export.words(line))):
            point = [None if is_missing(word) else to_number(word) for word in match.groups()[1:]]
            if None in point:
                raise source.error("expected x, y and z of an electrode.", line.number)
            listed[int(match[1])] = point
    table = export.table("Lippmann", source.lines[header], r"\* num")
    # The units stand in a line of their own, and never change. Later columns repeat the letters.
    units = {"I": "I(mA)", "U": "U(mV)", "rho": "rhoa", "phi": "phi(mrad)", "n": "", "nAB": ""}
    table.names = [units.get(name, name) for name in table.names]
    columns = NamedColumns(table)
    numbers = np.column_stack([columns.read(letter) for letter in "abmn"])
    numbers[numbers == 0] = np.nan
    is_known = np.isin(numbers, list(listed)) | np.isnan(numbers)
    table.refuse(~is_known.all(axis=1), "an electrode is not in the file's list of positions.")
    positions = np.array([[listed.get(n, [np.nan] * 3) for n in row] for row in numbers.tolist()])
    readings = readings_in(columns, table.format, positions=positions)
    readings.title = " ".join(export.setting("profile name ="))
    return readings


LIPPMANN = Format(lambda source: find_line(source, _MARK, 10) is not None, _read)
