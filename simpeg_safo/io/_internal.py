"""What the other packages may use of `io` beside its public names. Not for users."""

from ._describe import describe
from ._gravity.constraints import read_depth_table
from ._gravity.survey import read_survey
from ._gravity.ubc_mesh import read_model
from ._results.dcip import dcip_summary, write_dcip_files
from ._results.folder import SUMMARY, check_output_folder, result_folder, write_table
from ._results.gravity import (
    comparison_summary,
    gravity_summary,
    write_comparison_files,
    write_gravity_files,
)
