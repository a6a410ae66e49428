"""Minimum support with depth weights and hard constraints."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from simpeg.regularization import RegularizationMesh, Sparse

from .._checks import active_mask, per_cell, require, require_finite, require_positive
from .._errors import InputError
from ._support import Support

# The settings of Sparse that keep their meaning; and those of its smoothness terms, each with the
# one value that asks for nothing.
_OF_SPARSE = (
    "norms",
    "alpha_s",
    "irls_scaled",
    "irls_threshold",
    "units",
    "reference_model_in_smooth",
)
_OF_SMOOTHNESS: dict[str, Any] = {"gradient_type": "total"} | {
    name: 0.0 for x in "xyz" for name in (f"alpha_{x}", f"alpha_{x}{x}", f"length_scale_{x}")
}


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
        From the model to the values on the active cells. If it gives two or three values per cell,
        as in vector magnetics, they are the components of a vector, and have one support.
    weights : dict of numpy.ndarray, optional
        Further weights for each active cell. Those named ``"depth"`` replace the built-in ones.
    depth_exponent : float, optional
        The exponent :math:`q`. By default it is 0.8, which suits gravity, and ``DataSpaceStep``
        measures it from the decay of the simulation's sensitivity.
    blur : float or pair of float
        Standard deviation, in cells, of the blur behind the support weights. It keeps bodies
        whole. With 0 the weights are the classical ones. A pair is the horizontal and the vertical
        width; for one number, the vertical is 0.8 of it.
    shared_support : Compactness, optional
        That of another property, whose bodies are the same. Each then draws its bodies to the
        other's. The two meshes may differ, but need the same coordinates. The blur is divided
        by the square root of the number of properties.
    **kwargs
        Those of ``Sparse``: ``norms``, ``alpha_s``, ``irls_scaled``, ``irls_threshold`` (at which
        sharpening ends) and ``units``. The first of the ``norms`` is that of the support. There
        are no smoothness terms, so the other norms must be 2, and ``alpha_x`` and the like 0.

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
        blur: float | tuple[float, float] = 1.1,
        shared_support: "Compactness | None" = None,
        **kwargs: Any,
    ) -> None:
        if isinstance(mesh, RegularizationMesh):
            active_cells = mesh.active_cells if active_cells is None else active_cells
            mesh = mesh.mesh
        if np.ndim(blur):
            if np.shape(blur) != (2,):
                raise InputError(f"blur must be one number or a pair, not {blur!r}.")
            require_positive(blur, "A pair of widths for blur")
        for name, value in (("depth_exponent", depth_exponent or 0), ("blur", np.max(blur))):
            require(0 <= value < np.inf, value, name, "zero or more")
        active = active_mask(mesh, active_cells)
        size = int(active.sum())
        if mapping is not None and mapping.shape[0] not in ("*", size, 2 * size, 3 * size):
            raise InputError(
                f"The mapping gives {mapping.shape[0]} values, but {size} cells are active."
            )
        if reference_model is not None:
            size = size if mapping is None or mapping.nP == "*" else int(mapping.nP)
            reference_model = per_cell(reference_model, size, "reference_model").copy()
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
        self._support.last_threshold = None
        self.set_weights(**(weights or {}))
        for name, setting in kwargs.items():
            if name not in _OF_SPARSE and name not in _OF_SMOOTHNESS:
                raise TypeError(f"Compactness() got an unexpected keyword argument {name!r}")
            if setting is not None:
                setattr(self, name, setting)
        if shared_support is not None:
            if not isinstance(shared_support, Compactness):
                kind = type(shared_support).__name__
                raise InputError(f"shared_support must be another Compactness, not a {kind}.")
            for other in shared_support.objfcts[0].group:
                self._support.add_partner(other)
                other.add_partner(self._support)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _OF_SMOOTHNESS and value not in (_OF_SMOOTHNESS[name], None):
            raise _no_smoothness(f"{name}={value!r}")
        if name == "norms" and value is not None and len(value) == self.regularization_mesh.dim + 1:
            if any(norm is not None and np.any(np.not_equal(norm, 2)) for norm in value[1:]):
                raise _no_smoothness("a norm other than 2 on the gradients")
            value = value[:1]
        super().__setattr__(name, value)
        if name == "irls_threshold":
            self._support.last_threshold = self.irls_threshold

    @property
    def active_cells(self) -> NDArray[np.bool_]:
        """Mask of the cells below the ground. The depths depend on it, so it cannot change."""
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


def _no_smoothness(setting: str) -> InputError:
    return InputError(
        f"Compactness has no smoothness terms, so it does not support {setting}. Leave that out: "
        "`blur` keeps bodies whole. Or use Sparse, with the directive Occam or UpdateIRLS."
    )
