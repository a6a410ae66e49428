"""An AB/2 table, as text or as a workbook."""

import contextlib
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._errors import InputError
from ..._typing import Array
from ...resistivity import Sounding
from ...resistivity._internal import schlumberger_factor
from .._dcip.instruments.names import AMPERES, OHMS, VOLTS, parse_name
from .._dcip.programs.bert import BERT
from .._dcip.programs.res2dinv import RES2DINV
from .._dcip.readings import trial_copy
from .._parsing.description import Description, description
from .._parsing.formats import detect
from .._parsing.names import LENGTH_UNITS, OHM_METRES, plain, unit_key
from .._parsing.source import Source, listing
from .._parsing.spreadsheet import is_workbook, read_table
from .._parsing.table import Table

# No field sheet is larger, and a larger file is not parsed twice to find that out.
_MOST_BYTES, _MOST_READINGS = 100_000, 300
# The names that only soundings have, in letters and digits. Those of lines hold for the rest.
_NAMES = {
    "ab2": r"(?:spacing|distance)?(?:ab2|halfab|abhalf|l2|c1c22)",
    "mn2": r"(?:spacing|distance)?(?:mn2|halfmn|mnhalf|p1p22)",
    "ab": "ab",
    "mn": "mn",
    "wenner": "a|aspacing|spacinga|wennera",
    "rhoa": r"pa|r[h]?o+a|rhoapp?|res(?:ist)?app?|appa?r?(?:ent)?res\w*|resistiv\w+a(?:pp?)\w*",
    "count": r"no?|nr|num|number|sn|sno|reading|index|point|",
}
_LENGTHS = ("ab2", "mn2", "ab", "mn", "wenner")
_ON_A_LINE = re.compile("[xyz] [abmn]|[bm]")
_SHEET = re.compile(rb"AB ?/? ?2|L ?/ ?2", re.IGNORECASE)
# Chosen. Without a header, AB/2 must grow by the first factor and its steps by the second. A fall
# of AB/2 by the third starts another sounding, and columns that differ by the last disagree.
_GROWTH, _STEP_GROWTH, _RESTART, _DISAGREE = 8.0, 3.0, 5.0, 1.05


def _role(name: str) -> tuple[str | None, str]:
    """What a column holds, and its unit."""
    text = plain(name).strip()
    bracket = re.search(r"(?<=.)[(\[]([^()\[\]]*)", text)
    splits = [(text[: bracket.start()], unit_key(bracket[1]))] if bracket else [(text, "")]
    for gap in re.finditer(r"[\s_/]+", "" if bracket else text):
        if (unit := unit_key(text[gap.end() :])) in LENGTH_UNITS | OHM_METRES:
            splits.append((text[: gap.start()], unit))
    for stem, unit in splits:
        for own, pattern in _NAMES.items():
            if re.fullmatch(pattern, re.sub(r"[\W_]", "", stem)):
                return own, unit
    role, _, unit = parse_name(name)
    if role in (None, "r", "rho") and (unit or splits[0][1]) in OHM_METRES:
        return "rhoa", unit or splits[0][1]
    return ("r" if role == "rho" and unit in OHMS else role), unit


def _columns(table: Table) -> dict[str | None, list[tuple[int, str]]]:
    """The place and the unit of the columns of each role. Without names, they go by their order."""
    columns: dict[str | None, list[tuple[int, str]]] = {}
    for place, name in enumerate(table.names):
        role, unit = _role(name)
        # MN is often stated only where it changes, so that most of its column is empty.
        if place in table.numeric or (role in ("mn2", "mn") and any(table.cells(place))):
            columns.setdefault(role, []).append((place, unit))
    if table.names and set(columns) - {None}:
        return columns
    order = {2: ("ab2", "rhoa"), 3: ("ab2", "mn2", "rhoa")}.get(len(table.numeric), ())
    return {role: [(place, "")] for role, place in zip(order, table.numeric, strict=False)}


def _is_unnamed(table: Table) -> bool:
    return not any(_role(name)[0] for name in table.names)


def _is_sheet(table: Table) -> bool:
    roles = _columns(table)
    if any(_ON_A_LINE.fullmatch(role or "") for role in roles):
        return False
    if not _is_unnamed(table):
        has_values = bool({"rhoa", "rho", "r"} & roles.keys())
        is_wenner = "wenner" in roles and None not in roles
        return "ab2" in roles or (has_values and ("ab" in roles or is_wenner))
    if not roles or table.is_counted or len(table.rows) < 5:
        return False
    values = np.array([table.numbers(place) for place in table.numeric])
    steps = np.diff(np.unique(values[0]))
    is_shaped = (values > 0).all() and (values[1:-1] < values[0]).all() and len(steps) > 3
    if table.source.name.lower().endswith(".ves") or _SHEET.search(table.preamble.encode()):
        return bool(is_shaped)
    grows = values[0, -1] >= _GROWTH * values[0, 0] and np.mean(np.diff(values[0]) >= 0) > 0.8
    return bool(is_shaped and grows and not table.names and steps[-1] >= _STEP_GROWTH * steps[0])


def is_sounding(source: Source) -> bool:
    """Whether a file is the table of a sounding."""
    if len(source.content) > _MOST_BYTES:
        return False
    trial = trial_copy(source)
    try:
        # The title of a line may say anything.
        if not is_workbook(trial) and (titled := detect((BERT, RES2DINV), trial)):
            with contextlib.suppress(InputError):
                titled.read(trial)
                return False
        return _is_sheet(read_table(trial))
    except InputError:
        # A damaged sheet is still one, so that the message names the damage.
        return bool(re.search(r"AB ?/ ?2", trial.head[:2000], re.IGNORECASE))


def sounding_from(source: Source, screen_ip: bool = True, **options: Any) -> Sounding:
    """The sounding in a file. `options` are keywords of `read_dcip`, all of which are for lines."""
    if given := [name for name, v in options.items() if v is not None and v is not False]:
        flag = given[0].replace("_", "-")
        raise source.error(f"this is a sounding, so --{flag} ({given[0]}=) does not apply.")
    table = read_table(source)
    if len(table.rows) > _MOST_READINGS:
        raise source.error(f"a sounding can have {_MOST_READINGS} rows, not {len(table.rows)}.")
    sheet = _Sheet(table)
    ab2, mn2 = sheet.spacings()
    apparent = sheet.apparent_resistivity(ab2, mn2)
    errors, read = sheet.errors(apparent, ab2, mn2), ~np.isnan(apparent)
    lines = np.array([row.number for row in table.rows])
    if not read.any():
        raise source.error("the table holds no reading.")
    if not read.all():
        source.note(f"Left out {source.row_word} {listing(lines[~read], 5)}, without a reading.")
    if "ip" in sheet.columns:
        source.note("The IP of a sounding is not read.")
    return Sounding.from_spacings(
        ab2[read],
        apparent[read],
        mn2=None if mn2 is None else mn2[read],
        standard_deviation=None if errors is None else np.nan_to_num(errors[read]),
        file_lines=lines[read],
        format="sounding table",
        notes=tuple(map(str, source.notes)),
    )


class _Sheet:
    """The columns of a table by their roles."""

    def __init__(self, table: Table) -> None:
        self._table, self._source, self.columns = table, table.source, _columns(table)
        if not {"ab2", "ab", "wenner"} & self.columns.keys():
            raise self._source.error("found no column named AB/2 above the rows.")
        if _is_unnamed(table):
            order = "AB/2, " + "MN/2, " * ("mn2" in self.columns) + "apparent resistivity"
            self._source.doubt(f"The columns have no known names, and were read as {order}.")

    def _values(self, role: str, units: Mapping[str, float] | None = None) -> Any:
        """A column in SI units, with NaN where it is empty; None if there is none."""
        if role not in self.columns:
            return None
        (place, unit), *others = self.columns[role]
        if others:
            labels = " and ".join(self._table.label(place) for place, _ in self.columns[role][:2])
            raise self._source.error(
                f"{labels} hold the same quantity. Put each sounding in its own file."
            )
        if units is not None and unit and unit not in units:
            raise self._source.error(f"the unit of {self._table.label(place)} is not known.")
        values = self._table.numbers(place, nulls=role not in ("ab2", "ab", "wenner"))
        return values * (units or {}).get(unit, 1.0)

    def spacings(self) -> tuple[Array, Array | None]:
        """AB/2, and MN/2 if it is known, in metres."""
        table = self._table
        ab2, mn2, ab, mn, a = (self._values(role, LENGTH_UNITS) for role in _LENGTHS)
        ab2 = ab / 2 if ab2 is None and ab is not None else ab2
        mn2 = mn / 2 if mn2 is None and mn is not None else mn2
        if ab2 is None:
            self._source.note("The column a was read as the spacing of a Wenner array.")
            ab2, mn2 = 1.5 * a, a / 2
        elif mn2 is None and a is not None and np.allclose(ab2, 1.5 * a):
            mn2 = a / 2
        table.refuse(ab2 <= 0, "AB/2 must be positive.")
        if np.median(np.diff(ab2, prepend=0)) > 0:
            message = "AB/2 starts again, so a second sounding begins. Give each its own file."
            table.refuse(np.r_[False, ab2[1:] * _RESTART < ab2[:-1]], message)
        if mn2 is None:
            self._source.note("There is no MN/2, so the array was taken as an ideal Schlumberger.")
            return ab2, None
        # Field sheets state MN only where it changes.
        mn2 = mn2[np.maximum.accumulate(np.arange(len(mn2)) * ~np.isnan(mn2))]
        table.refuse(~((mn2 > 0) & (mn2 < ab2)), "MN/2 must be positive and less than AB/2.")
        return ab2, mn2

    def _resistance(self) -> Array | None:
        resistance = self._values("r", OHMS)
        if resistance is None and {"u", "i"} <= self.columns.keys():
            if bool(self.columns["u"][0][1]) != bool(self.columns["i"][0][1]):
                raise self._source.error("state the units of both the voltage and the current.")
            current = self._values("i", AMPERES)
            resistance = self._values("u", VOLTS) / np.where(current == 0, np.nan, current)
        return resistance

    def apparent_resistivity(self, ab2: Array, mn2: Array | None) -> Array:
        """As the table states it, or else from the resistance."""
        factors = stated = self._values("k")
        if mn2 is not None:
            factors = schlumberger_factor(ab2, mn2)
            self._compare(stated, factors, "K does not follow from AB/2 and MN/2")
        apparent = self._values("rhoa", OHM_METRES)
        if apparent is None and "rho" in self.columns:
            apparent = self._by_trend(self._values("rho"), factors)
        if apparent is not None:
            with contextlib.suppress(InputError):  # Columns that only serve as a check may be bad.
                if factors is not None and (resistance := self._resistance()) is not None:
                    fault = "The apparent resistivity is not K times the resistance"
                    self._compare(apparent, factors * resistance, fault)
            return apparent
        if (resistance := self._resistance()) is not None:
            if factors is None:
                raise self._source.error("resistances need a column MN/2, or one named K.")
            return factors * resistance
        others = [self._table.label(place) for place, _ in self.columns.get(None, ())]
        if len(others) != 1:
            raise self._source.error(
                f"one column must be named rhoa, or R for resistance, among {listing(others, 4)}. "
                "Put each sounding in its own file."
                if others
                else "found no column of apparent resistivity (rhoa) or resistance (R)."
            )
        self._source.doubt(f"The values of {others[0]} were taken as apparent resistivity.")
        return self._table.numbers(self.columns[None][0][0], nulls=True)

    def _by_trend(self, values: Array, factors: Array | None) -> Array:
        """A column named rho holds ohms in some programs. Those fall as fast as K grows."""
        if factors is None or "r" in self.columns or (usable := values > 0).sum() < 2:
            return values
        as_ohms, as_stated = (np.std(np.log(v[usable])) for v in (values * factors, values))
        if as_ohms < as_stated / 2:
            self._source.doubt(
                "The values in the column rho decrease like resistances, so they were read in "
                "ohm. If it is apparent resistivity, name it rhoa."
            )
            return values * factors
        self._source.note("The column rho was read as apparent resistivity.")
        return values

    def _compare(self, stated: Array | None, implied: Array, fault: str) -> None:
        if stated is not None:
            differs = (stated > _DISAGREE * implied) | (implied > _DISAGREE * stated)
            if lines := [
                self._table.rows[k].number for k in np.flatnonzero(differs & (stated > 0))
            ]:
                self._source.doubt(f"{fault} in {self._source.row_word} {listing(lines, 5)}.")

    def errors(self, apparent: Array, ab2: Array, mn2: Array | None) -> Array | None:
        """The standard deviations in ohm-m, if the table has them."""
        errors = self._values("error")
        if errors is None:
            return None
        place, unit = self.columns["error"][0]
        label, typical = self._table.label(place), np.nanmedian(np.r_[errors, 0])
        self._table.refuse(errors < 0, f"{label} is negative.")
        if unit in OHMS and mn2 is not None:
            return errors * OHMS[unit] * schlumberger_factor(ab2, mn2)
        if unit in OHM_METRES:
            return errors * OHM_METRES[unit]
        if unit == "%":
            return errors / 100 * np.abs(apparent)
        # Errors in ohm-m follow the curve, and relative ones do not.
        shares = errors / np.where(apparent == 0, np.nan, np.abs(apparent))
        with np.errstate(all="ignore"):
            follows = np.std(np.log(shares[shares > 0])) < np.std(np.log(errors[shares > 0]))
        meaning = "ohm-m" if follows else "per cent" if typical >= 0.5 else "fractions"
        self._source.doubt(f"The errors of {label} have no known unit, and were read as {meaning}.")
        return errors * (1.0 if follows else np.abs(apparent) / (100 if typical >= 0.5 else 1))


def describe_sounding(source: Source, **reading: Any) -> Description:
    """What `simpeg-safo info` says of a sounding."""
    sounding = sounding_from(source, **reading)
    errors, sizes = sounding.standard_deviation, np.abs(sounding.resistance)
    return description(
        sounding.format,
        "sounding",
        {"n_data": sounding.n_data, "n_not_positive": int(np.sum(sounding.resistance <= 0))},
        ab2=(sounding.ab2, "m"),
        mn2=(sounding.mn2, "m"),
        apparent_resistivity=(sounding.apparent_resistivity, "ohm-m"),
        error=(None if errors is None else 100 * errors / np.where(sizes, sizes, np.nan), "%"),
    )
