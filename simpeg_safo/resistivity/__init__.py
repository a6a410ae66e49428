"""2D DC resistivity and induced polarization."""

from . import conversions, design
from ._anomalies import Anomaly, rank_anomalies
from ._appraisal import appraise
from ._body import Body, BodyFit, Estimate
from ._invert import invert
from ._ip import Simulation2DIP
from ._mesh import build_mesh
from ._profile import Profile
from ._result import Appraisal, Fit, Result
from ._simulation import Simulation2D
from ._solver import BandedCholesky

__all__ = [
    "Anomaly",
    "Appraisal",
    "BandedCholesky",
    "Body",
    "BodyFit",
    "Estimate",
    "Fit",
    "Profile",
    "Result",
    "Simulation2D",
    "Simulation2DIP",
    "appraise",
    "build_mesh",
    "conversions",
    "design",
    "invert",
    "rank_anomalies",
]
