"""What the other packages may use of `gravity` beside its public names. Not for users."""

from ._comparison.compare import COLUMNS
from ._forward.dense import survey_rows
from ._survey.data import flip_sign, make_data
from ._survey.meshing import below_ground, checked_topography, interpolate_ground
from ._survey.stations import check_metres
