"""The rows of cells that a simulation lays over a mesh for its water."""

import numpy as np

from ..._typing import Array
from .._survey.water import Water

# Over land the rows are a film, this many spacings thick, that conducts this share of what the
# water does. Neither changes a datum by a hundredth of a per cent.
_FILM, _DRY = 1e-3, 1e-10
# From a surface that has electrodes, the rows start at a quarter of a spacing and grow so fast.
# They grow slowly if electrodes hang in between. Tuned on benchmarks/resistivity/buried.py.
_FIRST, _GROWTH, _SLOW_GROWTH = 0.25, 1.7, 1.1


def flood(bed: Array, water: Water, spacing: float, heights: Array) -> tuple[Array, Array]:
    """Rows of nodes above the row `bed`, and each new cell's share of the water's conductivity.

    `heights` has, for each electrode that is not buried, its share of the way up to the surface.
    """
    x, z = bed.T
    is_wet = water.covers((x[:-1] + x[1:]) / 2, np.minimum(z[:-1], z[1:]) + _FILM * spacing)
    touches = np.r_[is_wet, False] | np.r_[False, is_wet]
    depth = np.maximum((water.level - z) * touches, _FILM * spacing)
    growth = _SLOW_GROWTH if ((heights > 0) & (heights < 1)).any() else _GROWTH
    from_bed, from_top = (heights < 1).any() or not heights.size, (heights == 1).any()
    part = depth / 2 if from_bed and from_top else depth
    scale = _FIRST * spacing / (growth - 1)
    count = max(int(np.ceil(np.log1p(part.max() / scale) / np.log(growth))), 2)
    steps = scale * np.expm1(np.log1p(part / scale) * np.arange(count + 1)[:, None] / count)
    rises = np.vstack(
        [*steps[1:][: count * from_bed], *(depth - steps[-2::-1])[: count * from_top]]
    )
    nodes = np.stack([np.broadcast_to(x, rises.shape), z + rises], axis=2)
    return nodes, np.tile(np.where(is_wet, 1.0, _DRY), (len(rises), 1))
