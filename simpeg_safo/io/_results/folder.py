"""What every method's output folder shares: the summary, tables and VTK grids."""

import contextlib
import importlib.metadata
import json
import math
import os
import platform
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ... import __version__
from ..._checkpoint import FILE_NAME
from ..._errors import InputError
from .._parsing.text import one_line

FORMAT_VERSION = 1
SUMMARY = "summary.json"
_ROWS_AT_ONCE = 100_000


def check_output_folder(
    folder: Path, *, overwrite: bool, inputs: tuple[Any, ...] = (), resume: bool = False
) -> None:
    """Refuse, before the long work, a folder that cannot or must not be written to."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise InputError(f"Cannot write to {folder}: {existing} is not a folder.")
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from None
    taken = _earlier_files(folder) | {n for n in _RESERVED if os.path.lexists(folder / n)}
    for given in filter(None, inputs):
        if Path(given).resolve() in {(folder / name).resolve() for name in taken}:
            raise InputError(f"The result would replace the input {given}. Choose another --out.")
    if (folder / FILE_NAME).exists():
        if not (resume or overwrite):
            raise InputError(
                f"{folder} holds an unfinished run. Continue it with --resume, or replace it with "
                "--overwrite."
            )
    elif taken and not overwrite:
        raise InputError(
            f"{folder} already holds a result ({', '.join(sorted(taken)[:3])}). "
            "Choose another --out, or replace it with --overwrite."
        )


# The names that a result may take in its folder.
_RESERVED = (
    SUMMARY,
    "predicted.csv",
    "report.png",
    "report.html",
    "bodies.obj",
    "bodies.dxf",
    "mesh.msh",
    "density.den",
    "model.csv",
    "model.vtk",
    "model_map.vtk",
    "model.prj",
    "absolute_density.den",
    "basin.csv",
    "layers.csv",
    "decays.csv",
    "cole_cole.png",
    "maps.png",
    "maps.csv",
    "euler.csv",
    "body.mod",
    "frequency.mod",
    "comparison.csv",
    *(f"{name}.den" for name in ("compact", "lp", "binary", "simpeg-smooth", "simpeg-sparse")),
    "bodies.txt",
    "correlations.csv",
    "anomalies.csv",
    "bodies.csv",
    "change.csv",
    "change.gif",
    "first.png",
    "recurring.csv",
    "holes.csv",
    "boundaries.csv",
    "probability.mod",
    "appraisal.png",
    "comparison.png",
)


def _earlier_files(folder: Path) -> set[str]:
    """The files that the summary in `folder` lists as its own."""
    try:
        listed = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))["files"]
        return {path.name for path in folder.iterdir() if path.name in listed and path.is_file()}
    except (OSError, ValueError, KeyError, TypeError):
        return set()


@contextlib.contextmanager
def result_folder(folder: Path, summary: Mapping[str, Any]) -> Iterator[Path]:
    """Yield a scratch folder whose files, once all are written, replace the result in `folder`.

    The summary moves last, so a folder with a summary holds a whole result. Files of an earlier
    result that this one lacks are removed; other files are left alone.
    """
    folder.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(prefix=".writing-", dir=folder))
    try:
        yield scratch
        names = sorted(path.name for path in scratch.iterdir())
        whole = {"format_version": FORMAT_VERSION, **summary, "files": names}
        text = json.dumps(_plain(whole | {"versions": _versions()}), indent=2, allow_nan=False)
        (scratch / SUMMARY).write_text(text + "\n", encoding="utf-8")
        for name in (SUMMARY, *(_earlier_files(folder) - set(names))):
            (folder / name).unlink(missing_ok=True)
        for name in (*names, SUMMARY):
            os.replace(scratch / name, folder / name)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _versions() -> dict[str, str]:
    packages = ("simpeg", "discretize", "numpy", "scipy")
    return {
        "simpeg_safo": __version__,
        "python": platform.python_version(),
        **{name: importlib.metadata.version(name) for name in packages},
    }


def _plain(value: Any) -> Any:
    """`value` as strict JSON types; NaN and infinity become null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def csv_number(value: float) -> str:
    """A number as a CSV field. NaN becomes an empty one."""
    return "" if math.isnan(value) else f"{value:.12g}"


def write_table(path: Path, columns: Mapping[str, ArrayLike]) -> None:
    """Write columns of numbers, or of our own plain words, as CSV."""

    def fields(column: NDArray) -> list[str]:
        if column.dtype.kind == "U":
            return column.tolist()
        # The cells of a mesh share few values, and formatting is what takes the time.
        distinct, index = np.unique(column.astype(float) + 0.0, return_inverse=True)
        return np.array([*map(csv_number, distinct.tolist())], dtype=object)[index].tolist()

    arrays = [np.asarray(column) for column in columns.values()]
    with open(path, "w", encoding="utf-8", newline="\n") as file:
        file.write(",".join(columns) + "\n")
        for start in range(0, len(arrays[0]), _ROWS_AT_ONCE):
            part = [fields(array[start : start + _ROWS_AT_ONCE]) for array in arrays]
            file.write("\n".join(map(",".join, zip(*part, strict=True))) + "\n")


def write_vtk(
    path: Path,
    mesh: Any,
    values: Mapping[str, ArrayLike],
    units: str,
    to_map: Callable[[NDArray], NDArray] | None = None,
) -> None:
    """Write cell values on a tensor, curvilinear or tree mesh as binary legacy VTK.

    A 2D mesh stands upright in the plane y = 0, or where `to_map` puts its x, (n, 1), as (n, 2).
    The title line states the `units`.
    """
    from discretize import TensorMesh, TreeMesh

    with open(path, "wb") as file:

        def block(header: str, array: ArrayLike = (), kind: str = ">f8") -> None:
            file.write(header.encode("ascii", "replace") + b"\n")
            if np.size(array):
                file.write(np.ascontiguousarray(array, dtype=kind).tobytes() + b"\n")

        def points(nodes: NDArray[np.float64]) -> None:
            upright = nodes if mesh.dim == 3 else np.insert(nodes, 1, 0.0, axis=1)
            if to_map and mesh.dim == 2:
                upright[:, :2] = to_map(nodes[:, :1])
            block(f"POINTS {len(nodes)} double", upright)

        block(f"# vtk DataFile Version 3.0\nsimpeg_safo model: {one_line(units)[:200]}\nBINARY")
        if isinstance(mesh, TreeMesh):
            corners = mesh.cell_nodes
            n_cells, each = corners.shape
            block("DATASET UNSTRUCTURED_GRID")
            points(mesh.total_nodes)
            block(f"CELLS {n_cells} {n_cells * (each + 1)}", np.insert(corners, 0, each, 1), ">i4")
            voxel, pixel = 11, 8
            block(f"CELL_TYPES {n_cells}", np.full(n_cells, voxel if each == 8 else pixel), ">i4")
        elif isinstance(mesh, TensorMesh) and mesh.dim == 3:
            block("DATASET RECTILINEAR_GRID\nDIMENSIONS {} {} {}".format(*mesh.shape_nodes))
            for name, nodes in zip("XYZ", (mesh.nodes_x, mesh.nodes_y, mesh.nodes_z), strict=True):
                block(f"{name}_COORDINATES {nodes.size} double", nodes)
        else:
            block("DATASET STRUCTURED_GRID\nDIMENSIONS {} {} {}".format(*mesh.shape_nodes, 1))
            points(mesh.nodes)
        block(f"CELL_DATA {mesh.n_cells}\nFIELD cells {len(values)}")
        for name, cell_values in values.items():
            block(f"{name} 1 {mesh.n_cells} float", cell_values, ">f4")
