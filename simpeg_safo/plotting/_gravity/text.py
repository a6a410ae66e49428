"""A gravity result in words: its mass, its bodies or its basement, and where it lies."""

import numpy as np

from ..._drilling.holes import describe_holes
from ...gravity import Body, Result

LISTED_BODIES = 5
_WORTH_A_RANGE = 0.05  # share of the anomaly; the summary has the ranges of all bodies


def describe_bodies(result: Result) -> list[str]:
    """The excess mass, and the basement or a table of the bodies that explain most."""
    mass, volume = ("t/m", "m2") if result.mesh.dim == 2 else ("t", "m3")
    lines = [f"Excess mass: {result.excess_mass / 1000:.4g} {mass}"]
    if result.basement is not None:
        return lines + _describe_basement(result)
    if "least_excess_mass" in result.details:
        least, most = (result.details[f"{end}_excess_mass"] / 1000 for end in ("least", "greatest"))
        lines += [f"Models that fit hold {least:.4g} to {most:.4g} {mass}"]
        if (deepest := result.details["greatest_depth_to_top"]) is not None:
            lines += [f"and have their top no deeper than {deepest:.4g} m"]
    if result.bodies:
        header = ("explains", f"mass ({mass})", f"size ({volume})", "top (m)", "base (m)")
        lines += ["body " + " ".join(f"{name:>11}" for name in header)]
    for number, body in enumerate(result.bodies[:LISTED_BODIES], 1):
        cells = [f"{round(100 * body.share)} %", f"{body.excess_mass / 1000:.4g}"]
        cells += [f"{body.volume:.4g}", metres(body.top), metres(body.bottom)]
        lines += [f"{number:>4} " + " ".join(f"{cell:>11}" for cell in cells)]
        lines += [f"     centre at {_place(result, body.centre)}"]
        lines += [f"     {doubts}"] if (doubts := _doubts(body)) else []
    if rest := result.bodies[LISTED_BODIES:]:
        share = round(100 * sum(body.share for body in rest))
        lines += [f"and {len(rest)} more, with {share} % of the anomaly"]
    return lines


def describe_ensemble(result: Result) -> list[str]:
    """An ensemble's percentiles of the whole and of the main bodies, and its proposed holes."""
    if (spreads := result.details.get("percentiles")) is None:
        return []
    mass, volume = ("t/m", "m2") if result.mesh.dim == 2 else ("t", "m3")
    parts = {"whole": spreads["whole"]}
    if len(result.bodies) > 1 and result.basement is None:
        for index, body in enumerate(result.bodies[:LISTED_BODIES]):
            if abs(body.share) >= _WORTH_A_RANGE:
                parts[f"body {index + 1}"] = spreads["bodies"][index]
    rows: list[tuple[str, ...]] = [
        (f"From {result.details['ensemble']} models", "10 %", "50 %", "90 %")
    ]
    for name, spread in parts.items():
        rows += [(name + f", in {100 * spread['chance']:.0f} % of them" * (spread["chance"] < 1),)]
        rows += [(f"  mass ({mass})", *(f"{kg / 1000:.3g}" for kg in spread["excess_mass"]))]
        rows += [(f"  size ({volume})", *(f"{size:.3g}" for size in spread["volume"]))]
        if spread["top"] is not None and result.basement is None:
            rows += [("  top (m)", *map(metres, np.round(spread["top"], 1)))]
            axes = (*"xy"[: result.mesh.dim - 1], "elevation")
            for axis, places in zip(axes, np.transpose(spread["centre"]), strict=True):
                rows += [(f"  centre, {axis} (m)", *(f"{place:.1f}" for place in places))]
    lines = [(f"{name:<24}" + "".join(f"{c:>12}" for c in cells)).rstrip() for name, *cells in rows]
    return lines + [""] * bool(result.holes) + describe_holes(result.holes)


def describe_frame(result: Result) -> str:
    """The line of a profile and the coordinate reference system, where they are known."""
    frame, parts = result.frame, []
    if (line := frame.line) is not None:
        ends = frame.to_map([[line.start], [line.start + line.length]]).ravel()
        parts += ["from {:.1f}, {:.1f} to {:.1f}, {:.1f}".format(*ends)]
        parts += [f"bearing {line.bearing:.1f}°"]
    return "; ".join(parts + ([f"coordinates in {frame.crs}"] if frame.crs else []))


def _describe_basement(result: Result) -> list[str]:
    basement, details = result.basement, result.details
    assert basement is not None
    deepest = basement.depth.argmax()
    place = [basement.x.flat[deepest], basement.y.flat[deepest]][: result.mesh.dim - 1]
    place += [(basement.ground - basement.depth).flat[deepest]]
    least, most = metres(basement.depth.min()), metres(basement.depth.max())
    top, foot = details["contrast_at_ground"], details["contrast_at_greatest_depth"]
    return [
        f"Depth to the basement: {least} to {most} m",
        f"     deepest at {_place(result, tuple(place))}",
        f"Contrast: {top:.3g} g/cm3" + (f" at the ground, {foot:.3g} there" if top != foot else ""),
    ]


def metres(value: float) -> str:
    """A length to four digits, or to the metre."""
    return f"{value:.4g}" if abs(value) < 1000 else f"{value:.0f}"


def _place(result: Result, point: tuple[float, ...]) -> str:
    axes = (*"xy"[: len(point) - 1], "z")
    text = ", ".join(f"{axis} {value:.1f}" for axis, value in zip(axes, point, strict=True))
    if result.frame.line is None:
        return text
    return text + " (map {:.1f}, {:.1f})".format(*result.frame.to_map(np.array([point[:1]]))[0])


def _doubts(body: Body) -> str:
    flags = {
        "on the mesh's floor": body.touches_floor,
        "outside the stations": body.outside_stations,
    }
    return ", ".join(words for words, is_set in flags.items() if is_set)
