"""The one term of `Compactness`: minimum support with depth weights and hard constraints."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import KDTree
from simpeg.regularization import SparseSmallness
from simpeg.utils import sdiag

from .._checks import cell_mask, per_cell, require
from .._errors import InputError
from .._mesh import cell_depths, cell_sides
from .._typing import Array
from ._blur import Blur

GRAVITY_DEPTH_EXPONENT = 0.8
HARD_WEIGHT = 100.0**2
# Blurring softens the weights at a body's edge. A power above one makes up for it.
_BLURRED_POWER = 1.25


class Support(SparseSmallness):
    """Smallness whose weights come from the blurred model.

    The mapping may give several values per cell, one component of a vector after the other. They
    have the same weights, which come from the vector's length.

    Attributes
    ----------
    last_threshold : float or None
        The threshold at which sharpening ends, if the user gave one.
    """

    def __init__(
        self, mesh: Any, hard_cells: ArrayLike | None, depth_exponent: float | None, blur: Any
    ) -> None:
        self._diagonal: Array | None = None
        self._partners: dict[Support, Array | None] = {}
        self.depth_exponent, self.blur = depth_exponent, blur
        self.last_threshold: float | None = None
        super().__init__(mesh, norm=0.0)
        self.active = mesh.active_cells
        self.depths = cell_depths(mesh.mesh, self.active)
        self.hard_cells = hard_cells
        self._own_depth_weights: Array | None = None
        exponent = GRAVITY_DEPTH_EXPONENT if depth_exponent is None else depth_exponent
        self.set_depth_weights(self.depths ** (-2 * exponent))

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

    def set_depth_weights(self, weights: Array) -> None:
        """Replace the built-in depth weights by others that count as built in."""
        self.set_weights(depth=weights)
        self._own_depth_weights = self.get_weights("depth")

    @property
    def components(self) -> int:
        """The number of values per cell."""
        size = self.mapping.shape[0]
        return 1 if size == "*" else max(1, size // self.regularization_mesh.nC)

    def set_weights(self, **weights: ArrayLike) -> None:
        """Add or replace weights. Sensitivity weights take the place of automatic depth weights."""
        size = self.regularization_mesh.nC
        for name, values in weights.items():
            if self.components > 1 and np.shape(values) == (self.components * size,):
                values = np.linalg.norm(np.reshape(values, (-1, size)), axis=0)
            array = per_cell(values, size, f"The weights {name!r}")
            require((array >= 0) & (array < np.inf), array, f"The weights {name!r}", "zero or more")
            weights[name] = array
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
        return np.tile(self._diagonal, self.components) if self.components > 1 else self._diagonal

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
        squares = self.blurred_squares(m)
        if self._partners:
            squares = self._shared(squares, m)
        norms = self.norm[0] if (self.norm == self.norm[0]).all() else self.norm
        power = (norms / 2 - 1) * (_BLURRED_POWER if np.any(self.blur) else 1.0)
        self.set_weights(irls=(squares + self.irls_threshold**2) ** power)
        if self.irls_scaled and before > 0:
            # Keep the penalty as it was, so that beta stays valid.
            self.set_weights(irls=self.get_weights("irls") * (before / self(m)))

    def blurred_squares(self, m: Array) -> Array:
        """The square of each cell's blurred departure from the reference."""
        departures = self.f_m(m).reshape(self.components, -1)
        if np.any(self.blur) and self.hard_cells.any() and self.reference_model is not None:
            references = (self.mapping * self.reference_model).reshape(departures.shape)
            departures = departures + np.array([*map(self._standing_out, references)])
        return np.sum([self.blurred(values) ** 2 for values in departures], axis=0)

    def blurred(self, values: Array) -> Array:
        """One value per cell, under the blur."""
        return self._blur(values) if np.any(self.blur) else values

    @cached_property
    def _blur(self) -> Blur:
        # The blur averages speckle away, and so does each further property.
        width = np.divide(self.blur, np.sqrt(len(self.group)))
        return Blur(self.regularization_mesh.mesh, self.active, width)

    def _standing_out(self, reference: Array) -> Array:
        """How far each hard cell stands out from the reference around it.

        It counts by that, so that a body grows around a drilled intercept and keeps away from a
        barren hole.
        """
        if not np.ptp(reference):
            return np.zeros(reference.size)
        soft = (~self.hard_cells).astype(float)
        share = self._blur(soft)
        around = self._blur(soft * reference) / np.maximum(share, 1e-12)
        return self.hard_cells * (share > 1e-12) * (reference - around)

    @property
    def group(self) -> list["Support"]:
        """This term, and those that share its support."""
        return [self, *self._partners]

    def add_partner(self, other: "Support") -> None:
        """Let the bodies of `other` count towards this term's support."""
        self._partners[other] = _matching_cells(self, other)
        self.__dict__.pop("_blur", None)

    def _shared(self, own: Array, m: Array) -> Array:
        """The mean of the group's squares, each scaled to the peak of this term's own."""
        total, count = own / (own.max() or 1.0), np.ones(own.size)
        for other, cells in self._partners.items():
            squares = other.blurred_squares(m)
            if squares.any():
                covered = True if cells is None else cells >= 0
                total += covered * (squares if cells is None else squares[cells]) / squares.max()
                count += covered
        return own.max() * total / count


def _matching_cells(term: Support, other: Support) -> Array | None:
    """The cell of `other` at each of a term's, and -1 beyond its mesh; None if they are alike."""
    meshes = [each.regularization_mesh.mesh for each in (term, other)]
    if meshes[0].dim != meshes[1].dim:
        raise InputError(
            f"A {meshes[0].dim}D mesh cannot share a support with a {meshes[1].dim}D one. Invert "
            "a gravity profile on a 2D mesh, with Simulation2DProfile."
        )
    if meshes[0] is meshes[1] and np.array_equal(term.active, other.active):
        return None
    here, there = (
        np.reshape(mesh.cell_centers, (-1, mesh.dim))[each.active]
        for mesh, each in zip(meshes, (term, other), strict=True)
    )
    distances, cells = KDTree(there).query(here)
    inside = distances <= np.hypot(*cell_sides(meshes[1], other.active))[cells]
    if not inside.any():
        raise InputError(
            "The meshes that are to share a support do not overlap. They need the same "
            "coordinates, with the elevation as the last."
        )
    return np.where(inside, cells, -1)
