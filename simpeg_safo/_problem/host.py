"""The host rock of a non-linear problem, whose value the data give and the user only guesses."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .._errors import InputWarning
from .._log import logger
from .._mesh import cell_sides
from .._typing import Array
from ..regularization._internal import Support
from .diagonal_weights import parameters

Bounds = tuple[Array, Array]

# Starting models, and so references, customarily sit this far inside a bound.
_HAIR = 1e-3
# A missing bound over the smooth model's blurred peak. This and the next two are tuned on blocks,
# layers and a contact under a dipole-dipole line.
_HEADROOM = 1.7
# Cells beyond this share of the peak count as body. If bodies lie under more than the other share
# of what the survey sees, no host is left.
_BODY, _MOST_COVER = 0.1, 0.75


def has_room(room: Array, lower: Array, upper: Array) -> Array:
    """Whether a reference that lies so far from a bound is more than a hair from it."""
    return room > _HAIR * np.minimum(upper - lower, 1.0)


class _HostedTerm(NamedTuple):
    """A term, its cells' parameters, those of them whose host is free, and its given reference."""

    term: Support
    cells: Array
    free: Array
    given: Array


class FreeHost:
    """Fits the level of each term's reference, where the bounds leave it room on both sides.

    Resistivity and EM data see the host as strongly as the bodies, and scripts take it from the
    median apparent value. False bodies would have to make up for its error. A bound at the
    reference says that the host is known.

    `rows` is a mask of the data that are not linear in the model. Only terms that they sense count.
    """

    def __init__(
        self, terms: list[Support], model: Array, bounds: Bounds, operator: Any, rows: Array
    ) -> None:
        self._bounds, self._operator, self._rows, self._size = bounds, operator, rows, model.size
        self._properties: list[_HostedTerm] = []
        lower, upper = bounds
        for term in terms:
            cells, given = np.arange(model.size)[parameters(term, model)[0]], term.reference_model
            if cells.size == term.depths.size and self._seen(cells).any():
                inside = has_room(np.minimum(given - lower, upper - given), lower, upper)[cells]
                free = cells[inside & (inside.mean() > 0.5)]
                self._properties.append(_HostedTerm(term, cells, free, given))

    def _seen(self, cells: Array) -> Array:
        """How much each of some parameters adds to the effect of shifting them all."""
        uniform = np.zeros(self._size)
        uniform[cells] = 1.0
        return abs(self._operator.adjoint(self._rows * self._operator.forward(uniform))[cells])

    def update(self, model: Array) -> None:
        """Shift each reference by the median departure, as the data see it."""
        for term, _, free, _ in self._properties:
            if free.size and term.regularization_mesh.dim > 1:
                reference = term.reference_model.copy()
                seen, departures = self._seen(free), (model - reference)[free]
                order = np.argsort(departures)
                shift = departures[order[np.searchsorted(np.cumsum(seen[order]), seen.sum() / 2)]]
                reference[free] = np.clip(reference[free] + shift, *(b[free] for b in self._bounds))
                term.reference_model = reference

    def closed_bounds(self, smooth: Array) -> Bounds:
        """The bounds, with those that are missing taken from the model before any sharpening.

        Without a bound, a conductor would shrink to a few cells of an absurd value.
        """
        lower, upper = (bound.copy() for bound in self._bounds)
        for term, cells, _, _ in self._properties:
            reference = term.reference_model[cells]
            departures = smooth[cells] - reference
            reach = max(abs(departures).max(), _HEADROOM * abs(term.blurred(departures)).max())
            # A bound on the side that the bodies do not take is not missed.
            wanted = (upper if departures.max() > -departures.min() else lower)[cells]
            if np.isinf(wanted).any():
                warnings.warn(
                    f"No bounds were given, so the bodies are kept within {reach:.3g} of the "
                    "host. The data fix their position, but cannot separate their thickness from "
                    "their contrast. Set the optimizer's bounds to the contrast that you expect.",
                    InputWarning,
                    stacklevel=2,
                )
            for bound, limit in ((lower, reference - reach), (upper, reference + reach)):
                bound[cells] = np.where(np.isinf(bound[cells]), limit, bound[cells])
        return lower, upper

    def doubt(self, model: Array) -> str:
        """Why a model's bodies are not to be believed, though they may fit; else nothing."""
        for term, cells, free, _ in self._properties:
            departures, mesh = (
                abs(model - term.reference_model)[cells],
                term.regularization_mesh.mesh,
            )
            if not (free.size and departures.any()):
                continue
            if mesh.dim == 1:
                return (
                    "a sounding cannot tell the host from the layers. Put one bound on the "
                    "reference model and the other on the layers' value, or use the directive Occam"
                )
            places, widths = mesh.cell_centers[term.active, :-1], cell_sides(mesh, term.active)[0]
            distances = KDTree(places[departures > _BODY * departures.max()]).query(places)[0]
            seen = self._seen(cells)
            if seen[distances < widths / 2].sum() > _MOST_COVER * seen.sum():
                return (
                    "a few bodies in a uniform host cannot explain the data, so these bodies are "
                    "probably not real. Give the layers as the reference model, or use the "
                    "directive Occam"
                )
        return ""

    def release(self) -> None:
        """Give the terms back the references that they came with."""
        for term, _, free, given in self._properties:
            if term.reference_model is not given:
                shift = np.median((term.reference_model - given)[free])
                logger.info("The fitted host differs by %.3g from the reference model.", shift)
                term.reference_model = given
