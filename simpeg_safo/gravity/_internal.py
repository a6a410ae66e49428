"""What the other packages may use of `gravity` beside its public names. Not for users."""

from ._bodies import body_cells, regional_in_data
from ._comparison.compare import COLUMNS
from ._forward.dense import survey_rows
from ._survey.data import flip_sign, make_data
from ._survey.file_data import (
    GRADIENTS,
    Provenance,
    make_file_data,
    name_numbers,
    to_field,
)
from ._survey.frame import MapFrame, to_mesh_frame
from ._survey.meshing import below_ground, checked_topography, interpolate_ground, mesh_under
from ._survey.octree import octree_under
from ._survey.plausibility import absolute_unit, check_values, describe_far, far_stations
from ._survey.stations import check_metres
