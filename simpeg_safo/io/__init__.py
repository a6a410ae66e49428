"""Readers and writers of survey files and results."""

from ._dcip.bodies import read_bodies, write_bodies
from ._dcip.formats import write_dcip
from ._dcip.read import read_dcip, read_lines
from ._dcip.time_lapse import read_time_lapse
from ._gravity.stations import read_gravity
from ._results.write import write_result

__all__ = [
    "read_bodies",
    "read_dcip",
    "read_gravity",
    "read_lines",
    "read_time_lapse",
    "write_bodies",
    "write_dcip",
    "write_result",
]
