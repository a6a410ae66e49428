import importlib.util
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def cases():
    """The arrays, closed forms and synthetic lines that the comparison scripts use too."""
    path = Path(__file__).parents[2] / "examples" / "comparisons" / "dc_cases.py"
    spec = importlib.util.spec_from_file_location("dc_cases", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
