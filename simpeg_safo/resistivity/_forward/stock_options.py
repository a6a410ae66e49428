"""The arguments and attributes of SimPEG's ``Simulation2DNodal``, for its stand-ins."""

from typing import Any

import numpy as np

from ..._checks import cell_mask
from ..._errors import InputError

_MOST_WAVENUMBERS = 20  # Derived: they span nine decades of distance, and more cannot be fitted.


def count_of_wavenumbers(nky: Any) -> int | None:
    """A checked ``nky``."""
    if nky is not None and (not isinstance(nky, int | np.integer) or nky < 3):
        raise InputError(f"nky must be a whole number of at least 3, or None, not {nky!r}.")
    return None if nky is None else min(int(nky), _MOST_WAVENUMBERS)


def is_insulated(mesh: Any, bc_type: Any, surface_faces: Any) -> bool:
    """Whether no current may leave through the sides and the bottom of the mesh."""
    if str(bc_type).lower() not in ("robin", "mixed", "neumann"):
        raise InputError(f"bc_type must be 'Robin', 'Mixed' or 'Neumann', not {bc_type!r}.")
    if bc_type.lower() == "neumann" or surface_faces is None:
        return bool(bc_type.lower() == "neumann")
    count = len(mesh.boundary_faces)
    closed = cell_mask(surface_faces, count, "surface_faces", default=False)
    # discretize lists the faces of the top last.
    if not closed.all() and (closed != (np.arange(count) >= count - mesh.shape_cells[0])).any():
        raise InputError(
            "surface_faces must be the faces of the mesh's top, or all its boundary faces. For "
            "any other boundary, use SimPEG's Simulation2DNodal."
        )
    return bool(closed.all())


def readings_of(survey: Any) -> list[Any]:
    """All that the data depend on. Scripts drape electrodes and change data types in place."""
    facts: list[Any] = []
    for source in getattr(survey, "source_list", ()):
        places = (getattr(source, name, 0) for name in ("location", "current"))
        facts += [np.asarray(place).tobytes() for place in places]
        for receiver in source.receiver_list:
            facts += [np.asarray(receiver.locations).tobytes(), getattr(receiver, "data_type", "")]
            if facts[-1] == "apparent_resistivity":
                facts.append(np.asarray(receiver.geometric_factor.get(source, 0)).tobytes())
    return facts
