"""What the other packages may use of `plotting` beside its public names. Not for users."""

from ._gravity.axes import check_sections
from ._gravity.comparison import comparison_report
from ._gravity.report import gravity_report
from ._gravity.survey import survey_maps
from ._gravity.text import describe_bodies, describe_ensemble
from ._resistivity.reports import appraisal_report
from ._simulation import simulation_report
from ._sounding import sounding_report
from ._volume.fence import fence_report
from ._web.report import notebook_figure, notebook_summary
