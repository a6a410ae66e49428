"""What the names and units of columns mean."""

import re
import unicodedata
from collections.abc import Iterable

LENGTH_UNITS = {
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres", "masl", "mamsl", "mahd"), 1.0),
    **dict.fromkeys(("km", "kilometers", "kilometres"), 1000.0),
    **dict.fromkeys(("ft", "feet", "foot"), 0.3048),
    **dict.fromkeys(("usft", "ftus"), 1200 / 3937),
    **dict.fromkeys(("yd", "yards"), 0.9144),
    "cm": 0.01,
    "mm": 0.001,
}
GRAVITY_UNITS = {
    **dict.fromkeys(("mgal", "mgals", "milligal", "milligals"), 1.0),
    **dict.fromkeys(("ugal", "ugals", "microgal", "microgals"), 1e-3),
    **dict.fromkeys(("gu", "ums2", "ums-2", "umss", "umsec2", "microms2", "microm"), 0.1),
    **dict.fromkeys(("micrometrespersecondsquared", "micrometerspersecondsquared"), 0.1),
    **dict.fromkeys(("nms2", "nms-2"), 1e-4),
    **dict.fromkeys(("ms2", "ms-2"), 1e5),
    **dict.fromkeys(("10-5ms2", "10-5ms-2", "1e-5ms2", "1e-5ms-2"), 1.0),
    "gal": 1e3,
}
GRADIENT_UNITS = {
    **dict.fromkeys(("eotvos", "eötvös", "eo", "eu", "e"), 1.0),
    **dict.fromkeys(("mgalkm", "ugalm"), 10.0),
    **dict.fromkeys(("1s2", "s-2"), 1e9),
    "mgalm": 1e4,
}
DENSITY_UNITS = {
    **dict.fromkeys(("gcm3", "gcc", "gcm-3", "tm3"), 1.0),
    **dict.fromkeys(("kgm3", "kgm-3"), 1e-3),
}
OHM_METRES = {
    f"{prefix}{ohm}{dash}{length}": size * LENGTH_UNITS[length]
    for prefix, size in (("", 1.0), ("k", 1e3))
    for ohm in ("ohm", "ohms", "\u03c9")
    for dash in ("", "-", "\u00b7")
    for length in ("m", "meter", "meters", "metre", "metres", "cm", "ft", "feet", "foot")
} | {"om": 1.0}
#: Chargeabilities that are a share of the primary voltage, in mV/V.
CHARGEABILITY_UNITS = {"mvv": 1.0, "%": 10.0, "vv": 1000.0}
ANGLE_UNITS = {
    **dict.fromkeys(("deg", "dega", "degree", "degrees", "°"), 1.0),
    **dict.fromkeys(("degreeseast", "degreesnorth", "degreeeast", "degreenorth"), 1.0),
    **dict.fromkeys(("degreese", "degreesn", "degreee", "degreen"), 1.0),
    "rad": 57.29577951308232,
}
_UNITS = {*LENGTH_UNITS, *GRAVITY_UNITS, *DENSITY_UNITS, *ANGLE_UNITS, *GRADIENT_UNITS, "%", "nt"}
_UNITS |= {*OHM_METRES, *CHARGEABILITY_UNITS}
_UNITS -= {"e"}  # which at the end of a name is more often east
_ELECTRIC_UNITS = {"mv", "ma", "ohm", "mrad"}

_FRAME = r"(?:utm|wgs|nad|gda|mga|coord|pos|loc|proj|local|grid)\w*"
_PLACE = r"(?:utm|station|stn|collar|grid|local|coord|pos|topo|ground|surface)?"
_ANOMALY = (
    r"(?:(?:complete|simple|residual|observed|obs|corrected|isostatic|micro|relative|delta)?"
    r"(?:gz?|dgz?|grav|gravity|bouguer|freeair|anomaly|anom|residual|isostatic|disturbance)"
    r"(?:obs|observed|res|residual|gravity|anomaly|anom|disturbance|corr|corrected|value|an)*\d*"
    r"|(?:ba|cba|sba|faa|iso)\d*|dobs|observed|obs|data|value)"
)
_ERROR = r"(?:sd|std|stdev|stddev|standarddeviation|sigma|err|errors?|unc|uncert|uncertainty)"
# The gradients' names, by SimPEG's, whose x is east and y north.
_GRADIENTS = {
    "gxx": "[gt]xx|gee",
    "gxy": "[gt](?:xy|yx)|gen|gne",
    "gxz": "[gt](?:xz|zx)|ge[zd]",
    "gyy": "[gt]yy|gnn",
    "gyz": "[gt](?:yz|zy)|gn[zd]",
    "gzz": "[gt]zz|gdd",
    "guv": "[gt]uv",
}
# Names that yield to a clearer one for the same role.
_VAGUE = {
    "x": "e|(?:mga|amg)\\d*e(?:ast|asting)?",
    "y": "n|(?:mga|amg)\\d*n(?:orth|orthing)?",
    "z": "h|ahd|(?:ell|ellipsoid|ellipsoidal|ortho|orthometric|gps|gnd)(?:hgt|height|elev)|hgt",
    "g": "data|value",
}
_ROLES = {
    "x": rf"{_PLACE}(?:x|east|easting|eastings)(?:{_FRAME}|collar)?|utme",
    "y": rf"{_PLACE}(?:y|north|northing|northings)(?:{_FRAME}|collar)?|utmn",
    "z": rf"{_PLACE}(?:z|elev|elevation|height|alt|altitude|upward|rl)"
    rf"(?:{_FRAME}|collar|sealevel|msl|asl|geometric|ellipsoid|orthometric)?|topo|topography|dem",
    "distance": r"dist|distance|chainage|offset|position",
    "g": _ANOMALY,
    "std": rf"{_ANOMALY}?{_ERROR}|{_ERROR}{_ANOMALY}",
    "longitude": rf"(?:gda\d*|wgs\d*|gps)?(?:lon|lng|long|longitude)(?:{_FRAME}|dd)?",
    "latitude": rf"(?:gda\d*|wgs\d*|gps)?(?:lat|latitude)(?:{_FRAME}|dd)?",
    **{name: rf"(?:{stem})(?:e|obs|observed|fourier\w*)?" for name, stem in _GRADIENTS.items()},
    **{
        f"{name} std": rf"(?:{stem}){_ERROR}|{_ERROR}(?:{stem})"
        for name, stem in _GRADIENTS.items()
    },
    "label": r"(?:station|stn|sta|point|site|hole|drillhole|borehole|well|bh|line|profile)"
    r"(?:id|no|name|number)?|id|no|name|index|fid|date|time|unnamed\d*",
    "from": r"(?:depth|dep|m)?(?:from|top)(?:depth)?|startdepth",
    "to": r"(?:depth|dep|m)?(?:to|bottom|base)(?:depth)?|enddepth",
    "contrast": r"(?:density|dens|rho)?contrast|d(?:elta)?(?:rho|density)|density|dens|rho",
    "azimuth": r"azimuth|azim|azi|az|bearing",
    "dip": r"dip|inclination|incl",
    "depth": r"(?:basement|bedrock)?depth|depthto(?:basement|bedrock)",
    "reached": r"reached(?:basement|bedrock)?",
}
_PATTERNS = [(role, re.compile(pattern)) for role, pattern in (*_ROLES.items(), *_VAGUE.items())]


def plain(text: str) -> str:
    """Text in lower case, with micro, delta and superscripts in ASCII."""
    text = unicodedata.normalize("NFKC", text[:200]).lower()
    return text.replace("\u03bc", "u").replace("\u03b4", "d").replace("\u03c1", "rho")


def unit_key(text: str) -> str:
    """A unit as the tables above spell it."""
    return re.sub(r"[\s/^*._()\[\]]", "", plain(text))


def unit_name(key: str) -> str:
    """The usual spelling of a unit of gravity, or of ohm-m; any other unit as it is."""
    names = {1.0: "mGal", 1e-3: "uGal", 0.1: "um/s2", 1e-4: "nm/s2", 1e5: "m/s2", 1e3: "Gal"}
    others = {"eotvos": "Eotvos", "ohmm": "ohm-m"}
    return names[GRAVITY_UNITS[key]] if key in GRAVITY_UNITS else others.get(key, key)


def is_unit(text: str) -> bool:
    """Whether a cell is just a unit, or anything in brackets."""
    return unit_key(text) in _UNITS | _ELECTRIC_UNITS or bool(re.fullmatch(r"[(\[].*[)\]]", text))


def split_name(name: str) -> tuple[str, str]:
    """A column's name in letters and digits only, and its unit; ``"Gz [µGal]"`` is gz, ugal."""
    name, unit = plain(name).strip(), ""
    for bracket in re.findall(r"[(\[]([^()\[\]]*)[)\]]", name):
        for part in (bracket, *re.split(r"[\s,;]+", bracket)):
            if unit_key(part) in _UNITS or unit_key(part).endswith("gal"):
                unit = unit or unit_key(part)
    name = re.sub(r"[(\[][^()\[\]]*[)\]]", "", name).strip()
    for gap in re.finditer(r"(?:[\s_/,.-]+in)?[\s_/,.-]+|(?=[mu]gal$|%$)", name):
        suffix = unit_key(name[gap.end() :])
        if gap.start() and (suffix in _UNITS or re.fullmatch(r"\w?gal|\Wgal", suffix)):
            name, unit = name[: gap.start()], suffix
            break
    if not unit and unit_key(name) in GRAVITY_UNITS:
        name, unit = "g", unit_key(name)
    return re.sub(r"[\W_]", "", name), unit


def role_of(name: str) -> str | None:
    """What a column of this name holds, if that is known."""
    stem, unit = split_name(name)
    known = next((role for role, pattern in _PATTERNS if pattern.fullmatch(stem)), None)
    if known in ("x", "y") and unit in ANGLE_UNITS:
        return "longitude" if known == "x" else "latitude"
    return known or ("g" if unit in GRAVITY_UNITS else None)


def count_roles(names: Iterable[str]) -> int:
    """How many different quantities the names stand for; a title seldom has two."""
    return len(set(map(role_of, names)) - {None, "label"})


def is_vague(name: str) -> bool:
    """Whether a name should yield to a clearer one for the same role."""
    return any(re.fullmatch(pattern, split_name(name)[0]) for pattern in _VAGUE.values())
