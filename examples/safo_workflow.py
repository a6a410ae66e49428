"""
The steps of the Safo study
===========================

The published study of the Safo mine removes a regional, estimates depths by Euler deconvolution,
continues the data upward and inverts them. We follow it on 608 synthetic stations. The body has
+2 g/cm³ and strikes north. It is 35 m wide, 90 m long, and from 4 to 30 m deep.

Upward continuation smooths the data, so the runs warn that the errors look too large. The bodies
come out round and too deep at the base. The :doc:`tutorial </learn/1_gravity_survey>` inverts such
data directly, with a better result.

Usage: ``python examples/safo_workflow.py OUTPUT_FOLDER``
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure
from simpeg import Data

from simpeg_safo import gravity, plotting

folder = Path(sys.argv[1])
folder.mkdir(parents=True, exist_ok=True)

case = gravity.synthetic.make_case("safo")
x, y, _ = case.data.survey.receiver_locations.T / 100
regional = 3 + 0.5 * x - 0.3 * y + 0.2 * x**2 - 0.15 * x * y + 0.1 * y**2
# SimPEG's gz is positive up.
data = Data(
    case.data.survey, case.data.dobs - regional, standard_deviation=case.data.standard_deviation
)

# gravity.invert(data, ..., regional=2, min_depth="euler", upward=2.5) takes these steps itself.
residual = gravity.remove_regional(data, 2, bounds=case.bounds)
min_depth = gravity.estimate_min_depth(residual)
continued = gravity.continue_upward(residual, 2.5)

figure = Figure(figsize=(12, 5.2), layout="constrained")
axes = figure.subplot_mosaic(
    [["data", "euler", "compact"], ["data", "euler", "lp"]], width_ratios=[1, 1, 1.3]
)
plotting.plot_euler(
    axes["euler"], gravity.euler_deconvolution(residual, structural_index=0, window=5), residual
)
print(f"{'true':8} top 4.0 m, excess mass {2 * 35 * 90 * 26:,} t")
for method in ("compact", "lp"):
    result = gravity.invert(continued, case.mesh, case.bounds, method, min_depth=min_depth)
    print(f"{method:8} top {result.bodies[0].top} m, excess mass {result.excess_mass / 1e3:,.0f} t")
    ax = plotting.plot_density(axes[method], result, y=81.25)
    ax.plot([28.75, 63.75, 63.75, 28.75, 28.75], [-4, -4, -30, -30, -4], "k--", linewidth=1)
    ax.set_title(f"{method}, with the true outline")
plotting.plot_gravity_data(axes["data"], result).set_title("Residual gz, 2.5 m up")
figure.savefig(folder / "safo_workflow.png", dpi=120)
