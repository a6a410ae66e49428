"""
A plume in repeated surveys
===========================

Four synthetic surveys follow a salty plume as it spreads. Each reading has 5 % of error that
repeats, and only 0.5 % that does not. The change is found without being told either. The plume
comes out about 30 % too thin, and too strong, since the data fix little more than its conductance.

Usage: ``python examples/time_lapse.py OUTPUT_FOLDER``
"""

import dataclasses
import sys
from pathlib import Path

import numpy as np

from simpeg_safo import plotting, resistivity

out = Path(sys.argv[1])
out.mkdir(parents=True, exist_ok=True)
layout = resistivity.design.make_array("dipole-dipole", np.arange(24), levels=7)
generator = np.random.default_rng(0)
repeating = generator.normal(0, 0.05, layout.n_data)


def survey(length):
    """The line over a plume of this length, in which the resistivity has fallen to a third."""

    def ground(x, z):
        inside = (x > 6) & (x < 6 + length) & (z < -1) & (z > -2.5)
        return np.where(z > -0.6, 150.0, 100.0) / np.where(inside, 3, 1)

    exact = resistivity.synthetic.simulate(layout, ground, noise=(0, 0)).resistance
    noise = repeating + generator.normal(0, 0.005, layout.n_data)
    return dataclasses.replace(layout, resistance=exact * np.exp(noise))


series = resistivity.invert_time_lapse([*map(survey, (0, 4, 7, 10))], times=[0, 7, 14, 21])
for day, result in zip(series.times[1:], series.results[1:], strict=True):
    plume = result.bodies[0]
    print(f"day {day:.0f}: area {plume.volume:.1f} m2, ratio {plume.ratio:.2f}")
plotting.time_lapse_report(series, title="A synthetic plume").savefig(out / "time_lapse.png")
