"""The default gravity inversion under field conditions, and on deep bodies. All data are synthetic.

    python -m benchmarks.gravity.field_conditions [conditions] [deep] [time] [stock]

Seeds under 100 served for tuning, and others under 400 to choose between designs. The figures come
from higher ones, which --first-seed changes.
Stock SimPEG's models take some minutes, and are kept in build/ for the next run.
"""

import logging
import time
import warnings

import numpy as np
from simpeg import Data

from benchmarks import release
from benchmarks.common import make_parser, print_header, print_row
from simpeg_safo import gravity

REPORT_SEED = 400
STOCK_BODIES = 8  # one of each kind: stock takes up to a minute where it cannot fit the data
CONDITIONS = {
    "clean": (),
    "a level and a slope": ("plane",),
    "a source outside the survey": ("source",),
    "2 % spikes": ("spikes",),
    "no stated errors": ("no errors",),
    "all four": ("plane", "source", "spikes", "no errors"),
}
DEEP = ("deep body", "pipe", "deep beside shallow")
MIDDLE = 750.0  # of the square survey, in metres


def random_bodies(first_seed, count=20):
    from benchmarks.gravity.cases import RANDOM, random_case

    return [random_case(RANDOM[n % len(RANDOM)], first_seed + n) for n in range(count)]


def deep_case(kind, random_seed):
    """The seed draws the bodies and the level of the noise, as well as the noise."""
    from benchmarks.gravity.cases import _either
    from simpeg_safo.gravity import synthetic

    rng = np.random.default_rng([100 + DEEP.index(kind), random_seed])
    east, north = MIDDLE + rng.uniform(-120, 120, 2)

    def lump(place, size, depth):
        return synthetic._ellipsoid((*place, depth), size * np.exp(rng.uniform(-0.15, 0.15, 3)))

    if kind == "deep body":
        body = lump((east, north), rng.uniform(150, 200), rng.uniform(380, 500))
    elif kind == "pipe":
        radius, top, bottom = rng.uniform(110, 180), rng.uniform(50, 130), rng.uniform(480, 680)

        def body(x, y, depth):
            return (np.hypot(x - east, y - north) < radius) & (depth > top) & (depth < bottom)
    else:
        apart = _bearing(rng) * rng.uniform(250, 350)
        body = _either(
            lump(MIDDLE + apart, rng.uniform(90, 125), rng.uniform(160, 200)),
            lump(MIDDLE - 0.8 * apart, rng.uniform(165, 210), rng.uniform(380, 490)),
        )
    noise = rng.uniform(0.01, 0.02), rng.uniform(0.0005, 0.003)
    return synthetic._build(synthetic._Scenario(*synthetic._GRID, body, *noise), None, random_seed)


def irregular_case(random_seed):
    """A body that no simple shape describes: a random field cut off around a random depth."""
    from simpeg_safo.gravity import synthetic

    rng = np.random.default_rng([110, random_seed])
    size = rng.uniform(150, 230) * np.exp(rng.uniform(-0.3, 0.3, 3))
    centre = np.r_[MIDDLE + rng.uniform(-120, 120, 2), rng.uniform(1.2 * size[2] + 40, 480)]
    waves, phases = rng.normal(0, 2.0, (8, 3)), rng.uniform(0, 2 * np.pi, 8)

    def body(*point):
        x, y, z = ((p - c) / s for p, c, s in zip(point, centre, size, strict=True))
        lumps = sum(
            np.exp(1j * (a * x + phase)) * np.exp(1j * b * y) * np.exp(1j * c * z)
            for (a, b, c), phase in zip(waves, phases, strict=True)
        )
        return x**2 + y**2 + z**2 < np.exp(0.3 * lumps.real)

    noise = rng.uniform(0.01, 0.02), rng.uniform(0.0005, 0.003)
    return synthetic._build(synthetic._Scenario(*synthetic._GRID, body, *noise), None, random_seed)


def _bearing(rng):
    angle = rng.uniform(0, 2 * np.pi)
    return np.array([np.cos(angle), np.sin(angle)])


def spoiled(case, faults, random_seed):
    """The case's data with some faults, and the indices of the spikes."""
    from simpeg_safo._numerics.prism_fields.prisms import prisms_gz

    rng = np.random.default_rng([7, random_seed])
    stations, peak = case.data.survey.receiver_locations, abs(case.data.dobs).max()
    slope = (stations[:, :2] - MIDDLE) @ _bearing(rng) / (2 * MIDDLE) * rng.uniform(0.1, 1)
    plane = peak * (rng.uniform(-3, 3) + slope)

    # A box 50 to 500 m beyond the survey's edge, whose field reaches 0.2 to 0.8 of the peak.
    outward, half, top = _bearing(rng), rng.uniform(150, 400, 3), rng.uniform(100, 500)
    centre = MIDDLE + outward / abs(outward).max() * (MIDDLE + rng.uniform(50, 500) + half[:2])
    box = [*(centre[0] + half[0] * np.r_[-1, 1]), *(centre[1] + half[1] * np.r_[-1, 1])]
    source = prisms_gz(stations, np.array([[*box, -top - 2 * half[2], -top]]))
    source *= peak * rng.uniform(0.2, 0.8) * rng.choice([1, 1, -1]) / abs(source).max()

    spikes = np.sort(rng.choice(case.data.nD, case.data.nD // 50, replace=False))
    gross = np.zeros(case.data.nD)
    gross[spikes] = peak * rng.uniform(0.2, 1, spikes.size) * rng.choice([-1, 1], spikes.size)
    parts = {"plane": plane, "source": source, "spikes": gross, "no errors": 0.0}
    data = Data(case.data.survey, dobs=case.data.dobs + sum(parts[fault] for fault in faults))
    if "no errors" not in faults:
        data.standard_deviation = case.data.standard_deviation
    return data, spikes if "spikes" in faults else spikes[:0]


def quiet():
    warnings.simplefilter("ignore")
    for name in ("simpeg_safo", "SimPEG"):
        logging.getLogger(name).setLevel(logging.ERROR)


def invert_all(problems):
    """Each model and its time, with defaults. It runs under the release too."""
    quiet()
    gravity.invert(*problems[0])
    answers = []
    for problem in problems:
        start = time.perf_counter()
        model = gravity.invert(*problem).model
        answers.append((model, time.perf_counter() - start))
    return answers


def both_versions(cases):
    """The models and times of this checkout, and those of the release."""
    problems = [(case.data, case.mesh, case.bounds) for case in cases]
    call = "benchmarks.gravity.field_conditions", "invert_all", problems
    return [zip(*release.call(*call, released=old), strict=True) for old in (False, True)]


def scores(cases, models):
    """Mean and least overlap; the mean mass over the true one, and its mean error."""
    pairs = [*zip(cases, models, strict=True)]
    overlaps = [case.overlap(model) for case, model in pairs]
    masses = np.array([model.sum() / case.model.sum() for case, model in pairs])
    mass = f"{masses.mean():.2f} ({100 * abs(masses - 1).mean():.0f} %)"
    return f"{np.mean(overlaps):.3f}", f"{min(overlaps):.2f}", mass


def conditions(first_seed):
    cases = random_bodies(first_seed)
    columns = "Mean overlap", "Least", "Mass (mean error)"
    print_header("Condition", *columns, "Regionals chosen", "Spikes: found, missed, false")
    for name, faults in CONDITIONS.items():
        results, counts = [], np.zeros(3, dtype=int)
        for seed, case in enumerate(cases, first_seed):
            data, spikes = spoiled(case, faults, seed)
            results.append(gravity.invert(data, case.mesh, case.bounds))
            named, true = {*results[-1].details["outliers"]}, {*spikes.tolist()}
            counts += len(named & true), len(true - named), len(named - true)
        kinds = np.unique([r.details["regional"]["kind"] for r in results], return_counts=True)
        chosen = ", ".join(f"{count} {kind}" for kind, count in zip(*kinds, strict=True))
        row = scores(cases, [result.model for result in results])
        print_row(name, *row, chosen, ", ".join(map(str, counts)))


def deep(first_seed):
    cases = [deep_case(DEEP[n // 8], first_seed + n) for n in range(24)]
    cases += [irregular_case(first_seed + n) for n in range(16)]
    (now, _), (before, _) = both_versions(cases)
    print_header("Bodies", "Mean overlap", "Least", "Mass (mean error)", "Release: mean", "Least")
    parts = {kind: slice(8 * n, 8 * n + 8) for n, kind in enumerate(DEEP)}
    parts |= {"all three": slice(24), "irregular": slice(24, None)}
    for name, part in parts.items():
        print_row(name, *scores(cases[part], now[part]), *scores(cases[part], before[part])[:2])


def time_of_clean(first_seed):
    cases = random_bodies(first_seed)
    print_header("Clean data", "Mean overlap", "Least", "Mass (mean error)", "Mean seconds")
    # The versions take turns, since the machine's speed drifts. Each case counts its least time.
    turns = [[(*version,) for version in both_versions(cases)] for _ in range(4)]
    for name, runs in zip(("now", "release"), zip(*turns, strict=True), strict=True):
        seconds = np.min([times for _, times in runs], axis=0)
        print_row(name, *scores(cases, runs[0][0]), f"{seconds.mean():.3f}")


def detrended(data, faults):
    """What a careful user gives SimPEG: no plane through the outer stations, and usual errors."""
    xy, values = data.survey.receiver_locations[:, :2], data.dobs
    if {"plane", "source"} & {*faults}:
        outer = abs(xy - MIDDLE).max(axis=1) > 0.85 * MIDDLE
        terms = np.column_stack([np.ones(len(xy)), xy])
        values = values - terms @ np.linalg.lstsq(terms[outer], values[outer])[0]
    assumed = 0.02 * abs(values) + 0.01 * abs(values).max()
    deviations = assumed if "no errors" in faults else data.standard_deviation
    return Data(data.survey, dobs=values, standard_deviation=deviations)


def stock(first_seed):
    from benchmarks.baselines.gravity import stock_sparse

    cases, folder = (
        random_bodies(first_seed, STOCK_BODIES),
        release.ROOT / "build" / "stock_gravity",
    )
    folder.mkdir(parents=True, exist_ok=True)
    print_header("Stock SimPEG", "Mean overlap", "Least", "Mass (mean error)")
    for name, faults in CONDITIONS.items():
        paths = [folder / f"{first_seed + n} {' '.join(faults)}.npy" for n in range(len(cases))]
        for seed, (case, path) in enumerate(zip(cases, paths, strict=True), first_seed):
            if not path.exists():
                data = detrended(spoiled(case, faults, seed)[0], faults)
                np.save(path, stock_sparse(data, case.mesh, case.bounds))
        print_row(name, *scores(cases, map(np.load, paths)))


if __name__ == "__main__":
    parts = {"conditions": conditions, "deep": deep, "time": time_of_clean, "stock": stock}
    parser = make_parser(__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--first-seed", type=int, default=REPORT_SEED)
    arguments = parser.parse_args()
    quiet()
    for part in arguments.parts:
        parts[part](arguments.first_seed)
