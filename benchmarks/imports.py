"""What importing the package adds to importing SimPEG: the least of five new processes."""

import subprocess
import sys

from benchmarks.common import print_header, print_row

SCRIPT = """
import time
start = time.perf_counter()
import simpeg
middle = time.perf_counter()
{}
print(middle - start, time.perf_counter() - middle)
"""
STATEMENTS = (
    "import simpeg_safo",
    "from simpeg_safo import directives, regularization",
    "from simpeg_safo import gravity",
    "from simpeg_safo import io, resistivity",
)

if __name__ == "__main__":
    print_header("After `import simpeg`", "SimPEG (s)", "Added (s)")
    for statement in STATEMENTS:
        command = [sys.executable, "-c", SCRIPT.format(statement)]
        runs = [
            [float(word) for word in subprocess.check_output(command).split()] for _ in range(5)
        ]
        print_row(f"`{statement}`", *(f"{min(seconds):.3f}" for seconds in zip(*runs, strict=True)))
