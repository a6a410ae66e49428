"""UBC tensor meshes and models in 3D."""

import math
import re

import numpy as np
from discretize import TensorMesh
from numpy.typing import NDArray

from .._parsing.source import FilePath, Source, quote, reading
from .._parsing.text import LARGEST, Cursor, to_number

AIR = -100.0
MAX_CELLS = 500_000_000
MAX_CELLS_AN_AXIS = 100_000


def read_mesh(path: FilePath) -> TensorMesh:
    """Read a UBC tensor mesh: cell counts, the top south-west corner, and the cell widths."""
    with reading(path) as source:
        return mesh_from(source)


def is_mesh(source: Source) -> bool:
    """Whether three counts and a corner are followed by that many cell widths."""
    cursor = Cursor(source, source.lines[:5000])
    cursor.skip_titles()
    shape = cursor.peek()
    if len(shape) != 3 or len(cursor.peek(1)) != 3 or any(n < 1 or n % 1 for n in shape):
        return False
    rest = [cursor.words(line) for line in cursor.lines[cursor.position + 2 :]]
    if any(re.match(r"\d+\*\d", word) for words in rest[:3] for word in words):
        return True
    return sum(map(len, rest)) == sum(shape) and (len(rest) == 3 or len(rest[0]) != 3)


def mesh_from(source: Source) -> TensorMesh:
    """The mesh in a file."""
    cursor = Cursor(source, source.lines)
    cursor.skip_titles()
    what = "the numbers of cells of a 3D UBC mesh"
    shape = [cursor.as_count(n, what, MAX_CELLS_AN_AXIS) for n in cursor.row(what, (3,))]
    cursor.as_count(math.prod(shape), "the number of cells", MAX_CELLS)
    west, south, top = cursor.row("the top south-west corner", (3,))
    if shape != [3, 1, 4] and [len(cursor.peek(i)) for i in range(3)] == [3, 1, 4]:
        raise source.error("UBC octree meshes are not supported; give a tensor mesh.")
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


def read_model(path: FilePath, mesh: TensorMesh) -> NDArray[np.float64]:
    """Read a UBC density model, one value a line, in the mesh's order. Air (-100) becomes zero."""
    with reading(path) as source:
        cursor = Cursor(source, source.lines)
        cursor.skip_titles()
        values = cursor.block(mesh.n_cells, "model value", (1,))
        cursor.finish(f"the mesh's {mesh.n_cells} values")
    n_x, n_y, n_z = mesh.shape_cells
    model = values.reshape(n_y, n_x, n_z).transpose(2, 0, 1)[::-1].ravel()
    return np.where(model == AIR, 0.0, model)
