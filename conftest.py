"""Settings and fixtures for the tests and doctests."""

import gc
import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="module", autouse=True)
def _frozen_objects():
    """SimPEG collects garbage at every evaluation. Spare it the objects that are there to stay."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def field_data():
    """The folder of public field data, which is not part of the project."""
    default = Path(__file__).parent.parent / "shared" / "data"
    folder = Path(os.environ.get("SIMPEG_SAFO_DATA", default))
    if not folder.is_dir():
        pytest.skip("no field data: set SIMPEG_SAFO_DATA to its folder")
    return folder
