"""Redraw docs/dike.png: a synthetic dike, by each gravity method and by stock SimPEG.

python -m benchmarks.gravity.dike_picture [--out FILE]
"""

from pathlib import Path

from matplotlib.transforms import Bbox

from benchmarks.common import make_parser
from simpeg_safo import gravity
from simpeg_safo.plotting._internal import comparison_report

# The table under the panels holds times, which belong with their method in the manual's figures.
TABLE_INCHES = 2.0

if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[2] / "docs/dike.png")
    out = parser.parse_args().out
    case = gravity.synthetic.make_case("dike")
    comparison = gravity.compare(case.data, case.mesh, case.bounds, true_model=case.model)
    print(comparison)
    figure = comparison_report(comparison, "A synthetic dike")
    figure.savefig(out, dpi=100, bbox_inches=Bbox([(0, TABLE_INCHES), figure.get_size_inches()]))
