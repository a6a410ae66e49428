"""What the other packages may use of `io` beside its public names. Not for users."""

from ._dcip.ground import read_ground
from ._dcip.placing.logs import read_logs
from ._dcip.readings import MAX_ELECTRODES
from ._dcip.three_d.lines import listed_files
from ._describe import describe
from ._gravity.options import ReadOptions, read_options
from ._gravity.stations import read_gravity_file
from ._gravity.survey import DensityScale, MeshChoice, SurveyFiles, read_contrast_table
from ._parsing.source import Source, open_file
from ._results.dcip import dcip_summary, write_dcip_files
from ._results.fence import fence_summary, write_fence_files
from ._results.folder import SUMMARY, check_output_folder, result_folder, write_table
from ._results.gravity import (
    comparison_summary,
    frame_summary,
    station_table,
    write_comparison_files,
)
from ._results.time_lapse import series_folder, survey_folders
from ._sounding.read import is_sounding
from ._sounding.write import sounding_summary, write_sounding_files
