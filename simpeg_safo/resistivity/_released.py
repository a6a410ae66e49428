"""Resuming a checkpoint of the first release.

A checkpoint knows its data and its mesh by a hash, which changes with the last digit that a reader
gives. That release also took every line as straight and dry, and gave a towed line a node at each
position. So its checkpoints are known by their model, which must fit as well as they recorded.
"""

import contextlib
import dataclasses
from types import SimpleNamespace
from typing import Any

import numpy as np

from .._checkpoint import section, was_made_without
from .._errors import InputError
from ._forward.mesh import build_mesh
from ._inversion.problem import LineProblem
from ._inversion.stages import Stages, dc_simulation
from ._survey.profile import Profile
from ._survey.weighting import signed_resistance

_ASSUMED_ERROR = 3.0  # per cent, by that release


class _ReleasedProblem(LineProblem):
    def _identity(self) -> dict[str, list[Any]]:
        return {k: v for k, v in super()._identity().items() if k not in ("data", "cells")}


def reopen_released(given: Any) -> tuple[LineProblem, Stages] | None:
    """The problem as that release posed it, if the checkpoint is one of its own for these data."""
    is_released = given.resume and was_made_without(given.checkpoint, "cleaning", of="state")
    if not (is_released and isinstance(given.profile, Profile)):
        return None
    for mesh in (given.mesh, None):
        with contextlib.suppress(InputError, OSError, ValueError, KeyError):
            profile = dataclasses.replace(given.profile, water=None, offsets=None)
            own: dict[str, Any] = {"profile": profile}
            own["mesh"] = build_mesh(profile, node_at_each_electrode=True) if mesh is None else mesh
            problem = _ReleasedProblem(SimpleNamespace(**vars(given) | own))
            with np.load(given.checkpoint) as archive:
                state = section(dict(archive), "state")
            state = section(state, "done.resistivity") or state
            if _median_misfit(problem, profile, state["model"]) <= state["history"][-1]:
                return problem, problem.open_checkpoint(given.checkpoint, True)
    return None


def _median_misfit(problem: LineProblem, profile: Profile, model: Any) -> float:
    """The median squared residual of a model. For noise it is about half of the mean."""
    simulation = dc_simulation(profile, profile.to_simpeg().survey, problem.mesh)
    predicted = simulation.dpred(model)[np.argsort(profile.simpeg_order)]
    observed = signed_resistance(profile, profile.geometric_factor)
    errors = profile.standard_deviation
    if problem.error is not None or errors is None:
        percent, floor = problem.error or (_ASSUMED_ERROR, 0.0)
        errors = percent / 100 * abs(observed) + floor / abs(profile.geometric_factor)
    with np.errstate(all="ignore"):
        return float(np.nanmedian((np.log(abs(predicted / observed)) * observed / errors) ** 2))
