"""One line of DC resistivity and IP readings."""

import functools
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import KDTree

from ..._errors import InputError
from ..._typing import Array
from .buried import image_factor, locate_ground, ordinary_readings, usual_spacing
from .measurements import REMOTE, Measurements, joined_readings, number_points
from .water import Water


def electrode_order(points: Array) -> NDArray[np.intp]:
    """The order of rows of x and z, or x, y and z: by increasing x, then downwards, then by y."""
    return np.lexsort((*points.T[1:-1], -points[:, -1], points[:, 0]))


def number_electrodes(
    positions: ArrayLike, tolerance: float | None = None
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """The electrodes in order, and their numbers, from (n, 4, 2) or (n, 4, 3) positions.

    NaN marks a remote one. Points within `tolerance` (default: a millionth of the line) are one.
    """
    given = np.asarray(positions, dtype=float)
    points = given.reshape(-1, given.shape[-1])
    # Sorted beforehand, each electrode is found at the first of its points.
    order = electrode_order(points)
    electrodes, numbers = number_points(points[order], tolerance)
    return electrodes, numbers.ravel()[np.argsort(order)].reshape(-1, 4)


@dataclass(frozen=True, eq=False, repr=False)
class Profile(Measurements):
    """One line of DC resistivity readings, with or without IP, in the order of their file.

    A profile cannot be changed; :func:`dataclasses.replace` makes a changed copy. Zero,
    negative and repeated readings are kept.

    Parameters
    ----------
    electrodes : (n_electrodes, 2) array
        Horizontal x and elevation in metres, by increasing x, and down each vertical hole.
    abmn : (n_data, 4) array of int
        Rows of `electrodes` for A, B, M and N. A remote B or N is -1.
    resistance : (n_data,) array
        Signed transfer resistance, (V_M - V_N) / I, in ohm.
    geometric_factor : (n_data,) array, optional
        The signed factors, in metres, by which the source of the data turns resistance into
        apparent resistivity. By default those of a half-space, by straight distances, with
        mirror images for electrodes that are buried or under water.
    factor_is_stated : bool, optional
        Whether the source states factors or apparent resistivities, and not resistances
        alone. By default, whether `geometric_factor` is given.
    standard_deviation : (n_data,) array, optional
        Errors of `resistance`, in ohm.
    ip, ip_standard_deviation : (n_data,) array, optional
        Apparent chargeability or phase, and its errors. NaN marks a reading without IP.
    ip_unit : str, optional
        ``"mV/V"``, ``"V/V"``, ``"ms"``, ``"mrad"``, ``"PFE"`` or any other; empty if unknown.
    remote_b, remote_n : (3,) array, optional
        x, distance off the line and elevation of the remote electrodes. By default they are
        at infinity.
    topography : (n, 2) array, optional
        Horizontal x and elevation of the ground, where it is known beyond the electrodes. Under
        water it is the bed. Electrodes well below it are buried. By default the ground passes
        through the electrodes; where they lie above each other, it is at z = 0.
    water : Water, optional
        What covers the ground below some level. Electrodes lie on the bed, or float.
    offsets : (n_electrodes,) array, optional
        The distance of each electrode from the section, along the strike, in metres.
    errors_are_stacking : bool, optional
        Whether `standard_deviation` is only the scatter of an instrument's repeated pulses. That
        is a lower limit, so :func:`invert` then finds the errors from the data.
    ip_windows : (n_data, n_windows) array, optional
        The decay of each reading, in mV/V. NaN marks a window that was not measured.
    ip_window_times : (n_windows, 2) array, optional
        The start and the end of each window, in seconds after the current is switched off.
        Without `ip_windows`, one row gives the span over which `ip` was integrated.
    map_coordinates : (n_electrodes, 2) array, optional
        Easting and northing of each electrode.
    file_lines : (n_data,) array of int, optional
        The line, or the record, of each reading in its file, counted from 1.
    reading_numbers : (n_data,) array of int, optional
        The numbers that the readings had before some were left out.
    title, format : str, optional
        The title and the format of the file.
    notes : tuple of str, optional
        What the reader assumed or changed.

    Examples
    --------
    >>> wenner = Profile([[0, 0], [1, 0], [2, 0], [3, 0]], [[0, 3, 1, 2]], [10.0])
    >>> wenner.apparent_resistivity.round(1)
    array([62.8])
    """

    _: KW_ONLY
    water: Water | None = None
    offsets: Array | None = None

    _AXES = "xz"

    def __post_init__(self) -> None:
        is_given = self.geometric_factor is not None
        super().__post_init__()
        self._check_places()
        if self.water is not None and not self.water.covers(*self.ground.T).any():
            raise InputError(
                f"No ground lies under the water, whose level is {self.water.level:g} m: the "
                f"lowest is at {self.ground[:, 1].min():g} m. If the cable floats, give the "
                "water's depths."
            )
        if not self.is_plain and not (is_given and self.factor_is_stated):
            factor = image_factor(*self._by_reading(), self.remote_b, self.remote_n)
            factor.flags.writeable = False
            vars(self)["geometric_factor"] = factor

    def _check_places(self) -> None:
        if self.water is not None and not isinstance(self.water, Water):
            raise InputError(f"water must be a Water, not a {type(self.water).__name__}.")
        if self.offsets is not None:
            vars(self)["offsets"] = offsets = np.array(self.offsets, dtype=float)
            if offsets.shape != (len(self.electrodes),) or not np.isfinite(offsets).all():
                raise InputError("offsets must have one finite distance for each electrode.")
            offsets.flags.writeable = False
        places, counts = np.unique(self.points, axis=0, return_counts=True)
        if counts.max() > 1:
            x, _, z = places[np.argmax(counts)]
            raise InputError(f"Two electrodes lie at x = {x:.10g} m, z = {z:.10g} m.")
        if (np.diff(self.electrodes[:, 0]) < 0).any():
            raise InputError("electrodes must be sorted by increasing x.")
        if self.topography is not None and (np.diff(self.topography[:, 0]) <= 0).any():
            raise InputError("topography must be sorted by increasing x, with no x repeated.")

    @staticmethod
    def _numbered(positions: Array) -> tuple[Array, NDArray[np.int64]]:
        return number_electrodes(positions)

    @functools.cached_property
    def _located(self) -> tuple[Array, Array]:
        first, second = np.triu_indices(4, 1)
        apart = np.linalg.norm(self.positions[:, first] - self.positions[:, second], axis=2)
        least = float(np.min(apart, where=apart > 0, initial=np.ptp(self.electrodes)))
        return locate_ground(self.electrodes, self.topography, self.water, least)

    @property
    def ground(self) -> Array:
        """x and elevation of the ground, which is level beyond its ends.

        :meta private:
        """
        return self._located[0].copy()

    @property
    def depths(self) -> Array:
        """Of each electrode under the ground, in metres: zero on it, and negative if it floats."""
        return self._located[1].copy()

    @property
    def is_buried(self) -> bool:
        """Whether any electrode lies in the ground.

        :meta private:
        """
        return bool(self.depths.max() > 0)

    @property
    def is_plain(self) -> bool:
        """Whether all electrodes lie on dry ground, and in the section.

        :meta private:
        """
        return self.water is None and self.offsets is None and not self.is_buried

    @property
    def cover(self) -> Array:
        """The ground and the water over each electrode, in metres.

        :meta private:
        """
        x, z = self.electrodes.T
        if self.water is None:
            return self.depths
        is_wet = self.water.covers(x, z + self.depths)
        return np.maximum(np.where(is_wet, self.water.level - z, self.depths), 0)

    @property
    def points(self) -> Array:
        """x, offset and elevation of each electrode.

        :meta private:
        """
        return np.insert(self.electrodes, 1, 0.0 if self.offsets is None else self.offsets, axis=1)

    @property
    def spacing(self) -> float:
        """The usual distance between neighbouring electrodes within the section.

        :meta private:
        """
        if self.is_buried:
            return usual_spacing(self.electrodes)
        return float(np.median(np.diff(np.unique(self.electrodes[:, 0]))))

    def _by_reading(self) -> tuple[Array, Array]:
        """The `points` and the `cover` of A, B, M and N."""
        points = np.vstack([self.points, np.full(3, np.nan)])
        return points[self.abmn], np.r_[self.cover, 0][self.abmn]

    def ordinary_resistance(self) -> Array:
        """The size of each reading in ground of 1 ohm-m, were its array not nearly null.

        :meta private:
        """
        return ordinary_readings(*self._by_reading())

    def simulation_options(self) -> dict[str, Any]:
        """The arguments of `Simulation2D` that the survey of `to_simpeg` has no place for."""
        options: dict[str, Any] = {"remote_b": self.remote_b, "remote_n": self.remote_n}
        if self.water is not None:
            options["water"] = self.water
        if self.offsets is not None:
            options["offsets"] = np.r_[self.offsets, 0.0][self.abmn[self.simpeg_order]]
        return options

    def join(self, *others: "Profile", tolerance: float | None = None) -> "Profile":
        """One profile with these readings and then those of others, measured on the same line.

        Electrodes whose x differ by at most `tolerance` are one, at the place that the earliest
        profile gives it. By default that is a hundredth of the usual spacing. Errors or IP that
        only some profiles have become zero (not stated) or NaN (not measured) for the others.
        """
        parts = (self, *others)
        if not all(isinstance(part, Profile) for part in parts):
            raise InputError("Only profiles can be joined to a profile.")
        if len({part.water for part in parts}) > 1:
            raise InputError("The profiles differ in their water, so they cannot be joined.")
        points = np.vstack([part.points for part in parts])
        tolerance = 0.01 * self.spacing if tolerance is None else tolerance
        # On a plain line x alone tells electrodes apart.
        is_plain = all(part.is_plain for part in parts)
        places = points * [1, not is_plain, not is_plain]
        earliest = np.array(
            [min(near) for near in KDTree(places).query_ball_point(places, tolerance)]
        )
        while (earliest[earliest] != earliest).any():
            earliest = earliest[earliest]
        first, numbers = np.unique(earliest, return_inverse=True)
        order = electrode_order(points[first])
        first, numbers = first[order], np.argsort(order)[numbers]
        own = np.split(numbers, np.cumsum([len(part.electrodes) for part in parts[:-1]]))
        abmn = [np.r_[new, REMOTE][part.abmn] for new, part in zip(own, parts, strict=True)]
        fields = joined_readings(parts)
        mapped = [part.map_coordinates for part in parts if part.map_coordinates is not None]
        fields["map_coordinates"] = np.vstack(mapped)[first] if len(mapped) == len(parts) else None
        if ground := [part.topography for part in parts if part.topography is not None]:
            surface = np.vstack(ground)
            fields["topography"] = surface[np.unique(surface[:, 0], return_index=True)[1]]
        return replace(
            self,
            electrodes=points[first, ::2],
            offsets=points[first, 1] if points[:, 1].any() else None,
            abmn=np.vstack(abmn),
            reading_numbers=None,
            factor_is_stated=any(part.factor_is_stated for part in parts),
            errors_are_stacking=any(part.errors_are_stacking for part in parts),
            notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
            **fields,
        )
