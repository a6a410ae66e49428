"""One method of a comparison, run as a program so that its time and memory are its own."""

import logging
import pickle
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from discretize import TensorMesh

from ..._errors import InputError
from ..._log import logger
from ..._memory import peak_memory
from .._invert import invert, make_result
from .._result import Result
from .._survey.data import make_data
from .stock import run_stock, stock_simulation


def _run(method: str, problem: dict[str, Any]) -> Result:
    if not method.startswith("simpeg-"):
        return invert(method=method, **problem)
    start = time.perf_counter()
    data = problem["data"]
    simulation = stock_simulation(problem["mesh"], data.survey, problem["active_cells"])
    outcome = run_stock(data, simulation, problem["bounds"], sparse=method == "simpeg-sparse")
    return make_result(data, simulation, outcome, method, start, {"kernel": "dense"})


def _compile(method: str) -> None:
    """Run the method's compiled code once on a toy, since compiling is not part of the work."""
    mesh = TensorMesh([[(100, 4)]] * 3, "00N")
    stations = mesh.cell_centers[:16] * (1, 1, 0)
    data = make_data(stations, np.full(16, 0.5), np.full(16, 0.1))
    if method.startswith("simpeg-"):
        stock_simulation(mesh, data.survey, np.ones(64, bool)).dpred(np.ones(64))
    else:
        invert(data, mesh, (0, 1), method, random_seed=0)


def main(method: str, folder: Path) -> None:
    """Read the problem from `folder`, and leave the result or the reason for its absence there."""
    logger.setLevel(logging.ERROR)
    warnings.simplefilter("ignore")
    problem = pickle.loads((folder / "problem").read_bytes())
    _compile(method)
    before = peak_memory()
    answer: tuple[Result, float] | str
    try:
        answer = _run(method, problem), peak_memory() - before
    except (InputError, MemoryError) as error:
        answer = str(error) or "out of memory"
    (folder / method).write_bytes(pickle.dumps(answer))


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
