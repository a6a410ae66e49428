"""What the other packages may use of `maps` beside its public names. Not for users."""

from ._contrast import Contrast
from ._shape import BOX_SIDES, KINDS, outline
