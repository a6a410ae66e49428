"""DC resistivity and induced polarization, in 2D and 3D."""

from .._drilling.holes import ProposedHole
from . import conversions, design, synthetic
from ._appraisal.anomalies import Anomaly, rank_anomalies
from ._appraisal.fence import RecurringAnomaly, recurring_anomalies
from ._appraisal.reliability import appraise, global_sensitivity
from ._appraisal.volumes import Anomaly3D
from ._bodies.body import Body, BodyFit, Estimate
from ._compact.bodies import CompactBody
from ._forward.ip import Simulation2DIP
from ._forward.mesh import build_mesh
from ._forward.simulation import Simulation2D
from ._forward.solver import BandedCholesky
from ._forward3d.ip import Simulation3DIP
from ._forward3d.simulation import Simulation3D
from ._forward3d.solver import NestedDissection
from ._holes.propose import propose_holes
from ._invert import invert
from ._result import Appraisal, ErrorModel, Fit, Result
from ._sounding.invert import invert_sounding
from ._sounding.result import Layers, SoundingResult
from ._sounding.sounding import Sounding
from ._spectral.invert import invert_decays
from ._survey.editing import edit
from ._survey.profile import Profile
from ._survey.survey3d import Survey3D
from ._survey.water import Water
from ._time_lapse.result import TimeLapse
from ._time_lapse.series import invert_time_lapse

__all__ = [
    "Anomaly",
    "Anomaly3D",
    "Appraisal",
    "BandedCholesky",
    "Body",
    "BodyFit",
    "CompactBody",
    "ErrorModel",
    "Estimate",
    "Fit",
    "Layers",
    "NestedDissection",
    "Profile",
    "ProposedHole",
    "RecurringAnomaly",
    "Result",
    "Simulation2D",
    "Simulation2DIP",
    "Simulation3D",
    "Simulation3DIP",
    "Sounding",
    "SoundingResult",
    "Survey3D",
    "TimeLapse",
    "Water",
    "appraise",
    "build_mesh",
    "conversions",
    "design",
    "edit",
    "global_sensitivity",
    "invert",
    "invert_decays",
    "invert_sounding",
    "invert_time_lapse",
    "propose_holes",
    "rank_anomalies",
    "recurring_anomalies",
    "synthetic",
]
