"""Continuation and Euler against analytic fields and Harmonica, and the Safo stand-in."""

import logging
import warnings

import harmonica
import numpy as np
import verde
from simpeg import Data
from simpeg.maps import IdentityMap
from simpeg.potential_fields.gravity import Point, Simulation3DIntegral, SourceField, Survey

from benchmarks.common import make_parser, print_header, print_row
from simpeg_safo import gravity
from simpeg_safo.gravity.synthetic import make_case

CENTRE = np.array([46.0, 55.0, -20.0])


def sphere(points):
    offset = points - CENTRE
    return -400 * offset[:, 2] / np.linalg.norm(offset, axis=1) ** 3


def data_at(stations, gz):
    return Data(Survey(SourceField([Point(stations)])), gz)


def grid(n):
    x, y = np.meshgrid(*2 * [np.linspace(0, 100, n)])
    return np.column_stack([x.ravel(), y.ravel(), np.zeros(n * n)])


def layouts():
    scattered = np.random.default_rng(0).uniform(0, 100, (441, 3)) * [1, 1, 0]
    return {
        "21 x 21 grid": grid(21),
        "101 x 101 grid": grid(101),
        "grid with a gap": grid(21)[np.linalg.norm(grid(21) - [65, 45, 0], axis=1) > 14],
        "441 scattered": scattered,
        "scattered, 10 m relief": scattered + np.outer(5 * np.sin(scattered[:, 0] / 15), [0, 0, 1]),
    }


def harmonica_continuation(stations, height):
    """Its FFT filter, padded by a third with a linear ramp."""
    n = round(len(stations) ** 0.5)
    pad, step = n // 3, 100 / (n - 1)
    axis = step * np.arange(-pad, n + pad)
    padded = np.pad(sphere(stations).reshape(n, n), pad, mode="linear_ramp")
    field = verde.make_xarray_grid((axis, axis), padded, data_names="gz").gz
    return harmonica.upward_continuation(field, height).values[pad:-pad, pad:-pad].ravel()


def analytic():
    print_header(
        "Stations", "Up 2.5 m", "Up 10 m", "Harmonica, up 10 m", "Euler", "Euler, 1 % noise"
    )
    for name, stations in layouts().items():
        gz, row = sphere(stations), []
        for height in (2.5, 10.0):
            exact = sphere(stations + np.array([0, 0, height]))
            found = gravity.continue_upward(data_at(stations, gz), height).dobs
            row.append(abs(found - exact).max() / abs(exact).max())
        if name.endswith(" grid"):
            row.append(abs(harmonica_continuation(stations, 10.0) - exact).max() / abs(exact).max())
        else:
            row.append(None)
        for noise in (0.0, 0.01):
            noisy = gz + np.random.default_rng(0).normal(0, noise * abs(gz).max(), gz.size)
            window = 31 if len(stations) > 1000 else 7
            found = gravity.euler_deconvolution(
                data_at(stations, noisy), structural_index=2, window=window
            )
            row.append(np.linalg.norm(np.median(found.locations, axis=0) - CENTRE) / 20)
        print_row(name, *("" if value is None else f"{100 * value:.2f} %" for value in row))


def prisms():
    """The equivalent sources are points, as a sphere is. These bodies are not."""
    print_header(
        "Case", "Up half a spacing", "Up two spacings", "True top (m)", "Minimum depth (m)"
    )
    tops = {"slab": 10, "two_cubes": 100, "dike": 50, "safo": 4, "lens": 110, "pipe": 80}
    for name, top in tops.items():
        case = make_case(name)

        def field(survey, case=case):
            simulation = Simulation3DIntegral(
                case.mesh, survey=survey, rhoMap=IdentityMap(case.mesh), engine="choclo"
            )
            return simulation.dpred(case.model).astype(float)

        data, errors = Data(case.data.survey, field(case.data.survey)), []
        for spacings in (0.5, 2.0):
            higher = gravity.continue_upward(data, spacings * case.mesh.h[0].min())
            exact = field(higher.survey)
            errors.append(f"{100 * abs(higher.dobs - exact).max() / abs(exact).max():.2f} %")
        print_row(name, *errors, top, f"{gravity.estimate_min_depth(case.data):.1f}")


def one_window():
    stations = grid(11)
    found = gravity.euler_deconvolution(
        data_at(stations, sphere(stations)), structural_index=1.5, window=11
    )
    lifted = stations + np.array([0, 0, 10.0])
    slopes = [(sphere(lifted + step) - sphere(lifted - step)) / 2e-3 for step in 1e-3 * np.eye(3)]
    peer = harmonica.EulerDeconvolution(structural_index=1.5)
    peer.fit(tuple(lifted.T), (sphere(lifted), *slopes))
    print_header("One window, index 1.5", "x", "y", "z")
    print_row("ours, from gz alone", *found.locations[0].round(2))
    print_row("Harmonica, given exact derivatives", *peer.location_.round(2))


def safo():
    print_header("Regional", "Method", "Top (m)", "Mass / true", "Overlap")
    rows = {}
    for seed in range(3):
        case = make_case("safo", random_seed=seed)
        survey, errors = case.data.survey, case.data.standard_deviation
        x, y, _ = survey.receiver_locations.T / 100
        regional = 3 + 0.5 * x - 0.3 * y + 0.2 * x**2 - 0.15 * x * y + 0.1 * y**2
        data = Data(survey, case.data.dobs - regional, standard_deviation=errors)
        for label, bounds in (("with the body", case.bounds), ("alone", None))[: 1 if seed else 2]:
            residual = gravity.remove_regional(data, 2, bounds=bounds)
            for method in ("compact", "lp"):
                result = gravity.invert(
                    residual, case.mesh, case.bounds, method, min_depth="euler", upward=2.5
                )
                mass = result.excess_mass / (2000 * 35 * 90 * 26)
                top = result.bodies[0].top if result.bodies else np.nan
                rows.setdefault((label, method), []).append((top, mass, case.overlap(result.model)))
    for key, values in rows.items():
        print_row(*key, *(", ".join(f"{v:.2g}" for v in row) for row in zip(*values, strict=True)))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (analytic, prisms, one_window, safo)}
    parser = make_parser(__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    logging.getLogger("simpeg_safo").setLevel(logging.WARNING)
    warnings.simplefilter("ignore")
    for part in [parts[only]] if only else parts.values():
        part()
