"""Run every benchmark in turn, each in a new process, and keep what it prints and draws.

    python -m benchmarks [NAME ...]

A name is the start of a module's, such as ``gravity`` or ``gravity.lp``. Each runs in a folder of
its own under build/benchmarks. Leave the machine alone meanwhile: most of them take times.
"""

import os
import subprocess
import sys
from pathlib import Path

from benchmarks.common import make_parser

ROOT = Path(__file__).parent.parent


def scripts():
    """The modules that can be run, apart from the baselines."""
    return [
        ".".join(path.relative_to(ROOT / "benchmarks").with_suffix("").parts)
        for path in sorted(ROOT.glob("benchmarks/**/[!_]*.py"))
        if path.parent.name != "baselines" and '"__main__"' in path.read_text(encoding="utf-8")
    ]


def run(name):
    """Whether the benchmark ran to its end."""
    folder = ROOT / "build" / "benchmarks" / name
    folder.mkdir(parents=True, exist_ok=True)
    print(f"\n## {name}", flush=True)
    command = [sys.executable, "-m", f"benchmarks.{name}"]
    options = {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(ROOT)}, "encoding": "utf-8"}
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE, **options) as child,
        open(folder / "tables.md", "w", encoding="utf-8") as tables,
    ):
        for line in child.stdout:
            print(line, end="", flush=True)
            tables.write(line)
    return child.returncode == 0


if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("names", nargs="*", default=[""], metavar="NAME")
    starts = tuple(parser.parse_args().names)
    if not (chosen := [name for name in scripts() if name.startswith(starts)]):
        parser.error(f"choose from {', '.join(scripts())}")
    if failed := [name for name in chosen if not run(name)]:
        sys.exit(f"These did not finish: {', '.join(failed)}")
