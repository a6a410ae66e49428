from collections import Counter

import numpy as np
import pytest
from discretize import CurvilinearMesh, TensorMesh, TreeMesh
from hypothesis import given
from hypothesis import strategies as st

from simpeg_safo._drilling.surfaces import cell_surface
from simpeg_safo.io._results.surfaces import write_surfaces

TENSOR = TensorMesh([[1.0, 2, 3, 1], [2.0, 1, 1], [1.0, 0.5, 4]], (5e5, 6e6, -10))


def tree():
    mesh = TreeMesh([[(1.0, 8)], [(2.0, 8)], [(0.5, 8)]], diagonal_balance=False)
    mesh.refine_ball([[1.0, 2.0, 3.0]], [1.0], -1)
    return mesh


def sloping():
    x, y, z = np.meshgrid(np.arange(4.0), np.arange(5.0), np.arange(3.0), indexing="ij")
    return CurvilinearMesh([x - 0.3 * y, y + 0.3 * x, z + 0.5 * x])


def enclosed(vertices, triangles):
    """The volume, by the divergence theorem. It is negative if the faces look inward."""
    return np.linalg.det((vertices - vertices[0])[triangles]).sum() / 6


@given(st.sampled_from([TENSOR, tree(), sloping()]), st.integers(0, 100))
def test_any_cells_have_a_closed_surface_that_holds_their_volume(mesh, seed):
    cells = np.random.default_rng(seed).permutation(mesh.n_cells)[: 1 + seed % 15]
    _, vertices, faces = cell_surface("", mesh, cells)
    sides = Counter(zip(faces.ravel(), np.roll(faces, -1, axis=1).ravel(), strict=True))
    assert all(sides[b, a] == count for (a, b), count in sides.items())
    triangles = faces[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    assert enclosed(vertices, triangles) == pytest.approx(mesh.cell_volumes[cells].sum())


def test_both_files_hold_the_same_solids_under_harmless_names(tmp_path):
    groups = {"ore\n0\nEOF": np.arange(5), "b": np.array([30])}
    write_surfaces(tmp_path, [cell_surface(name, TENSOR, cells) for name, cells in groups.items()])
    volume = TENSOR.cell_volumes[[0, 1, 2, 3, 4, 30]].sum()
    rows = [line.split() for line in (tmp_path / "bodies.obj").read_text().splitlines()]
    vertices, faces = (np.array([r[1:] for r in rows if r[0] == key], float) for key in "vf")
    assert enclosed(vertices, faces.astype(int) - 1) == pytest.approx(volume)
    assert [row[1] for row in rows if row[0] == "o"] == ["1_ore_0_EOF", "2_b"]
    lines = (tmp_path / "bodies.dxf").read_text().splitlines()
    pairs = [*zip(map(int, lines[::2]), lines[1::2], strict=True)]
    assert pairs.count((0, "EOF")) == 1 and pairs[-1] == (0, "EOF")
    corners = np.array([value for code, value in pairs if code >= 10], float).reshape(-1, 3)
    quads = np.arange(len(corners)).reshape(-1, 4)
    assert enclosed(corners, quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)) == pytest.approx(volume)


def test_the_outline_under_a_line_stands_at_its_place_on_the_map(tmp_path):
    outline = cell_surface("a", TensorMesh([[2.0, 2.0], [1.0]]), np.array([1]))
    write_surfaces(tmp_path, [outline], lambda x: x * [0.6, 0.8] + [100, 200])
    text = (tmp_path / "bodies.obj").read_text()
    assert "v 102.400 203.200 1.000" in text and text.count("\nl ") == 4
    assert (tmp_path / "bodies.dxf").read_text().count("LINE") == 4
