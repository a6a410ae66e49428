"""The boundaries of a result's sharp bodies."""

import numpy as np

from ..._drilling.surfaces import Surface, cell_surface
from ...maps._internal import outline
from .._forward.mesh import core_window
from .._result import Result

_PIECES = 10  # of each side of a polygon, so that it can follow the ground where it crops out


def body_surfaces(result: Result) -> list[Surface]:
    """Closed surfaces in 3D, and outlines under a line. A smooth model has none."""
    if result.body_fit is None:
        labels = result.cell_values.get("body", np.zeros(1))
        return [
            cell_surface(f"Body {number}", result.mesh, np.flatnonzero(labels == number))
            for number in np.unique(labels[labels > 0]).astype(int)
        ]
    ground, surfaces = core_window(result.mesh, result.core)[0][-1], []
    for body in result.body_fit.bodies:
        if body.shape is not None:
            corners = outline(body.shape, ground)
            corners = np.vstack([corners, corners[:1]]) if body.shape.is_closed else corners
            steps = np.linspace(0, len(corners) - 1, _PIECES * (len(corners) - 1) + 1)
            x, z = (np.interp(steps, np.arange(len(corners)), axis) for axis in corners.T)
            vertices = np.column_stack([x, np.minimum(z, np.interp(x, *ground.T))])
            surfaces.append(Surface(body.name, vertices, np.arange(x.size - 1)[:, None] + [0, 1]))
    return surfaces
