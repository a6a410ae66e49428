"""The forward error of the 2.5D simulation against closed forms, pyGIMLi and reciprocity."""

import dataclasses

import numpy as np

from benchmarks import field_data
from benchmarks.baselines import dc as peer
from benchmarks.common import make_parser, print_header, print_row
from benchmarks.resistivity.cases import (
    ARRAYS,
    flat_line,
    make_profile,
    resistances,
    right_angled_ridge,
    simulate,
    two_layers,
    vertical_contact,
)
from simpeg_safo import io
from simpeg_safo.resistivity import build_mesh

DISTORTIONS = ("damped", "uniform", "schwarz-christoffel")


def percent(found, expected):
    return 100 * np.abs(found / expected - 1).max()


def flat_errors(array, half_width):
    """The worst error over layers and over a contact, with the contrast of 10 either way."""
    profile = make_profile(array, flat_line(41), levels=10)
    mesh, _ = build_mesh(profile, half_width=half_width)
    x, z = mesh.cell_centers.T
    layers, contact = [], []
    for first, second in ((10, 100), (100, 10)):
        for thickness in -np.unique(mesh.nodes[:, 1])[::-1][1:11]:
            found = simulate(profile, mesh, np.where(-z < thickness, first, second))
            layers += [percent(found, resistances(profile, two_layers(first, second, thickness)))]
        found = simulate(profile, mesh, np.where(x < 17, first, second))
        contact += [percent(found, resistances(profile, vertical_contact(first, second, 17)))]
    return max(layers), max(contact)


def stock_error(array):
    """Stock SimPEG on the baseline's mesh, for 100 ohm-m over 10 ohm-m at two spacings."""
    from simpeg.electromagnetics.static import resistivity as dc

    profile = make_profile(array, flat_line(41), levels=10)
    if (profile.abmn < 0).any():
        return "-"
    mesh, _, survey, order = peer.stock_mesh_and_survey(profile.electrodes.copy(), profile.abmn)
    rho = np.where(mesh.cell_centers[:, 1] > -2, 100.0, 10.0)
    found = dc.Simulation2DNodal(mesh, survey=survey, rho=rho).dpred()
    return f"{percent(found, resistances(profile, two_layers(100, 10, 2))[order]):.2f}"


def main():
    make_parser(__doc__).parse_args()
    print_header(
        "Greatest error (%)",
        "Layers",
        "Contact",
        "Layers, full width",
        "Contact, full width",
        "Stock, one layer model",
    )
    for array in ARRAYS:
        errors = (*flat_errors(array, True), *flat_errors(array, False))
        print_row(array, *(f"{error:.2f}" for error in errors), stock_error(array))

    print_header("Greatest error (%)", *DISTORTIONS)
    x = np.arange(-12.0, 13.0) / np.sqrt(2)
    for array in ARRAYS[:4]:
        flanks = [[-1e4, -1e4], [0, 0], [1e4, -1e4]]
        ridge = make_profile(array, np.c_[x, -abs(x)], topography=flanks)
        found = [simulate(ridge, build_mesh(ridge, distortion=d)[0], 1.0) for d in DISTORTIONS]
        expected = resistances(ridge, right_angled_ridge)
        print_row(f"90° ridge, {array}", *(f"{percent(f, expected):.2f}" for f in found))

    path = field_data.path("bert/slagdump.ohm")
    slag = io.read_dcip(path)
    meshes = [build_mesh(slag, distortion=d)[0] for d in DISTORTIONS]
    expected = pygimli_uniform(slag, path)
    found = [simulate(slag, mesh, 1.0) for mesh in meshes]
    print_row("slagdump against pyGIMLi", *(f"{percent(f, expected):.2f}" for f in found))
    swapped = dataclasses.replace(slag, abmn=slag.abmn[:, [2, 3, 0, 1]])
    errors = []
    for mesh in meshes:
        rho = np.random.default_rng(0).lognormal(4, 1, mesh.n_cells)
        errors.append(percent(simulate(slag, mesh, rho), simulate(swapped, mesh, rho)))
    print_row("slagdump, reciprocity", *(f"{error:.0e}" for error in errors))


def pygimli_uniform(profile, path):
    """pyGIMLi's resistances for 1 ohm-m, on a fine mesh of quadratic triangles."""
    import pygimli.meshtools as mt
    from pygimli.physics import ert

    data = ert.load(str(path))
    mesh = mt.createParaMesh(profile.electrodes, paraDX=0.1, boundary=20, quality=33.5)
    return 1 / np.array(ert.createGeometricFactors(data, numerical=True, mesh=mesh, skipCache=True))


if __name__ == "__main__":
    main()
