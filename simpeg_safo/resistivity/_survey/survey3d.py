"""DC resistivity and IP readings between electrodes that do not lie on one line."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ..._errors import InputError
from .measurements import REMOTE, Measurements, distinct_points, joined_readings


class Survey3D(Measurements):
    """A 3D survey of DC resistivity readings, with or without IP, in the order of their file.

    It cannot be changed; :func:`dataclasses.replace` makes a changed copy. Zero, negative and
    repeated readings are kept.

    Parameters
    ----------
    electrodes : (n_electrodes, 3) array
        x, y and elevation in metres, in any order. They may lie on the ground or under it.
    abmn : (n_data, 4) array of int
        Rows of `electrodes` for A, B, M and N. A remote B or N is -1.
    resistance : (n_data,) array
        Signed transfer resistance, (V_M - V_N) / I, in ohm.
    topography : (n, 3) array, optional
        Scattered points of the ground, as x, y and elevation. By default the ground passes through
        the electrodes, and through the highest of those that lie one above another.
    remote_b, remote_n : (3,) array, optional
        x, y and elevation of the remote electrodes. By default they are at infinity.
    geometric_factor : (n_data,) array, optional
        By default that of electrodes on a half-space, by straight distances. The readers give
        buried electrodes their own, and :func:`invert` computes the true one.
    **others
        The errors, the IP data and all other fields, as for :class:`Profile`.

    Examples
    --------
    >>> square = Survey3D([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0]], [[0, 1, 2, 3]], [10.0])
    >>> square.apparent_resistivity.round(1)
    array([107.3])
    """

    def _check_values(self) -> None:
        _, first, index = np.unique(self.electrodes, axis=0, return_index=True, return_inverse=True)
        same = np.r_[first[index.ravel()], REMOTE][self.abmn]
        ordered = np.sort(same, axis=1)
        twice = (np.diff(ordered, axis=1) == 0) & (ordered[:, 1:] != REMOTE)
        if twice.any():
            row, column = np.argwhere(twice)[0]
            raise InputError(
                f"Reading {row + 1} has two electrodes in one place, at "
                f"{self.place(ordered[row, column])}."
            )
        super()._check_values()

    def join(self, *others: "Survey3D", tolerance: float | None = None) -> "Survey3D":
        """One survey with these readings and then those of others, in the same coordinates.

        Electrodes within `tolerance` of each other are one, at the place that the earliest survey
        gives it. By default that is a hundredth of the usual spacing. Errors or IP that only some
        surveys have become zero (not stated) or NaN (not measured) for the others.
        """
        parts = (self, *others)
        if not all(isinstance(part, Survey3D) for part in parts):
            raise InputError("Only 3D surveys can be joined to a 3D survey.")
        points = np.vstack([part.electrodes for part in parts])
        electrodes, numbers = distinct_points(
            points, 0.01 * self.spacing if tolerance is None else tolerance
        )
        own = np.split(numbers, np.cumsum([len(part.electrodes) for part in parts[:-1]]))
        abmn = [np.r_[new, REMOTE][part.abmn] for new, part in zip(own, parts, strict=True)]
        mapped = [part.map_coordinates for part in parts if part.map_coordinates is not None]
        ground = [part.topography for part in parts if part.topography is not None]
        first = np.unique(numbers, return_index=True)[1]
        return replace(
            self,
            electrodes=electrodes,
            abmn=np.vstack(abmn),
            reading_numbers=None,
            map_coordinates=np.vstack(mapped)[first] if len(mapped) == len(parts) else None,
            topography=np.unique(np.vstack(ground), axis=0) if ground else None,
            factor_is_stated=any(part.factor_is_stated for part in parts),
            errors_are_stacking=any(part.errors_are_stacking for part in parts),
            notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
            **joined_readings(parts),
        )

    @property
    def spacing(self) -> float:
        """The median distance from an electrode to its nearest neighbour, in metres."""
        points = np.unique(self.electrodes, axis=0)
        return float(np.median(KDTree(points).query(points, k=2)[0][:, 1]))
