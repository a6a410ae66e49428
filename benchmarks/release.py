"""Run a function under the released package, to set its answer beside that of this checkout."""

import functools
import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

RELEASE = "1c40ee3"
ROOT = Path(__file__).parent.parent
_CHILD = """
import importlib, pickle, sys
import simpeg_safo
module, name, arguments = pickle.load(sys.stdin.buffer)
assert simpeg_safo.__file__.startswith(sys.argv[2]), simpeg_safo.__file__
answer = getattr(importlib.import_module(module), name)(*arguments)
with open(sys.argv[1], "wb") as file:
    pickle.dump(answer, file)
"""


@functools.cache
def released_package():
    """A folder with the release's package, taken from the history of this clone."""
    folder = ROOT / "build" / RELEASE
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", RELEASE, "simpeg_safo"], cwd=ROOT)
        folder.mkdir(parents=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def call(module, name, *arguments, released):
    """``module.name(*arguments)`` in a new process, under the release or under this checkout.

    The module must import only public names of the package, and the arguments and the answer
    must be plain values, arrays, or SimPEG's and discretize's objects.
    """
    first = released_package() if released else ROOT
    path = os.pathsep.join(map(str, [first, ROOT]))
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            [sys.executable, "-P", "-c", _CHILD, f"{folder}/answer", f"{first}/simpeg_safo"],
            input=pickle.dumps((module, name, arguments)),
            env=os.environ | {"PYTHONPATH": path},
            check=True,
        )
        return pickle.loads(Path(folder, "answer").read_bytes())
