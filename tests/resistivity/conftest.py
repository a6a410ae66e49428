import pytest

from benchmarks.resistivity import cases as smooth_cases
from benchmarks.resistivity import parametric_cases


@pytest.fixture(scope="session")
def cases():
    """The arrays, closed forms and synthetic lines that the benchmarks use too."""
    return smooth_cases


@pytest.fixture(scope="session")
def body_cases():
    """Synthetic lines over sharp bodies."""
    return parametric_cases
