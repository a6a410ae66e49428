"""A result as one HTML page that needs no network, and as a summary in a notebook."""

import base64
import html
import importlib.resources
import json
from collections.abc import Sequence
from string import Template
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm, Normalize, to_hex

from ... import __version__
from ..._drilling.surfaces import Surface
from .content import MOST_DATA, MOST_FACES, Chart, DataPanel, ModelView, Overview, Pictures

_MOST_SENSORS, _MOST_LISTED, _COLOUR_STEPS = 5000, 500, 17


def overview_html(
    overview: Overview, title: str, warnings: Sequence[str] = (), heading: str = "h1"
) -> str:
    """The heading, the verdict, the warnings and the tables."""
    fit = f"χ²/N = {overview.chi2_per_datum:.3g}; {overview.stop_reason}"
    if overview.converged:
        verdict = f"The target was reached ({fit}). A good fit does not prove a model: look at it."
    else:
        verdict = f"The target was missed ({fit}). Do not rely on this model until you know why."
    name = f"{title}: " * bool(title) + f"{overview.method} inversion"
    parts = [_tag(heading, name), _tag("p", verdict, "met" if overview.converged else "missed")]
    notes = [note for note in overview.notes if not any(note in other for other in warnings)]
    if warnings or notes:
        items = [_tag("li", text, "warning") for text in dict.fromkeys(warnings)]
        items += [_tag("li", text) for text in dict.fromkeys(notes)]
        parts += ["<p><b>Warnings and assumptions</b></p>", "<ul>", *items, "</ul>"]
    parts += [_tag("pre", "\n".join(lines)) for lines in overview.tables if any(lines)]
    return "\n".join(parts)


def whole_page(overview: Overview, pictures: Pictures, title: str, warnings: Sequence[str]) -> str:
    """The page, with its data, its script and plotly inside."""
    share = MOST_DATA // max(len(pictures.data), 1)
    content = {
        "model": pictures.model and _model(pictures.model),
        "data": [_data(panel, share) for panel in pictures.data],
        "charts": [*map(_chart, pictures.charts)],
    }
    own = importlib.resources.files(__package__)
    plotly = importlib.resources.files("plotly") / "package_data" / "plotly.min.js"
    return Template((own / "page.html").read_text("utf-8")).substitute(
        title=html.escape(title or f"{overview.method} inversion"),
        overview=overview_html(overview, title, warnings),
        set_aside="\n".join(map(_set_aside, pictures.data)),
        version=__version__,
        # No text in the data can then close the element that holds it.
        content=json.dumps(content, default=_packed, allow_nan=False).replace("<", "\\u003c"),
        plotly=plotly.read_text("utf-8"),
        script=(own / "page.js").read_text("utf-8"),
    )


def _tag(name: str, text: str, style: str = "") -> str:
    return f"<{name}" + f' class="{style}"' * bool(style) + f">{html.escape(text)}</{name}>"


def _packed(value: Any) -> Any:
    """An array as its bytes, in the order of its indices; or a number."""
    if np.ndim(value) == 0:
        return value.item()
    kind = "f4" if value.dtype == np.float32 else "f8" if value.dtype.kind == "f" else "i4"
    return {"packed": kind, "bytes": base64.b64encode(value.astype(f"<{kind}").tobytes()).decode()}


def _colours(scale: Normalize, name: str) -> dict[str, Any]:
    steps = np.linspace(0, 1, _COLOUR_STEPS)
    return {
        "range": [scale.vmin, scale.vmax],
        "log": isinstance(scale, LogNorm),
        "colours": [[step, to_hex(colormaps[name](step))] for step in steps.tolist()],
    }


def _model(view: ModelView) -> dict[str, Any]:
    raster = view.raster

    def boxes(values: Any) -> Any:
        return np.where(raster.cells >= 0, values[raster.cells], np.nan).astype(np.float32)

    surfaces: list[Surface] = []
    for surface in view.surfaces:
        if sum(len(each.faces) for each in (*surfaces, surface)) <= MOST_FACES:
            surfaces.append(surface)
    is_faded = view.paleness is not None and view.paleness.any()
    return {
        "edges": raster.edges,
        "ground": raster.ground(),
        "origin": raster.origin,
        "axes": raster.axes,
        "axisNames": view.axis_names,
        "thinned": raster.is_thinned or len(surfaces) < len(view.surfaces),
        "layers": [
            {"name": layer.name, "label": layer.label, "fades": layer.fades}
            | {"values": boxes(layer.values)}
            | _colours(layer.scale, layer.colours)
            for layer in view.layers
        ],
        "paleness": boxes(view.paleness) if is_faded else None,
        "sensors": view.sensors[:: -(-len(view.sensors) // _MOST_SENSORS)],
        "sensorName": view.sensor_name,
        "focus": view.focus,
        "surfaces": [surface._asdict() for surface in surfaces if len(surface.faces)],
        "holes": [
            {name: getattr(hole, name) for name in ("position", "elevation", "length", "chance")}
            | {"entry": hole.entry_range}
            for hole in view.holes
        ],
    }


def _data(panel: DataPanel, most: int) -> dict[str, Any]:
    is_aside = np.isin(np.arange(panel.observed.size), [*panel.set_aside])
    rows = np.flatnonzero(np.isfinite(panel.observed))
    total = rows.size
    if total > most:
        # A regular stride could pick one line of a grid, or one level of a pseudosection.
        order = np.random.default_rng(0).random(total) - is_aside[rows] / 2
        rows = np.sort(rows[np.argsort(order)[:most]])
    values = {"observed": panel.observed, "predicted": panel.predicted, "regional": panel.regional}
    values["residual"] = (panel.observed - panel.predicted) / panel.deviations
    return {
        **{name: getattr(panel, name) for name in ("name", "label", "labels", "layout")},
        **{name: v[rows].astype(np.float32) for name, v in values.items() if v is not None},
        **_colours(panel.scale, panel.colours),
        "residualColours": _colours(Normalize(-3, 3), "RdBu_r"),
        "places": [*panel.places[rows].T],
        "numbers": panel.numbers[rows],
        "aside": np.flatnonzero(is_aside[rows]),
        "total": total,
    }


def _chart(chart: Chart) -> dict[str, Any]:
    curves = [
        {"name": name, "points": [*np.asarray(points, dtype=float).T], "line": is_line}
        for name, points, is_line in chart.curves
    ]
    return chart._asdict() | {"curves": curves}


def _set_aside(panel: DataPanel) -> str:
    if not panel.set_aside:
        return ""
    rows = [
        f"{panel.numbers[row]:>7} {panel.observed[row]:>12.5g} {panel.predicted[row]:>12.5g}  {why}"
        for row, why in sorted(panel.set_aside.items())[:_MOST_LISTED]
    ]
    rows += ["summary.json lists the rest."] * (len(panel.set_aside) > _MOST_LISTED)
    heading = _tag("summary", f"{panel.name}: {len(panel.set_aside)} set aside")
    table = _tag("pre", "\n".join([" number     observed    predicted  reason", *rows]))
    return f"<details>{heading}{table}</details>"
