"""What the other packages may use of `plotting` beside its public names. Not for users."""

from ._comparison import comparison_report
from ._gravity_report import describe_bodies, gravity_report
from ._resistivity.reports import PageStyle, appraisal_report, data_report, dcip_report
