"""Cole-Cole parameters of two synthetic bodies with different time constants.

The decays are made by another route than the inversion takes: in the frequency domain, without
Seigel's linear form, on a finer mesh, and through the Fourier series of the current.
"""

import dataclasses
import itertools
import logging
import warnings

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander2d

from benchmarks import field_data
from benchmarks.common import make_parser, print_header, print_row
from simpeg_safo import io, resistivity
from simpeg_safo.maps import Shape
from simpeg_safo.resistivity import Body, conversions, design, synthetic

FIELD_FILES = "ares/ARESII_IP.2dm", "syscal/reda_ip_normal.bin", "syscal/syscal_ProsysIII_IP.csv"
FIELD_FILES += ("syscal/Xoch1DD.txt",)
NAMES = "cole_cole_chargeability", "time_constant", "exponent"
#: The edges of the windows and the pulse, in seconds.
TIMINGS = {
    "20 windows, 0.01 to 4 s": (np.geomspace(0.01, 4, 21), 4.0),
    "20 windows, 0.24 to 1.84 s": (np.linspace(0.24, 1.84, 21), 2.0),
}


def windows_of(transfer, edges, pulse, harmonics=20_000):
    """Window means over the primary voltage, in mV/V, and that voltage, under +, off, -, off.

    `transfer` maps frequencies to ``(terms, weights)``; the complex resistances are their product.
    """
    n = np.arange(1, 2 * harmonics, 2)
    omega = 2 * np.pi * n / (4 * pulse)
    terms, weights = transfer(np.r_[omega / (2 * np.pi), 1e12])
    # The limit at high frequency follows the current at once, so it is taken out of the series.
    current = (1 - np.exp(-1j * omega * pulse)) / (1j * omega * pulse)
    spectrum = (terms[:-1] - terms[-1].real) * current[:, None]
    times = np.r_[0.99 * pulse, pulse + edges]
    integrals = np.exp(1j * np.outer(times, omega)) / (1j * omega) @ spectrum
    at_switch = np.exp(1j * pulse * omega) / (1j * omega) @ spectrum
    primary = ((at_switch - integrals[0]).real / (0.01 * pulse) + terms[-1].real) @ weights
    means = (np.diff(integrals[1:].real, axis=0) / np.diff(edges)[:, None]) @ weights
    return 1000 * (means / primary).T, primary


def decay_line(layout, shapes, media, timings, noise=0.02, random_seed=0, degree=3):
    """Profiles over a host and two shapes, whose `media` are (ohm-m, m, tau, c); one a timing.

    A resistance is the host's resistivity times a function of the two contrasts. That function is
    interpolated from real contrasts, and continued to the complex ones.
    """
    rho, reach = np.array([medium[0] for medium in media]), 0.4
    nodes = np.array([*itertools.product(chebpts1(degree + 1), repeat=2)])
    samples = []
    for node in nodes:
        values = rho * np.exp(reach * np.r_[0, node])
        ground = [Body(shape, value) for shape, value in zip((None, *shapes), values, strict=True)]
        samples.append(synthetic.simulate(layout, ground, noise=(0, 0)).resistance)
    weights = np.linalg.solve(chebvander2d(*nodes.T, [degree] * 2), samples)

    def transfer(frequencies):
        host, *bodies = (conversions.cole_cole(frequencies, 1, *medium[1:]) for medium in media)
        contrasts = np.log(np.array(bodies) / host) / reach
        return host[:, None] * chebvander2d(*contrasts, [degree] * 2), weights

    generator = np.random.default_rng(random_seed)
    for edges, pulse in timings:
        windows, primary = windows_of(transfer, edges, pulse)
        # The noise of a decay is partly common to its windows: a gain, and a drift.
        size = layout.n_data, 1
        windows = (
            windows * generator.normal(1, noise, size) * generator.normal(1, noise, windows.shape)
        )
        windows += generator.normal(0, 5 * noise, windows.shape) + generator.normal(
            0, 2.5 * noise, size
        )
        ip = windows @ np.diff(edges) / np.ptp(edges)
        yield dataclasses.replace(
            layout,
            resistance=primary * generator.normal(1, noise, layout.n_data),
            standard_deviation=noise * np.abs(primary),
            ip=ip,
            ip_standard_deviation=np.hypot(1.2 * noise * ip, 3 * noise),
            ip_unit="mV/V",
            ip_windows=windows,
            ip_window_times=np.c_[edges[:-1], edges[1:]],
        )


def random_case(seed):
    """Two boxes under 25 electrodes, whose time constants are 5 to 20 times apart."""
    draw = np.random.default_rng(seed).uniform
    shapes = []
    for centre in (draw(32, 42), draw(78, 88)):
        half, top = draw(7, 12), -draw(2, 6)
        shapes.append(Shape("box", [(centre - half, top), (centre + half, top - draw(7, 12))]))
    taus = (10 ** draw(-1.4, -0.9) * np.array([1, draw(5, 20)]))[:: 1 - 2 * (seed % 2)]
    media = [(200.0, draw(0.005, 0.02), 10 ** draw(-1.5, 0), draw(0.25, 0.5))]
    media += [(200 * 10 ** draw(-0.8, 0.3), draw(0.1, 0.25), tau, draw(0.4, 0.8)) for tau in taus]
    return (
        design.make_array("dipole-dipole", np.arange(25) * 5.0, dipoles=(1, 2), levels=6),
        shapes,
        media,
    )


def body_values(result, shape):
    """The median of each parameter over the cells of a body where it is resolved, or NaN."""
    inside = synthetic.cell_values([Body(None, 1.0), Body(shape, 1.0, 1.0)], result.mesh)[1] > 0.5
    values = [result.cell_values[name][inside] for name in NAMES]
    return np.array([np.nanmedian(v) if np.isfinite(v).any() else np.nan for v in values]), inside


def score(result, shapes, media):
    """For each body: the three ratios to the truth, the share resolved, and the share held."""
    for shape, (_, m, tau, c) in zip(shapes, media[1:], strict=True):
        found, inside = body_values(result, shape)
        best, low, high = (
            result.cell_values[f"time_constant{e}"][inside] for e in ("", "_low", "_high")
        )
        held = ~((tau < low) | (tau > high))
        yield *(found / (1000 * m, tau, c)), np.isfinite(best).mean(), held.mean()


def main(seeds):
    scores, ordered = {name: [] for name in TIMINGS}, {name: [] for name in TIMINGS}
    for seed in seeds:
        layout, shapes, media = random_case(seed)
        lines = decay_line(layout, shapes, media, TIMINGS.values(), random_seed=seed, degree=2)
        for (name, (_, pulse)), line in zip(TIMINGS.items(), lines, strict=True):
            result = resistivity.invert_decays(resistivity.invert(line), pulse=pulse)
            scores[name] += score(result, shapes, media)
            first, second = (body_values(result, shape)[0][1] for shape in shapes)
            ordered[name].append(np.sign(first - second) * np.sign(media[1][2] - media[2][2]))
    for name, rows in scores.items():
        rows, order = np.array(rows), np.array(ordered[name])
        print_header(name, "Bodies with a value", "Within a factor of 2", "Found over true")
        for label, ratios in zip(
            ("chargeability", "time constant", "exponent"), rows.T, strict=False
        ):
            known = ratios[np.isfinite(ratios)]
            span = f"{known.min():.2f} to {known.max():.2f}" if known.size else ""
            print_row(label, f"{known.size} of {len(rows)}", np.sum(abs(np.log2(known)) <= 1), span)
        print(f"\nPairs in the right order: {np.sum(order > 0)}; wrong: {np.sum(order < 0)}.")
        print(f"Of the bodies' cells, {rows[:, 3].mean():.0%} have a time constant, ", end="")
        print(f"and {rows[:, 4].mean():.0%} have no range that excludes the true one.")


def field():
    """Each public line with timed windows, whole and with its shortest quarter of arrays."""
    print_header(
        "File", "Greatest K (m)", "Decays", "Miss (%)", "Resolved (%)", "Time constant (s)"
    )
    for name in FIELD_FILES:
        whole = io.read_dcip(field_data.path(f"instruments/{name}"))
        for limit in np.quantile(np.abs(whole.geometric_factor), (1, 0.25)):
            line = resistivity.edit(whole, max_geometric_factor=limit)
            mesh = resistivity.build_mesh(line, half_width=False)
            result = resistivity.invert_decays(resistivity.invert(line, mesh=mesh))
            details, tau = result.details["cole_cole"], result.cell_values["time_constant"]
            span = "{:.2g} to {:.2g}".format(*np.nanquantile(tau[result.core], (0.05, 0.95)))
            figures = limit, details["n_decays"], details["miss_percent"]
            share = details["resolved_share"]
            print_row(name, *map(round, (*figures, 100 * share)), span if share else "")


if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("--first", type=int, default=100, help="seeds from 0 served to tune")
    parser.add_argument("--count", type=int, default=10)
    arguments = parser.parse_args()
    logging.disable(logging.INFO)
    warnings.simplefilter("ignore")
    main(range(arguments.first, arguments.first + arguments.count))
    field()
