"""Synthetic data over the ground that gave them."""

import math

import numpy as np
from matplotlib.figure import Figure

from ..resistivity import Body, Profile, build_mesh, synthetic
from ..resistivity._internal import core_window, mesh_from_nodes
from ._resistivity.colours import COLOURS, add_colour_bar, colour_scale, quantity_label
from ._resistivity.page import FULL_WIDTH, Page
from ._resistivity.pseudosection import plot_pseudosection
from ._resistivity.section import HEADROOM, LONGEST

_COLUMNS, _ROWS = 400, 80  # of the picture of the ground
_PSEUDOSECTION, _TALLEST = 2.4, 6.0  # inches


def simulation_report(line: Profile, bodies: list[Body]) -> Figure:
    """The pseudosection and the true section of resistivity, and of any chargeability."""
    core = core_window(*build_mesh(line))[0]
    x = np.linspace(core[-1, 0, 0], core[-1, -1, 0], _COLUMNS + 1)
    z = np.linspace(np.interp(x, *core[0].T), np.interp(x, *core[-1].T), _ROWS + 1)
    nodes = np.stack(np.broadcast_arrays(x, z), axis=2)
    exaggeration = math.ceil(np.ptp(x) / np.ptp(z) / LONGEST)
    stretched = f" (vertical exaggeration {exaggeration})" * (exaggeration > 1)
    height = FULL_WIDTH * exaggeration * (1 + HEADROOM) * np.ptp(z) / np.ptp(x)
    page = Page(f"{line.title}: {line.n_data} readings, {len(line.electrodes)} electrodes")
    truths = synthetic.cell_values(bodies, mesh_from_nodes(nodes))
    for ip, values in zip((False, True), truths[: 1 + (line.ip is not None)], strict=False):
        above = plot_pseudosection(page.plots(_PSEUDOSECTION)[0], line, ip=ip)
        above.set(xlim=(x[0], x[-1]), title="Synthetic data")
        (ax,) = page.plots(min(height, _TALLEST))
        # Two of each end, so that the scale reaches a small body.
        scale = colour_scale(np.repeat([values.min(), values.max()], 2), ip)
        cells = values.reshape(_ROWS, _COLUMNS)
        image = ax.pcolormesh(nodes[..., 0], z, cells, cmap=COLOURS[ip], norm=scale)
        ax.plot(x, z[-1], color="k", linewidth=0.8)
        ax.plot(*line.electrodes.T, "k|", markersize=4)
        ax.set(xlabel="Distance (m)", ylabel="Elevation (m)", title=f"True ground{stretched}")
        ax.set(xlim=(x[0], x[-1]), ylim=(z.min(), z.max() + HEADROOM * np.ptp(z)))
        ax.set_aspect(exaggeration)
        add_colour_bar(ax, image, quantity_label("", "mV/V" if ip else "ohm-m", ip), values[:0])
    return page.finish()
