"""This checkout beside the release, with defaults: how far the models differ, and the times.

    python -m benchmarks.beside_release [compact] [lp] [binary] [lines] [bodies]

Each side runs in a new process, and each case once before it is timed. The time is the least CPU
time of the repeats.
"""

import logging
import time
import warnings

import numpy as np

from benchmarks import field_data, release
from benchmarks.common import make_parser, print_header, print_row
from simpeg_safo import gravity, io, resistivity
from simpeg_safo.gravity.synthetic import make_case

PARTS = {
    "compact": ("two_cubes", "slab", "dike", "pyramid", "sphere", "dipping_sheet"),
    "lp": ("slab", "pyramid", "dike"),
    "binary": ("two_cubes", "slab", "pyramid"),
    "lines": ("gallery.dat", "slagdump.ohm", "bedrock.dat"),
    "bodies": ("gallery.dat",),
}


def inversion(part, name):
    """A function that returns the model."""
    if part in ("lines", "bodies"):
        profile = io.read_dcip(field_data.path(f"bert/{name}"))
        method = "occam" if part == "lines" else "polygons"
        return lambda: np.log(resistivity.invert(profile, method).resistivity)
    case = make_case(name)
    return lambda: gravity.invert(case.data, case.mesh, case.bounds, part, random_seed=0).model


def run_all(rows, repeats):
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    answers = []
    for row in rows:
        invert, seconds = inversion(*row), []
        model = invert()
        for _ in range(repeats):
            start = time.process_time()
            invert()
            seconds.append(time.process_time() - start)
        answers.append((model, min(seconds, default=np.nan)))
    return answers


if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--repeats", type=int, default=2, help="0 compares only the models")
    arguments = parser.parse_args()
    rows = [(part, name) for part in arguments.parts for name in PARTS[part]]
    old, new = (
        release.call(__spec__.name, "run_all", rows, arguments.repeats, released=released)
        for released in (True, False)
    )
    print_header("Method", "Case", "Relative difference", "Seconds, release / now", "Ratio")
    for row, (a, before), (b, now) in zip(rows, old, new, strict=True):
        difference = np.linalg.norm(b - a) / np.linalg.norm(a) if a.shape == b.shape else np.nan
        print_row(*row, f"{difference:.0e}", f"{before:.3f} / {now:.3f}", f"{now / before:.2f}")
