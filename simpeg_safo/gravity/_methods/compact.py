"""The compact method, assembled from the public parts."""

import contextlib

from simpeg import data_misfit, inverse_problem, inversion, optimization

from ..._numerics.threads import serial_blas
from ...directives import DataSpaceStep
from ...regularization import Compactness
from ...regularization._internal import GRAVITY_DEPTH_EXPONENT
from .._forward.convolution import Simulation3DConvolution
from .._forward.dense import survey_rows
from .interface import Outcome, Setup


def run_compact(setup: Setup) -> Outcome:
    """Minimum support in data space."""
    # The decay of gz is known; DataSpaceStep measures that of gradients and of profiles.
    known = setup.mesh.dim == 3 and (survey_rows(setup.data.survey)[1] == "gz").all()
    regularization = Compactness(
        setup.mesh,
        setup.active_cells,
        setup.reference_model,
        setup.hard_cells,
        depth_exponent=GRAVITY_DEPTH_EXPONENT if known else None,
    )
    problem = inverse_problem.BaseInvProblem(
        data_misfit.L2DataMisfit(data=setup.data, simulation=setup.simulation),
        regularization,
        optimization.ProjectedGNCG(maxIter=30, lower=setup.lower, upper=setup.upper, cg_rtol=1e-2),
        init_bfgs=False,
    )
    step = DataSpaceStep()
    step.supervise(checkpoint=setup.checkpoint)
    matrix_free = isinstance(setup.simulation, Simulation3DConvolution)
    with serial_blas() if matrix_free else contextlib.nullcontext():
        model = inversion.BaseInversion(problem, [step]).run(setup.reference_model)
    return Outcome(model, step.converged, step.stop_reason, step.history)
