"""The compact method, assembled from the public parts."""

import contextlib

from simpeg import inversion

from ..._numerics.threads import serial_blas
from ...directives import DataSpaceStep
from ...regularization._internal import GRAVITY_DEPTH_EXPONENT
from .._forward.convolution import Simulation3DConvolution
from .._forward.dense import survey_rows
from .interface import Outcome, Setup


def run_compact(setup: Setup) -> Outcome:
    """Minimum support in data space."""
    # The decay of gz is known; DataSpaceStep measures that of gradients and of profiles.
    known = setup.mesh.dim == 3 and (survey_rows(setup.data.survey)[1] == "gz").all()
    problem = setup.inverse_problem(GRAVITY_DEPTH_EXPONENT if known else None)
    step = DataSpaceStep()
    step.supervise(checkpoint=setup.checkpoint)
    matrix_free = isinstance(setup.simulation, Simulation3DConvolution)
    with serial_blas() if matrix_free else contextlib.nullcontext():
        model = inversion.BaseInversion(problem, [step]).run(setup.reference_model)
    return Outcome(model, step.converged, step.stop_reason, step.history)
