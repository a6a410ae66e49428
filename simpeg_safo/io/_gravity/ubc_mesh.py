"""UBC meshes, tensor and octree, and models on them."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np
from discretize import TensorMesh, TreeMesh
from numpy.typing import NDArray

from .._parsing.source import FilePath, Source, quote, reading
from .._parsing.text import LARGEST, Cursor, to_number

AIR = -100.0
MAX_CELLS = 500_000_000
MAX_CELLS_AN_AXIS = 100_000


def read_mesh(path: FilePath) -> TensorMesh | TreeMesh:
    """Read a 3D UBC mesh: cell counts, the top south-west corner, and the cells."""
    with reading(path) as source:
        return mesh_from(source)


def is_mesh(source: Source) -> bool:
    """Whether three counts and a corner are followed by that many cell widths."""
    cursor = Cursor(source, source.lines[:5000])
    cursor.skip_titles()
    shape = cursor.peek()
    if len(shape) != 3 or len(cursor.peek(1)) != 3 or any(n < 1 or n % 1 for n in shape):
        return False
    if _is_octree(cursor, 2):
        return not any(math.log2(n) % 1 for n in shape)
    rest = [cursor.words(line) for line in cursor.lines[cursor.position + 2 :]]
    if any(re.match(r"\d+\*\d", word) for words in rest[:3] for word in words):
        return True
    return sum(map(len, rest)) == sum(shape) and (len(rest) == 3 or len(rest[0]) != 3)


def mesh_from(source: Source) -> TensorMesh | TreeMesh:
    """The mesh in a file."""
    cursor = Cursor(source, source.lines)
    cursor.skip_titles()
    what = "the numbers of cells of a 3D UBC mesh"
    shape = [cursor.as_count(n, what, MAX_CELLS_AN_AXIS) for n in cursor.row(what, (3,))]
    is_octree = shape != [3, 1, 4] and _is_octree(cursor, 1)
    if not is_octree:
        cursor.as_count(math.prod(shape), "the number of cells", MAX_CELLS)
    west, south, top = cursor.row("the top south-west corner", (3,))
    if is_octree:
        return _octree(cursor, np.array(shape), np.array([west, south, top]))
    widths: list[float] = []
    while len(widths) < sum(shape):
        line = cursor.take(f"cell width {len(widths) + 1} of {sum(shape)}")
        for word in " ".join(cursor.words(line)).replace(" *", "*").replace("* ", "*").split():
            repeat, star, size = word.rpartition("*")
            count, width = to_number(repeat) if star else 1, to_number(size)
            if count is None or width is None or not 0 < width < LARGEST:
                raise source.error(f"{quote(word)} is not a cell width.", line.number)
            widths += [width] * cursor.as_count(count, "the repeat count", MAX_CELLS_AN_AXIS)
            if len(widths) > sum(shape):
                raise source.error(f"there are more than {sum(shape)} cell widths.", line.number)
    source.note_if_last(cursor.last_line)
    cursor.finish("the cell widths")
    east, north, down = np.split(np.array(widths), np.cumsum(shape)[:2])
    return TensorMesh([east, north, down[::-1]], origin=[west, south, top - down.sum()])


def _is_octree(cursor: Cursor, ahead: int) -> bool:
    """Whether the smallest cell's size, the number of cells and a first cell are coming."""
    return [len(cursor.peek(ahead + i)) for i in range(3)] == [3, 1, 4]


def _octree(cursor: Cursor, shape: NDArray, top_corner: NDArray) -> TreeMesh:
    """A row is a cell's top south-west corner, counted from 1, and its side, in smallest cells."""
    source = cursor.source
    widths = np.array(cursor.row("the size of the smallest cell", (3,)))
    if (np.log2(shape) % 1).any() or shape.min() < 2 or widths.min() <= 0:
        raise source.error(
            "in an octree, the numbers of cells must be powers of two, and their size must be "
            "positive."
        )
    count = cursor.count("the number of cells")
    rows = cursor.block(count, "cell", (4,))
    first, sides = rows[:, :3] - 1, rows[:, 3:]
    is_sound = np.isin(sides[:, 0], 2 ** np.arange(int(np.log2(shape.min())) + 1))
    is_sound &= ((first >= 0) & (first + sides <= shape)).all(axis=1)
    is_sound[is_sound] = ~(first[is_sound] % sides[is_sound]).any(axis=1)
    if not is_sound.all():
        line = cursor.line_numbers(count)[np.argmin(is_sound)]
        raise source.error("this is not a cell of the octree.", line)
    cursor.finish("the cells")
    if (sides**3).sum() != math.prod(shape.tolist()) or len(np.unique(first, axis=0)) < count:
        raise source.error("the cells overlap, or do not fill the octree.")
    mesh = TreeMesh(
        [np.full(n, width) for n, width in zip(shape, widths, strict=True)],
        origin=top_corner - (0, 0, shape[2] * widths[2]),
        diagonal_balance=False,
    )
    centres = top_corner + (first + sides / 2) * widths * (1, 1, -1)
    mesh.insert_cells(centres, mesh.max_level - np.log2(sides[:, 0]).astype(int))
    if mesh.n_cells != count:
        raise source.error("cells that share a face differ more than twofold in size.")
    return mesh


def _octree_rows(mesh: TreeMesh) -> tuple[NDArray[np.int_], NDArray[np.intp]]:
    """The rows of an octree's file, and the cell that each stands for."""
    widths = np.array([h[0] for h in mesh.h])
    sides = np.rint(mesh.h_gridded[:, :1] / widths[0])
    first = np.rint((mesh.cell_centers - mesh.origin) / widths - sides / 2)
    first[:, 2] = mesh.shape_cells[2] - first[:, 2] - sides[:, 0]
    order = np.lexsort(first.T)
    return np.hstack([first + 1, sides])[order].astype(int), order


def _file_order(mesh: Any) -> NDArray[np.intp]:
    """The cell of each line of a 3D model file."""
    if isinstance(mesh, TreeMesh):
        return _octree_rows(mesh)[1]
    return np.arange(mesh.n_cells).reshape(mesh.shape_cells[::-1])[::-1].transpose(1, 2, 0).ravel()


def is_model(source: Source) -> bool:
    """Whether a file is text that ends with one number a line."""
    is_text = not source.content.startswith(b"PK")
    return is_text and len(Cursor(source, source.lines[-3:]).peek()) == 1


def model_from(source: Source, mesh: Any) -> NDArray[np.float64]:
    """A UBC model, one value a line, in the mesh's order. Air (-100) becomes NaN."""
    cursor = Cursor(source, source.lines)
    cursor.skip_titles()
    values = cursor.block(mesh.n_cells, "model value", (1,)).ravel()
    cursor.finish(f"the mesh's {mesh.n_cells} values")
    return np.where(values == AIR, np.nan, values)[np.argsort(_file_order(mesh))]


def has_ubc_form(mesh: Any) -> bool:
    """Whether UBC's files can hold a mesh. They have no quadtree, and no uneven octree."""
    return not isinstance(mesh, TreeMesh) or (mesh.dim == 3 and not any(map(np.ptp, mesh.h)))


def write_mesh(path: Path, mesh: Any) -> None:
    """Write a mesh with every digit. In 2D the second axis is depth, which is -z."""

    def line(values: Any) -> str:
        return " ".join(f"{value + 0.0:.15g}" for value in values)

    if mesh.dim == 2:
        lines = []
        for nodes in (mesh.nodes_x, -mesh.nodes_y[::-1]):
            lines += [str(nodes.size - 1), line((*nodes[:2], 1))]
            lines += [*(line((node, 1)) for node in nodes[2:]), ""]
    else:
        rows = [mesh.shape_cells, (*mesh.origin[:2], mesh.nodes_z[-1])]
        if isinstance(mesh, TreeMesh):
            rows += [[h[0] for h in mesh.h], [mesh.n_cells], *_octree_rows(mesh)[0].tolist()]
        else:
            rows += [mesh.h[0], mesh.h[1], mesh.h[2][::-1]]
        lines = [line(row) for row in rows]
    path.write_text("\n".join(lines).rstrip() + "\n", encoding="ascii")


def write_model(path: Path, mesh: Any, values: NDArray[np.float64]) -> None:
    """Write the values of all cells, of which NaN is air."""
    values = np.nan_to_num(values, nan=AIR) + 0.0
    with open(path, "w", encoding="ascii", newline="\n") as file:
        if mesh.dim == 2:
            file.write("{} {}\n".format(*mesh.shape_cells))
            np.savetxt(file, values.reshape(mesh.shape_cells[::-1])[::-1], fmt="%.9g")
            return
        for part in np.array_split(values[_file_order(mesh)], 1 + values.size // 100_000):
            file.write(("%.9g\n" * part.size) % tuple(part.tolist()))
