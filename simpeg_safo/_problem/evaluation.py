"""Models of an inverse problem evaluated without ``evalFunction``, which collects garbage."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._errors import InputError
from .._typing import Array
from .misfits import Evaluation


def evaluate(problem: Any, model: Array) -> Evaluation:
    """The fields, data and misfit of a model. The misfit is infinite if a datum is not finite."""
    fields = problem.getFields(model)
    dpred = problem.get_dpred(model, fields)
    phi_d = problem.dmisfit(model, f=fields) if np.isfinite(dpred).all() else np.inf
    return Evaluation(model, fields, dpred, float(phi_d))


def attempt(evaluator: Callable[[Array], Evaluation], model: Array) -> Evaluation | None:
    """Evaluate a model that may be too extreme to simulate."""
    try:
        with np.errstate(all="ignore"):
            trial = evaluator(model)
    except (InputError, np.linalg.LinAlgError):
        return None
    return trial if np.isfinite(trial.phi_d) else None


def publish(problem: Any, point: Evaluation) -> float:
    """Leave the state where SimPEG's printers and directives look, and return the objective."""
    problem.model, problem.dpred = point.model, point.dpred
    problem.phi_d_last, problem.phi_d = getattr(problem, "phi_d", np.nan), point.phi_d
    problem.phi_m_last, problem.phi_m = getattr(problem, "phi_m", np.nan), problem.reg(point.model)
    return float(problem.phi_d + problem.beta * problem.phi_m)
