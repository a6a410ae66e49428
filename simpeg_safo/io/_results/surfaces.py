"""The surfaces of bodies as OBJ and DXF files, for mine-planning programs."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from ..._drilling.surfaces import Surface
from ..._typing import Array

MOST_SURFACES = 20
_LONGEST_LAYER_NAME = 31  # in DXF release 12
_POINT = "%.3f"  # to a millimetre


def write_surfaces(
    folder: Path, surfaces: Sequence[Surface], to_map: Callable[[Array], Array] | None = None
) -> None:
    """Write ``bodies.obj`` and ``bodies.dxf`` in map coordinates, if there is a body.

    The outlines in a section stand in the plane y = 0, or where `to_map` puts their x, (n, 1).
    """
    if not surfaces:
        return
    with (
        open(folder / "bodies.obj", "w", encoding="ascii", newline="\n") as obj,
        open(folder / "bodies.dxf", "w", encoding="ascii", newline="\n") as dxf,
    ):
        obj.write("# x is easting, y is northing and z is elevation, in metres\n")
        dxf.write("0\nSECTION\n2\nHEADER\n9\n$ACADVER\n1\nAC1009\n0\nENDSEC\n")
        dxf.write("0\nSECTION\n2\nENTITIES\n")
        count = 1
        for number, (name, vertices, faces) in enumerate(surfaces[:MOST_SURFACES], 1):
            is_solid = vertices.shape[1] == 3
            if not is_solid:
                x, z = vertices[:, :1], vertices[:, 1:]
                vertices = np.hstack([to_map(x) if to_map else x * [1, 0], z])
            layer = re.sub(r"[^A-Za-z0-9]+", "_", f"{number} {name}")[:_LONGEST_LAYER_NAME]
            obj.write(f"o {layer}\n")
            np.savetxt(obj, vertices, f"v {_POINT} {_POINT} {_POINT}")
            if is_solid:
                np.savetxt(obj, faces[:, [0, 1, 2, 0, 2, 3]] + count, "f %d %d %d\nf %d %d %d")
            else:
                np.savetxt(obj, faces + count, "l %d %d")
            count += len(vertices)
            codes = [f"{axis}{k}\n{_POINT}" for k in range(faces.shape[1]) for axis in (1, 2, 3)]
            entity = "\n".join(["0", "3DFACE" if is_solid else "LINE", "8", layer, *codes])
            np.savetxt(dxf, vertices[faces].reshape(len(faces), -1), entity)
        dxf.write("0\nENDSEC\n0\nEOF\n")
