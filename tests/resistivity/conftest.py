import importlib.util
from pathlib import Path

import pytest


def load(name):
    path = Path(__file__).parents[2] / "examples" / "comparisons" / f"{name}.py"
    spec = importlib.util.spec_from_file_location(name, path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture(scope="session")
def cases():
    """The arrays, closed forms and synthetic lines that the comparison scripts use too."""
    return load("dc_cases")


@pytest.fixture(scope="session")
def body_cases():
    """Synthetic lines over sharp bodies."""
    return load("parametric_cases")
