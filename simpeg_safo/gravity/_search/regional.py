"""The kinds of regional field, as shapes with unknown coefficients, and their description."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._numerics.field_processing.trend import polynomial_terms
from ..._typing import Array
from .._forward.dense import survey_rows
from .._survey.file_data import to_field

OUTSIDE = "outside sources"
#: Each kind, and the degree of its polynomial.
DEGREES = {"none": -1, "level": 0, "plane": 1, "quadratic": 2, OUTSIDE: 1}
#: What messages call each kind.
NAMES = {
    "none": "no regional",
    "level": "a constant level",
    "plane": "a plane",
    "quadratic": "a polynomial of degree 2",
    OUTSIDE: "a plane plus sources outside the survey or below the mesh",
}

# Rings of point masses around the survey: their distances from its edge and their depths, in widths
# of the survey. The layout and the expected size of a mass's field, as a share of the range of the
# data, are tuned on synthetic bodies with one source outside the survey.
_RINGS = ((0.15, 0.175), (0.4, 0.3), (1.0, 0.6))
_MASSES_IN_A_RING = 16
_EXPECTED_SIZE = 0.1
# Masses below the mesh lie at twice its depth, and as far apart as they are deep.
_BELOW, _MOST_ALONG_A_SIDE = 2.0, 12


@dataclass(frozen=True)
class RegionalShapes:
    """Columns at the data: `free` ones of any size, and `sized` ones times standard normals."""

    free: Array
    sized: Array


def regional_shapes(kind: str, data: Any, dim: int, floor: float) -> RegionalShapes:
    """The shapes of a kind of regional, under a mesh of `dim` axes that is `floor` metres deep."""
    stations, components = survey_rows(data.survey)
    if kind == "none":
        return RegionalShapes(*np.zeros((2, data.nD, 0)))
    terms = _monomials(stations[:, : dim - 1], DEGREES[kind])[0]
    parts = [components == name for name in np.unique(components)]
    free = np.hstack([terms * part[:, None] for part in parts])
    if kind != OUTSIDE:
        return RegionalShapes(free, np.zeros((data.nD, 0)))
    points = stations if dim == 3 else stations[:, ::2]
    fields = _point_mass_fields(points, components, _outside_masses(points, floor))
    anomaly = data.dobs - free @ np.linalg.lstsq(free, data.dobs)[0]
    sizes = [abs(fields[part]).max(axis=0) / (np.ptp(anomaly[part]) or np.inf) for part in parts]
    return RegionalShapes(free, _EXPECTED_SIZE * fields / np.maximum(np.max(sizes, 0), 1e-300))


def _monomials(places: Array, degree: int) -> tuple[Array, Array, float]:
    """Monomials of centred and scaled x, or x and y; the centre; and the scale."""
    centre = (places.min(axis=0) + places.max(axis=0)) / 2
    scale = float(np.ptp(places, axis=0).max()) or 1.0
    local = (places - centre) / scale
    if places.shape[1] == 1:
        return local ** np.arange(degree + 1), centre, scale
    return polynomial_terms(local, degree), centre, scale


def _outside_masses(points: Array, floor: float) -> Array:
    """Places for sources around the survey and below the mesh. The last coordinate is up."""
    low, high = points[:, :-1].min(axis=0), points[:, :-1].max(axis=0)
    sides, ground = np.maximum(high - low, 0.05 * (high - low).max()), points[:, -1].min()
    width = sides.prod() ** (1 / sides.size)
    masses = []
    for number, (distance, depth) in enumerate(_RINGS):
        angles = 2 * np.pi * (np.arange(_MASSES_IN_A_RING) + number / 2) / _MASSES_IN_A_RING
        outward = np.column_stack([np.cos(angles), np.sin(angles)])
        if sides.size == 1:
            outward = np.array([[-1.0], [1.0]])
        edge = (low + high + sides * outward / abs(outward).max(axis=1, keepdims=True)) / 2
        heights = np.full(len(edge), ground - depth * width)
        masses.append(np.column_stack([edge + distance * width * outward, heights]))
    counts = np.clip(np.round(sides / (_BELOW * floor)), 1, _MOST_ALONG_A_SIDE)
    axes = [a + s * (np.arange(n) + 0.5) / n for a, s, n in zip(low, sides, counts, strict=True)]
    depth = max(_BELOW * floor, (sides / counts).max())
    masses.append(np.column_stack([g.ravel() for g in np.meshgrid(*axes, [ground - depth])]))
    return np.vstack(masses)


def _point_mass_fields(points: Array, components: Array, masses: Array) -> Array:
    """Fields (datum, mass) in SimPEG's units, but for one factor. In 2D the masses are lines."""
    fields = np.empty((len(points), len(masses)))
    for name in np.unique(components).tolist():
        rows = components == name
        offsets = [masses[:, axis] - points[rows, axis, None] for axis in range(points.shape[1])]
        squared = np.sum(np.square(offsets), axis=0)
        if len(offsets) == 2:
            fields[rows] = offsets[1] / squared
            continue
        along = dict(zip("xyz", offsets, strict=True))
        if len(name) == 2:
            fields[rows] = along[name[1]] / squared**1.5
        elif name == "guv":
            fields[rows] = 1.5e4 * (along["y"] ** 2 - along["x"] ** 2) / squared**2.5
        else:
            tensor = 3 * along[name[1]] * along[name[2]] - (name[1] == name[2]) * squared
            fields[rows] = 1e4 * tensor / squared**2.5  # 1 mGal/m is 10,000 Eotvos
    return fields


def describe_regional(
    regional: Array, survey: Any, dim: int, kind: str, degree: int | None = None
) -> dict[str, Any]:
    """``details["regional"]``. Given a `degree`, the regional was removed from the data.

    The coefficients are in the field's sign, and multiply powers of the metres from ``origin``. For
    outside sources they are those of the plane that is nearest to the whole regional.
    """
    details = {
        "kind": kind,
        "description": "none",
        "coefficients": {},
        "removed": degree is not None,
    }
    if kind == "none":
        return details
    degree = DEGREES[kind] if degree is None else degree
    stations, components = survey_rows(survey)
    terms, centre, scale = _monomials(stations[:, : dim - 1], degree)
    powers = [
        (n - j, j)[: dim - 1] for n in range(degree + 1) for j in range((n if dim == 3 else 0) + 1)
    ]
    names = [_product("xy", power) or "1" for power in powers]
    shifted = [
        f"({a} {'+' if c < 0 else '-'} {abs(c):.10g})" for a, c in zip("xy", centre, strict=False)
    ]
    values, coefficients, phrases = to_field(regional, components), {"origin": centre.tolist()}, []
    for name in np.unique(components).tolist():
        rows, unit = components == name, "mGal" if len(name) == 2 else "Eotvos"
        fitted = np.linalg.lstsq(terms[rows], values[rows], rcond=1e-9)[0]
        fitted /= scale ** np.sum(powers, axis=1)
        coefficients[name] = dict(zip(names, fitted.tolist(), strict=True))
        phrase = f"{fitted[0]:.5g}" + "".join(
            f" {'-' if value < 0 else '+'} {abs(value):.3g} {_product(shifted, power)}"
            for value, power in zip(fitted[1:], powers[1:], strict=True)
        )
        if kind == OUTSIDE or degree > 1:
            phrase = f"from {values[rows].min():.4g} to {values[rows].max():.4g}"
        phrases.append(f"{'' if (components == 'gz').all() else name + ' '}{phrase} {unit}")
    title = NAMES.get(kind, f"a polynomial of degree {degree}")
    return details | {"description": f"{title}, {'; '.join(phrases)}", "coefficients": coefficients}


def _product(factors: Any, powers: tuple[int, ...]) -> str:
    return " ".join(
        f + (f"^{n}" if n > 1 else "") for f, n in zip(factors, powers, strict=False) if n
    )
