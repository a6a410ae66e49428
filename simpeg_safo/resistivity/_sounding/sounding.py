"""The readings of a sounding."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._checks import require_finite, require_positive
from ..._errors import InputError
from ..._typing import Array
from .._survey.measurements import refuse_any
from .._survey.profile import Profile, number_electrodes

# MN over AB where MN is not known. Derived: the difference from the ideal Schlumberger array goes
# as its square, so it is far under 0.1 %.
_IDEAL = 0.005


class Sounding(Profile):
    """A :class:`Profile` whose arrays all have one centre: a Schlumberger or Wenner sounding.

    Make one with :meth:`from_spacings`, or read an AB/2 table with
    :func:`simpeg_safo.io.read_dcip`.
    """

    def _check_values(self) -> None:
        super()._check_values()
        a, b, m, n = self.positions[..., 0].T
        is_centred = np.isclose(a, -b) & np.isclose(m, -n) & (abs(m) < abs(a))
        refuse_any(
            ~is_centred, "of the sounding does not have M and N between A and B, about x = 0"
        )

    @classmethod
    def from_spacings(
        cls,
        ab2: ArrayLike,
        apparent_resistivity: ArrayLike,
        *,
        mn2: ArrayLike | None = None,
        standard_deviation: ArrayLike | None = None,
        **fields: Any,
    ) -> "Sounding":
        """A sounding from the columns of a field sheet.

        Parameters
        ----------
        ab2 : (n_data,) array
            Half the distance between the current electrodes, in metres.
        apparent_resistivity : (n_data,) array
            In ohm-m.
        mn2 : float or (n_data,) array, optional
            Half the distance between the potential electrodes; for the Wenner array, a third of
            `ab2`. By default it is very small, as in the ideal Schlumberger array.
        standard_deviation : float or (n_data,) array, optional
            In ohm-m.
        **fields
            ``title``, ``notes`` and other fields of :class:`Profile`.

        Examples
        --------
        >>> Sounding.from_spacings([3, 6], [100, 80], mn2=1).geometric_factor.round(1)
        array([12.6, 55. ])
        """
        given: dict[str, Any] = {
            "ab2": ab2,
            "apparent_resistivity": apparent_resistivity,
            "mn2": mn2,
        }
        given |= {"standard_deviation": standard_deviation}
        for name, values in given.items():
            may_be_one = name in ("mn2", "standard_deviation") and np.ndim(values) == 0
            if not may_be_one and np.shape(values) != (np.size(ab2),):
                raise InputError(f"{name} must be a list with one value for each reading.")
        outer = np.asarray(ab2, dtype=float)
        inner = _IDEAL * outer if mn2 is None else np.broadcast_to(mn2, outer.shape)
        require_positive(outer, "ab2")
        require_positive(inner, "mn2")
        require_finite(np.asarray(apparent_resistivity, dtype=float), "apparent_resistivity")
        refuse_any(inner >= outer, "has an MN/2 that is not less than its AB/2")
        x = np.c_[-outer, outer, -inner, inner]
        points = np.stack([x, 0 * x], axis=2)
        factors = schlumberger_factor(outer, inner)
        errors = None if standard_deviation is None else standard_deviation / factors
        return cls(
            *number_electrodes(points, 1e-6 * float(inner.min())),
            apparent_resistivity / factors,
            geometric_factor=factors,
            standard_deviation=errors,
            **fields,
        )

    @property
    def ab2(self) -> Array:
        """Half the distance between A and B, in metres."""
        return np.abs(self.positions[:, 0, 0])

    @property
    def mn2(self) -> Array:
        """Half the distance between M and N, in metres."""
        return np.abs(self.positions[:, 2, 0])


def schlumberger_factor(ab2: Array, mn2: Array) -> Array:
    """The geometric factor in metres."""
    return np.pi * (ab2**2 - mn2**2) / (2 * mn2)


def segment_steps(sounding: Sounding) -> tuple[Array, Array]:
    """Which readings (rows) move with each step (columns), and the two MN/2 of each step.

    A step lies where MN changes and one AB was read with both. It moves all readings of a shorter
    MN, as the ground next to an electrode disturbs the longest MN least.
    """
    ab2, mn2 = sounding.ab2, sounding.mn2
    lengths = np.unique(mn2)
    pairs = np.c_[lengths[:-1], lengths[1:]]
    pairs = pairs[np.array([np.isin(ab2[mn2 == a], ab2[mn2 == b]).any() for a, b in pairs], bool)]
    return (mn2[:, None] <= pairs[:, 0]).astype(float), pairs
