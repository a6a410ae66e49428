"""From a model of body and host to a contrast that may change with depth."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from simpeg.maps import IdentityMap
from simpeg.utils import sdiag

from .._checks import active_mask, per_cell, require, require_finite
from .._errors import InputError
from .._mesh import cell_depths
from .._typing import Array

Contrast = ArrayLike | Callable[[Array], ArrayLike]


class BodyContrast(IdentityMap):
    r"""The contrast of cells that are body (1) or host (0).

    Parameters
    ----------
    mesh : discretize.TensorMesh or discretize.TreeMesh
        The last axis points up.
    contrast : float, numpy.ndarray or callable
        Body minus host, in the property's unit (g/cm3 for gravity): a number, one value per active
        cell, a function of an array of depths, or an (n, 2) table of depth and contrast. A table is
        interpolated linearly, and keeps its end values beyond its ends. Depths are those of the
        cells' centres, in metres below the ground. The contrast may change sign and be zero.
    active_cells : numpy.ndarray, optional
        Mask or indices of the cells below the ground.
    background : float, numpy.ndarray or callable
        The host's value, given in any of the same ways.
    second_contrast : float, numpy.ndarray or callable, optional
        The contrast of a second kind of body, whose gene is -1.

    Attributes
    ----------
    contrast : numpy.ndarray
        The contrast of each active cell.

    Notes
    -----
    .. math:: \rho = \rho_0 + \tau \, \Delta\rho(z),

    and with a second contrast, :math:`\rho = \rho_0 + |\tau| \, \Delta\rho_2(z)` where
    :math:`\tau < 0`.

    Examples
    --------
    >>> from discretize import TensorMesh
    >>> mesh = TensorMesh([[100.0], [100.0] * 4], "0N")  # cells run from the bottom up
    >>> salt = BodyContrast(mesh, [[50, 0.2], [150, 0.0], [350, -0.2]])
    >>> salt * np.ones(4)
    array([-0.2, -0.1,  0. ,  0.2])
    """

    def __init__(
        self,
        mesh: Any,
        contrast: Contrast,
        active_cells: ArrayLike | None = None,
        *,
        background: Contrast = 0.0,
        second_contrast: Contrast | None = None,
    ) -> None:
        active = active_mask(mesh, active_cells)
        super().__init__(nP=int(active.sum()))
        self.contrast = _on_cells(contrast, mesh, active, "contrast")
        self._background = _on_cells(background, mesh, active, "background")
        self._slope_below_zero = self.contrast
        if second_contrast is not None:
            self._slope_below_zero = -_on_cells(second_contrast, mesh, active, "second_contrast")

    @property
    def is_linear(self) -> bool:
        """Whether there is only one kind of body."""
        return self._slope_below_zero is self.contrast

    def _slope(self, m: Array) -> Array:
        return np.where(m < 0, self._slope_below_zero, self.contrast)

    def _transform(self, m: Array) -> Array:
        return self._background + m * self._slope(m)

    def deriv(self, m: Array, v: Array | None = None) -> Any:
        """The diagonal derivative, or its product with `v`."""
        derivative = sdiag(self._slope(m))
        return derivative if v is None else derivative @ v

    def inverse(self, D: Array) -> Array:
        """The model behind values of the property. It is zero where there is no contrast."""
        departure = np.asarray(D, dtype=float) - self._background
        slope = np.where(departure * self.contrast > 0, self.contrast, self._slope_below_zero)
        return np.divide(departure, slope, out=np.zeros(slope.size), where=slope != 0)


def _on_cells(given: Contrast, mesh: Any, active: NDArray[np.bool_], name: str) -> Array:
    values: Any = given(cell_depths(mesh, active)) if callable(given) else given
    try:
        values = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numeric, but is {given!r}.") from None
    require_finite(values, name)
    if values.ndim == 2 and values.shape[1] == 2 and values.size:
        depths = values[:, 0]
        require(depths >= 0, depths, f"The depths of {name}", "metres below the ground")
        require(np.r_[True, np.diff(depths) > 0], depths, f"The depths of {name}", "increasing")
        values = np.interp(cell_depths(mesh, active), depths, values[:, 1])
    return per_cell(values, int(active.sum()), name)
