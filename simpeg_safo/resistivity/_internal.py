"""What the other packages may use of `resistivity` beside its public names. Not for users."""

from ._appraisal.anomalies import anomaly_table
from ._appraisal.fence import letter, recurring_table
from ._appraisal.linking import line_on_map
from ._appraisal.reliability import DOI_LIMIT, invert_quietly
from ._appraisal.surfaces import body_surfaces
from ._appraisal.volumes import (
    anomalies_3d,
    anomaly_cells,
    anomaly_table_3d,
    ranked_regions,
)
from ._bodies.body import PROPERTIES, check_bodies
from ._bodies.regions import ip_contrast
from ._compact.bodies import body_table
from ._describe import describe_readings
from ._forward.mesh import core_window, mesh_from_nodes, node_grid
from ._forward3d.layout import make_pole_sums_3d
from ._holes.propose import with_holes
from ._inversion.merging import pair_error_model
from ._invert import prepare_line
from ._result import describe_fit
from ._sounding.result import describe_layers
from ._sounding.sounding import schlumberger_factor
from ._spectral.invert import check_decays
from ._survey.buried import find_holes, image_factor, is_stacked, locate_ground, surface_electrodes
from ._survey.editing import reciprocal_errors
from ._survey.measurements import distinct_points, half_space_factor, number_points
from ._survey.profile import electrode_order, number_electrodes
from ._time_lapse.result import series_table
from ._time_lapse.series import first_checkpoint
