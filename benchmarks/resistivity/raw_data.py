"""Spikes, a dead electrode and unstated noise on synthetic lines, inverted with defaults.

Each seed draws an array and a ground of two layers, two blocks and a patchy soil. The defaults were
tuned on the seeds below 100.
"""

import dataclasses
import logging
import warnings

import numpy as np

from benchmarks import field_data
from benchmarks.common import make_parser, print_header, print_row
from benchmarks.resistivity.cases import flat_line, make_profile, synthetic_line
from simpeg_safo import io
from simpeg_safo.resistivity import invert

ARRAYS = ("dipole-dipole", "Wenner", "Schlumberger", "pole-dipole")
ELECTRODES = 32
NOISES = (0.01, 0.03, 0.08)
# What a failing electrode does to its readings.
FAULTS = {
    "no signal": lambda random, n: random.normal(0, 0.05, n),
    "wild": lambda random, n: np.exp(random.normal(0, 1, n)),
    "a third": lambda random, n: np.full(n, 1 / 3),
}
PUBLIC = ("bert/gallery.dat", "bert/slagdump.ohm", "bert/bedrock.dat")


def exact_line(seed):
    """A line without noise or stated errors."""
    random = np.random.default_rng(seed)
    depth, base = random.uniform(1, 3), random.uniform(-1.6, 1.6)
    blocks = random.uniform([4, 0.5, 1, 0.7, -2.3], [28, 2.5, 3, 2, 2.3], (2, 5))
    soil = random.normal(0, 0.15, ELECTRODES)

    def resistivity(x, z):
        level = np.where(z < -depth, base, 0.0)
        for centre, top, half_width, height, contrast in blocks:
            level[(abs(x - centre) < half_width) & (z < -top) & (z > -top - height)] = contrast
        return 100 * np.exp(level + (z > -0.3) * np.interp(x, np.arange(ELECTRODES), soil))

    profile = make_profile(ARRAYS[seed % len(ARRAYS)], flat_line(ELECTRODES))
    line = synthetic_line(profile, resistivity, noise=0.0)
    return dataclasses.replace(line, standard_deviation=None)


def times(line, factors, rows=slice(None)):
    """The line with some resistances multiplied. Stated errors stay the same share of them."""
    scale = np.ones(line.n_data)
    scale[rows] = factors
    errors = line.standard_deviation
    errors = None if errors is None else errors * np.abs(scale)
    return dataclasses.replace(line, resistance=line.resistance * scale, standard_deviation=errors)


def with_spikes(line, random):
    """3 % of the readings made 1.3 to 10 times too high or too low, and their indices."""
    rows = random.choice(line.n_data, round(0.03 * line.n_data), replace=False)
    sizes = random.uniform(np.log(1.3), np.log(10), len(rows)) * random.choice([-1, 1], len(rows))
    return times(line, np.exp(sizes), rows), set(rows.tolist())


def change(result, clean):
    """The RMS difference of ln(resistivity) under the line."""
    return np.sqrt(np.mean(np.log(result.resistivity / clean.resistivity)[clean.core] ** 2))


def spoil(line, clean, fault, random):
    """The cells of the table for spikes and for a dead electrode, and the spikes' counts."""
    spiked, rows = with_spikes(line, random)
    result = invert(spiked)
    named, wrongly = set(result.dc.set_aside), set(clean.dc.set_aside)
    cells = [f"{change(result, clean):.3f}", f"{len(named & rows)} of {len(rows)}"]
    cells += [len(named - rows - wrongly)]
    electrode = int(random.integers(2, len(line.electrodes) - 2))
    uses = (line.abmn == electrode).any(axis=1)
    result = invert(times(line, FAULTS[fault](random, uses.sum()), uses))
    found = result.dc.bad_electrodes
    verdict = "named" if found == (electrode,) else f"{found} for {electrode}"
    return [*cells, f"{fault}: {verdict}", f"{change(result, clean):.3f}"]


def main():
    parser = make_parser(__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(100, 112), metavar=("FIRST", "END"))
    parser.add_argument("--synthetic-only", action="store_true")
    arguments = parser.parse_args()
    logging.getLogger("simpeg_safo").setLevel(logging.ERROR)
    warnings.simplefilter("ignore", UserWarning)
    spoilt = ("Change by spikes", "Spikes named", "Others named", "Dead electrode", "Change by it")
    print_header("Seed", "Array", *(f"{n:.0%} found as" for n in NOISES), "Named if clean", *spoilt)
    for seed in range(*arguments.seeds):
        exact, random = exact_line(seed), np.random.default_rng([seed, 1])
        lines = [times(exact, random.normal(1, noise, exact.n_data)) for noise in NOISES]
        results = [invert(line) for line in lines]
        levels = [
            f"{r.dc.error_model.percent:.2f}" + " (missed)" * (not r.converged) for r in results
        ]
        named = sum(len(result.dc.set_aside) for result in results)
        # Spikes and the dead electrode go on the line with 1 % or 3 % of noise, by turns.
        turn, fault = seed // len(ARRAYS) % 2, [*FAULTS][seed % len(FAULTS)]
        cells = spoil(lines[turn], results[turn], fault, random)
        print_row(seed, ARRAYS[seed % len(ARRAYS)], *levels, named, *cells)
    if arguments.synthetic_only:
        return
    print_header("Line", "Named if clean", *spoilt)
    for name, fault in zip(PUBLIC, FAULTS, strict=True):
        line, random = io.read_dcip(field_data.path(name)), np.random.default_rng(arguments.seeds)
        clean = invert(line)
        print_row(name, len(clean.dc.set_aside), *spoil(line, clean, fault, random))


if __name__ == "__main__":
    main()
