"""Each kind of result as a web page, and in a notebook."""

import io
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from ... import gravity, resistivity
from ..._errors import InputError
from .._gravity.report import gravity_report
from .._resistivity.reports import line_report
from .._sounding import sounding_report
from .._time_lapse import time_lapse_report
from .content import Overview, Pictures
from .gravity import gravity_overview, gravity_pictures
from .page import overview_html, whole_page
from .resistivity import resistivity_overview, resistivity_pictures
from .sounding import sounding_overview, sounding_pictures
from .time_lapse import series_overview, series_pictures


class _Views(NamedTuple):
    overview: Callable[[Any], Overview]
    pictures: Callable[[Any], Pictures]
    figure: Callable[..., Figure]


_KINDS: dict[type, _Views] = {
    gravity.Result: _Views(gravity_overview, gravity_pictures, gravity_report),
    resistivity.Result: _Views(resistivity_overview, resistivity_pictures, line_report),
    resistivity.SoundingResult: _Views(sounding_overview, sounding_pictures, sounding_report),
    resistivity.TimeLapse: _Views(series_overview, series_pictures, time_lapse_report),
}


def web_report(result: Any, title: str = "", *, warnings: Sequence[str] = ()) -> str:
    """A report to explore in a browser, as the text of one HTML file that needs no network.

    It opens with every warning and assumption. The model follows, with sliders for its slices and
    sections, and then the data and their fit. A large model is thinned, so that the file stays
    under 15 MB.

    Parameters
    ----------
    result : object
        What any of the inversions in `simpeg_safo.gravity` or `simpeg_safo.resistivity` returns.
    title : str, optional
    warnings : list of str, optional
        Further messages to show at the top, beside the result's own notes.

    Returns
    -------
    str
        Save it as UTF-8, or give it to `simpeg_safo.io.write_result`.
    """
    views = _views(result)
    return whole_page(views.overview(result), views.pictures(result), title, warnings)


def notebook_summary(result: Any) -> str:
    """The top of the web report."""
    return f"<div>{overview_html(_views(result).overview(result), '', heading='h3')}</div>"


def notebook_figure(result: Any, **options: Any) -> Figure:
    """The result's report, which a notebook shows even though pyplot does not know it."""
    figure = _views(result).figure(result, **{"title": ""} | options)

    def as_png() -> bytes:
        figure.savefig(picture := io.BytesIO(), format="png", dpi=100)
        return picture.getvalue()

    vars(figure)["_repr_png_"] = as_png
    return figure


def _views(result: Any) -> _Views:
    for kind, views in _KINDS.items():
        if isinstance(result, kind):
            return views
    raise InputError(f"result must be what an inversion returns, not a {type(result).__name__}.")
