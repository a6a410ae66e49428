"""The passes that sharpen the sparse terms of a regularization."""

from typing import Any

from numpy.linalg import norm
from simpeg.regularization import BaseSparse, Smallness

from .._typing import Array
from .misfits import flatten

# All are tuned on the reference cases.
# The support threshold as a share of a term's peak: its start, its fall per pass, and its end.
_FIRST_THRESHOLD, _COOLING, _LAST_THRESHOLD = 0.3, 1.5, 0.01
_MOST_PASSES, _SETTLED_CHANGE = 18, 0.02  # sharpening ends there, or at this relative change
# Values under the last threshold are a haze. In the large cells of a padded mesh it can hold much
# of the mass, so the threshold falls further, and faster, while it holds more than this share of
# mass times depth. A lower threshold also breaks up deep bodies, so only cells of over this many
# times the least volume count.
_MOST_HAZE, _HAZE_COOLING, _LARGE_CELL = 0.02, 3.0, 7.0


class Reweighting:
    """Updates the weights of a regularization's sparse terms, with a threshold that falls.

    Attributes
    ----------
    terms : list
        The sparse terms.
    passes : int
        The number of updates so far.
    """

    def __init__(self, regularization: Any) -> None:
        self.terms = [term for _, term in flatten(regularization) if isinstance(term, BaseSparse)]
        self.passes, self._floor = 0, _LAST_THRESHOLD
        # Weights that an earlier run left would bias this one.
        for term in self.terms:
            if "irls" in term.weights_keys:
                term.remove_weights("irls")

    @property
    def _cooled(self) -> float:
        return _FIRST_THRESHOLD / _COOLING**self.passes

    @property
    def is_cool(self) -> bool:
        """Whether the threshold has fallen to its usual end."""
        return self._cooled < _LAST_THRESHOLD

    def update(self, model: Array) -> None:
        """Compute the next pass's weights from a model."""
        if self.is_cool and self._is_hazy(model):
            self._floor /= _HAZE_COOLING
        share = self._floor if self.is_cool else self._cooled
        for term in self.terms:
            peak = abs(term.f_m(model)).max()
            if peak > 0:
                last = getattr(term, "last_threshold", None)
                term.irls_threshold = (
                    share * peak if last is None else max(self._cooled * peak, last)
                )
                term.update_weights(model)
        self.passes += 1

    def is_sharp(self, before: Array, after: Array) -> bool:
        """Whether the pass that led from one model to the next may be the last."""
        if self.passes >= _MOST_PASSES:
            return True
        if not self.is_cool:
            return False
        for term in self.terms:
            values = term.f_m(after)
            if norm(values - term.f_m(before)) > _SETTLED_CHANGE * norm(values):
                return False
        return not self._is_hazy(after)

    def _is_hazy(self, model: Array) -> bool:
        for term in self.terms:
            # Only a norm under 1 can clear a haze, and a threshold that was given must hold.
            given = getattr(term, "last_threshold", None) is not None
            if isinstance(term, Smallness) and term.norm.max() < 1 and not given:
                values = abs(term.f_m(model)).reshape(-1, term.regularization_mesh.nC)
                volumes = term.regularization_mesh.vol
                masses = values * volumes * getattr(term, "depths", 1.0)
                is_large = volumes > _LARGE_CELL * volumes.min()
                haze = is_large & (values < _LAST_THRESHOLD * values.max())
                if masses[haze].sum() > _MOST_HAZE * masses.sum():
                    return True
        return False

    def state(self) -> dict[str, Any]:
        """The passes so far, and the weights that they have set."""
        state = {"passes": self.passes, "floor": self._floor}
        for number, term in enumerate(self.terms):
            if "irls" in term.weights_keys:
                state[f"weights.{number}"] = term.get_weights("irls")
        return state

    def restore(self, state: dict[str, Any]) -> None:
        """Continue from a `state`."""
        self.passes, self._floor = int(state["passes"]), state.get("floor", _LAST_THRESHOLD)
        for number, term in enumerate(self.terms):
            if f"weights.{number}" in state:
                term.set_weights(irls=state[f"weights.{number}"])
