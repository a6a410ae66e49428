"""What the stock directives of a run expect of its optimizer."""

from typing import Any

from simpeg import directives

_ESTIMATES = (directives.BetaEstimate_ByEig, directives.BetaEstimateMaxDerivative)
_SCHEDULES = (
    directives.BetaSchedule,
    directives.UpdateIRLS,
    directives.PairedBetaSchedule,
    directives.PGI_BetaAlphaSchedule,
)


def _directives(optimizer: Any) -> list[Any]:
    """The directives of the inversion that the optimizer calls back, if there is one."""
    return list(getattr(getattr(optimizer.callback, "__self__", None), "directiveList", ()))


def beta_is_estimated(optimizer: Any) -> bool:
    """Whether a directive sets the first beta."""
    return any(isinstance(each, _ESTIMATES) for each in _directives(optimizer))


def beta_is_scheduled(optimizer: Any) -> bool:
    """Whether a directive lowers beta, so that the minimum for the present beta is not the end."""
    return any(
        isinstance(each, _SCHEDULES) and getattr(each, "coolingFactor", None) != 1
        for each in _directives(optimizer)
    )


def misses_target(optimizer: Any) -> bool:
    """Whether the misfit is above what a directive asks for."""
    for each in _directives(optimizer):
        if isinstance(each, directives.TargetMisfit) and each.invProb.phi_d > each.target:
            return True
        if isinstance(each, directives.MultiTargetMisfits) and not getattr(each, "DM", True):
            return True
        if isinstance(each, directives.UpdateIRLS):
            target = each.misfit_from_chi_factor(each.chifact_target)
            if each.invProb.phi_d > (1 + each.misfit_tolerance) * target:
                return True
    return False
