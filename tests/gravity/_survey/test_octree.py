import numpy as np
import pytest

from simpeg_safo import InputError, gravity
from simpeg_safo.gravity._internal import make_data


@pytest.mark.parametrize("slope", [0, 0.3])
def test_the_finest_cells_follow_the_ground_and_the_tensor_mesh_is_covered(slope):
    x, y = np.mgrid[0:301:10, 0:201:10].reshape(2, -1)
    stations = np.c_[x, y, slope * x]
    data = make_data(stations, np.cos(x))
    (tree, active), (tensor, _) = gravity.build_octree(data), gravity.build_mesh(data)
    for depth in (4, 55):
        cells = tree.point2index(stations - (0, 0, depth))
        assert (tree.h_gridded[cells] == (10, 10, 5)).all() and active[cells].all()
        np.testing.assert_allclose(tree.cell_centers[cells, :2], stations[:, :2], atol=1e-9)
    assert tree.h_gridded[tree.point2index([0, 0, -100]), 0] > 10
    assert tree.is_inside(tensor.cell_centers).all() and active.sum() < tensor.n_cells


def test_a_profile_is_refused():
    with pytest.raises(InputError, match="not for a profile"):
        gravity.build_octree(make_data([[0, 0, 0], [5, 0, 0]], [1, 2]))
