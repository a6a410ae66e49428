"""Minimum support with depth weights and hard constraints."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from simpeg.regularization import RegularizationMesh, Sparse, SparseSmallness
from simpeg.utils import sdiag

from .._checks import active_mask, cell_mask, per_cell, require, require_finite
from .._errors import InputError
from .._mesh import cell_depths
from .._typing import Array
from ._blur import Blur

GRAVITY_DEPTH_EXPONENT = 0.8
HARD_WEIGHT = 100.0**2
# Blurring softens the weights at a body's edge. A power above one makes up for it.
_BLURRED_POWER = 1.25


class Support(SparseSmallness):
    """The one term of `Compactness`."""

    def __init__(
        self, mesh: Any, hard_cells: ArrayLike | None, depth_exponent: float | None, blur: float
    ) -> None:
        self._diagonal: Array | None = None
        self._blur: Blur | None = None
        self.depth_exponent, self.blur = depth_exponent, blur
        super().__init__(mesh, norm=0.0)
        self.active = mesh.active_cells
        self.depths = cell_depths(mesh.mesh, self.active)
        self.hard_cells = hard_cells
        self._own_depth_weights: Array | None = None
        self.set_depth_weights(GRAVITY_DEPTH_EXPONENT if depth_exponent is None else depth_exponent)

    @property
    def hard_cells(self) -> NDArray[np.bool_]:
        """Read-only mask of the active cells that are held at the reference model."""
        return self._hard_cells

    @hard_cells.setter
    def hard_cells(self, values: ArrayLike | None) -> None:
        self._hard_cells = cell_mask(values, self.depths.size, "hard_cells", default=False)
        self._hard_cells.flags.writeable = False
        self._changed()

    @property
    def has_own_depth_weights(self) -> bool:
        """Whether the built-in depth weights are in use."""
        return "depth" in self.weights_keys and self.get_weights("depth") is self._own_depth_weights

    def set_depth_weights(self, exponent: float, height: float = 0.0) -> None:
        """Weigh cells by their depth below a point `height` above the ground."""
        self.set_weights(depth=(self.depths + height) ** (-2 * exponent))
        self._own_depth_weights = self.get_weights("depth")

    def set_weights(self, **weights: ArrayLike) -> None:
        """Add or replace weights. Sensitivity weights take the place of automatic depth weights."""
        for name, values in weights.items():
            array = per_cell(values, self.regularization_mesh.nC, f"The weights {name!r}")
            require((array >= 0) & (array < np.inf), array, f"The weights {name!r}", "zero or more")
        if "sensitivity" in weights and self.depth_exponent is None and self.has_own_depth_weights:
            self.remove_weights("depth")
        super().set_weights(**weights)
        self._changed()

    def remove_weights(self, key: str) -> None:
        """Remove the weights of that name."""
        super().remove_weights(key)
        self._changed()

    def _changed(self) -> None:
        self._diagonal = self._W = None

    @property
    def diagonal(self) -> Array:
        """The product of all weights: the diagonal of ``W.T @ W``."""
        if self._diagonal is None:
            self._diagonal = np.where(self.hard_cells, HARD_WEIGHT, 1.0)
            for key in self.weights_keys:
                self._diagonal *= self.get_weights(key)
        return self._diagonal

    @property
    def W(self) -> Any:
        """The square root of the weights, as a sparse diagonal matrix."""
        if self._W is None:
            self._W = sdiag(np.sqrt(self.diagonal))
        return self._W

    def __call__(self, m: Array) -> float:
        """The weighted sum of squares."""
        departure = self.f_m(m)
        return float(departure @ (self.diagonal * departure))

    def update_weights(self, m: Array) -> None:
        """Recompute the minimum-support weights from a model."""
        before = self(m)
        support = self._blurred(self.f_m(m)) if self.blur else self.f_m(m)
        norms = self.norm[0] if (self.norm == self.norm[0]).all() else self.norm
        power = (norms / 2 - 1) * (_BLURRED_POWER if self.blur else 1.0)
        self.set_weights(irls=(support * support + self.irls_threshold**2) ** power)
        if self.irls_scaled and before > 0:
            # Keep the penalty as it was, so that beta stays valid.
            self.set_weights(irls=self.get_weights("irls") * (before / self(m)))

    def _blurred(self, departure: Array) -> Array:
        if self._blur is None:
            self._blur = Blur(self.regularization_mesh.mesh, self.active, self.blur)
        if self.hard_cells.any() and self.reference_model is not None:
            # A hard cell counts by how far it stands out from the reference around it, so that a
            # body grows around a drilled intercept and keeps away from a barren hole.
            reference, soft = self.mapping * self.reference_model, (~self.hard_cells).astype(float)
            if np.ptp(reference):
                share = self._blur(soft)
                around = self._blur(soft * reference) / np.maximum(share, 1e-12)
                departure = departure + self.hard_cells * (share > 1e-12) * (reference - around)
        return self._blur(departure)


class Compactness(Sparse):
    r"""Regularization that favours few, whole bodies: minimum support.

    Use it with `simpeg_safo.directives.DataSpaceStep`, or with SimPEG's ``UpdateIRLS``.

    Parameters
    ----------
    mesh : discretize.TensorMesh, discretize.TreeMesh or discretize.CurvilinearMesh
        The last axis points up.
    active_cells : numpy.ndarray, optional
        Mask or indices of the cells below the ground. Depths are measured from their top.
    reference_model : numpy.ndarray, optional
        The background, and the values of the hard cells. As in SimPEG, an inversion takes its
        starting model if there is none.
    hard_cells : numpy.ndarray, optional
        Mask over the active cells of those that are held at the reference model.
    mapping : simpeg.maps.IdentityMap, optional
        From the model to the values on the active cells.
    weights : dict of numpy.ndarray, optional
        Further weights for each active cell. Those named ``"depth"`` replace the built-in ones.
    depth_exponent : float, optional
        The exponent :math:`q`. By default it is 0.8, which suits gravity, and ``DataSpaceStep``
        measures it from the decay of the simulation's sensitivity.
    blur : float
        Standard deviation, in cells, of the blur behind the support weights. It keeps bodies
        whole. With 0 the weights are the classical ones.

    Notes
    -----
    With cell volumes :math:`v`, depths :math:`z` and :math:`f = m - m_\mathrm{ref}`,

    .. math:: \phi_m = \sum_j v_j \, z_j^{-2q} \, h_j \, r_j \, f_j^2, \qquad
              r_j \propto (\tilde f_j^2 + \epsilon^2)^{-p} .

    :math:`h` is :math:`100^2` on hard cells and 1 elsewhere. `update_weights` computes :math:`r`
    from the blurred model :math:`\tilde f`, with :math:`\epsilon` the ``irls_threshold`` and
    :math:`p` = 1.25 (1 without blur). Until then :math:`r` is 1.

    Examples
    --------
    >>> from discretize import TensorMesh
    >>> regularization = Compactness(TensorMesh([[2.0], [1.0], [2.0, 2.0]]), depth_exponent=0.5)
    >>> float(regularization(np.array([3.0, 1.0])))  # 4 x 9 / 3 + 4 x 1 / 1
    16.0
    """

    def __init__(
        self,
        mesh: Any,
        active_cells: ArrayLike | None = None,
        reference_model: ArrayLike | None = None,
        hard_cells: ArrayLike | None = None,
        *,
        mapping: Any = None,
        weights: dict[str, ArrayLike] | None = None,
        depth_exponent: float | None = None,
        blur: float = 1.1,
    ) -> None:
        if isinstance(mesh, RegularizationMesh):
            active_cells = mesh.active_cells if active_cells is None else active_cells
            mesh = mesh.mesh
        for name, value in (("depth_exponent", depth_exponent or 0), ("blur", blur)):
            require(0 <= value < np.inf, value, name, "zero or more")
        active = active_mask(mesh, active_cells)
        if mapping is not None and mapping.shape[0] not in ("*", active.sum()):
            raise InputError(
                f"The mapping gives {mapping.shape[0]} values, but {active.sum()} cells are active."
            )
        if reference_model is not None:
            size = active.sum() if mapping is None or mapping.nP == "*" else mapping.nP
            reference_model = per_cell(reference_model, int(size), "reference_model").copy()
            require_finite(reference_model, "reference_model")
        cells = RegularizationMesh(mesh, active_cells=active)
        self._support = Support(cells, hard_cells, depth_exponent, blur)
        super().__init__(
            cells,
            objfcts=[self._support],
            norms=[0.0],
            irls_threshold=0.01,
            mapping=mapping,
            reference_model=reference_model,
            alpha_x=0.0,
            alpha_y=0.0,
            alpha_z=0.0,
        )
        self.set_weights(**(weights or {}))

    @property
    def active_cells(self) -> NDArray[np.bool_]:
        """Mask of the cells below the ground. The depths rest on it, so it cannot change."""
        return self._support.active

    @active_cells.setter
    def active_cells(self, values: ArrayLike | None) -> None:
        if values is not None and not np.array_equal(values, self._support.active):
            raise InputError("Give active_cells when Compactness is made; they cannot change.")

    @property
    def hard_cells(self) -> NDArray[np.bool_]:
        """Mask of the active cells that are held at the reference model."""
        return self._support.hard_cells

    @hard_cells.setter
    def hard_cells(self, values: ArrayLike | None) -> None:
        self._support.hard_cells = values
