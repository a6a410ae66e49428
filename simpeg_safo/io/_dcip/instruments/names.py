"""What the names and units of the columns of DC/IP data mean."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from ..._parsing.names import LENGTH_UNITS, OHM_METRES, plain, unit_key

VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6}
AMPERES = {"a": 1.0, "ma": 1e-3, "ua": 1e-6}
OHMS = {**dict.fromkeys(("ohm", "ohms", "o", "\u03c9", "va"), 1.0), "kohm": 1e3}
_UNITS = {*LENGTH_UNITS, *VOLTS, *AMPERES, *OHMS, *OHM_METRES, "%", "mvv", "ms", "mrad", "hz"}

_ERROR = r"(?:sd|std|stdev|stddev|sigma|err|error|uncertainty|standarddeviation)"
_RESISTANCE = r"(?:r|res|resist|resistance|transferresistance|d?[uv]i)"
_APPARENT = r"(?:rhoa|rhos|roa|ra|app|(?:app|apparent)(?:r|rho|res|resist|resistivity))"
_IP = r"(?:ip|ma|charg|(?:app|apparent|total)?chargeability|phase|phi|phia|rpha|pfe)"
_LETTERS = {"a": "a|c1", "b": "b|c2", "m": "m|p1", "n": "n|p2"}
_ROLES = {
    **{
        f"{axis} {letter}": rf"{axis}(?:{names})|(?:{names}){axis}|spa{1 + 4 * i + j}"
        + (rf"|(?:{names})(?:pos|position|loc|location)" if axis == "x" else "")
        for i, axis in enumerate("xyz")
        for j, (letter, names) in enumerate(_LETTERS.items())
    },
    **{f"global {axis} {c}": f"global{axis}{c}" for axis in "xyz" for c in _LETTERS},
    **{letter: rf"(?:el|elec|electrode)?(?:{names})" for letter, names in _LETTERS.items()},
    **{f"depth {letter}": f"depth{letter}|d{letter}" for letter in _LETTERS},
    "depth water": "waterdepth",
    "r": _RESISTANCE,
    "rhoa": _APPARENT,
    "rho": "rho|resistivity",
    "u": "u|v|vp|[uv]mn|dv|volt|voltage|potential",
    "i": "i|in|iab|current",
    "k": "k|coefk|gf|(?:geom|geometric|geometrical|k)factor",
    "ip stacking": "devm",  # not read, but not to be taken for "Dev" in metres
    "stacking": "dev|devrho|var|du|d|rstd|stackerr|stackingerror",
    "error": rf"(?:{_RESISTANCE}|{_APPARENT})?{_ERROR}",
    "ip": _IP,
    "ip error": f"{_IP}{_ERROR}|{_ERROR}{_IP}",
    "window": r"(?:m|ip|ipwindow|gate)\d+",
    "width": r"tm\d+",
    "delay": "mdly",
    "frequency": "f|freq|frequency",
}
_PATTERNS = {role: re.compile(pattern) for role, pattern in _ROLES.items()}


class Column(NamedTuple):
    """A column whose name is known."""

    place: int
    stem: str
    unit: str


def parse_name(name: str) -> tuple[str | None, str, str]:
    """The role, the name in letters and digits, and the unit: ``"I [mA]"`` is i, i, ma."""
    text, unit = plain(name).strip(), ""
    if bracket := re.search(r"[(\[]([^()\[\]]*)[)\]]", text):
        text, unit = text[: bracket.start()], unit_key(bracket[1])
        if re.fullmatch("[xyz]m?|adr", unit):
            text, unit = text + unit.removesuffix("m"), ""
    splits = [(text, unit)] + [
        (text[: gap.start()], unit_key(text[gap.end() :]))
        for gap in re.finditer(r"[\s_/]+|(?=%$)", text)
        if not unit and unit_key(text[gap.end() :]) in _UNITS
    ]
    for text, unit in splits:
        stem = re.sub(r"[\W_]", "", text)
        role = next((role for role, pattern in _PATTERNS.items() if pattern.fullmatch(stem)), None)
        if role in ("r", "rho") and unit in (*OHMS, *OHM_METRES):
            role = "r" if unit in OHMS else "rhoa"
        if role == "m" and unit in ("mvv", "ms"):
            role = "ip"
        if role:
            return role, stem, unit
    return None, "", ""


def find_columns(names: Iterable[str]) -> dict[str, list[Column]]:
    """The columns of each role, from left to right."""
    found: dict[str, list[Column]] = {}
    for place, name in enumerate(names):
        role, stem, unit = parse_name(name)
        if role:
            found.setdefault(role, []).append(Column(place, stem, unit))
    if "x m" in found and "m" in found and "a" not in found:  # Syscal's chargeability
        found.setdefault("ip", [column._replace(unit="mvv") for column in found.pop("m")])
    return found


def names_electrodes(found: dict[str, list[Column]]) -> bool:
    """Whether there are columns for A and M, and for B, N or a value."""
    prefix = "x " if "x a" in found else ""
    others = {f"{prefix}b", f"{prefix}n", "r", "rhoa"}
    return {f"{prefix}a", f"{prefix}m"} <= found.keys() and bool(others & found.keys())
