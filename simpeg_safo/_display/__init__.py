"""How a result shows itself in a notebook.

Results lie below `plotting`, so they find it by name, and only when they are asked to show
themselves. This is the one call that goes up the layers.
"""

import importlib
from typing import Any


class Displayed:
    """The base of every result."""

    def plot(self, **options: Any) -> Any:
        """The report that the command saves as ``report.png``, as a Matplotlib figure.

        A notebook shows it. The options, such as `title`, are those of the report's function in
        `simpeg_safo.plotting`.
        """
        return _plotting().notebook_figure(self, **options)

    def _repr_html_(self) -> str:
        return str(_plotting().notebook_summary(self))


def _plotting() -> Any:
    return importlib.import_module("simpeg_safo.plotting._internal")
