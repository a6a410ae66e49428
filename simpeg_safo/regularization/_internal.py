"""What the other packages may use of `regularization` beside its public names. Not for users."""

from ._roughness import checked_weight
from ._support import GRAVITY_DEPTH_EXPONENT, HARD_WEIGHT, Support
