"""Surveys in boreholes, in water and off the line, and their readings over two layers."""

import dataclasses

import numpy as np

from benchmarks.resistivity.cases import flat_line, make_profile
from simpeg_safo.resistivity import Profile, Simulation2D, Water, build_mesh
from simpeg_safo.resistivity._forward.refine import subdivide
from simpeg_safo.resistivity._internal import number_electrodes


def layered(top, bottom, thickness):
    """The images of a layer on a half-space, for x, y and z of points anywhere under z = 0."""
    k = (bottom - top) / (bottom + top)
    order = np.arange(int(np.log(1e-9) / np.log(max(abs(k), 0.1))))[:, None]

    def potential(source, receiver):
        r = np.linalg.norm((source - receiver)[:, :2], axis=1)
        s, z = np.sort([-source[:, 2], -receiver[:, 2]], axis=0)

        def series(apart):
            return np.sum(k**order / np.hypot(r, apart + 2 * order * thickness), axis=0)

        with np.errstate(divide="ignore", invalid="ignore"):
            down = series(z - s) + series(z + s)
            up = k * (series(2 * thickness - z + s) + series(2 * thickness - z - s))
            direct = 1 / np.hypot(r, z - s) - k / np.hypot(r, z + s - 2 * thickness)
            below = bottom * (direct + (1 - k**2) * series(z + s))
            across = np.where(s < thickness, top * (1 + k) * down, below)
            return np.where(z < thickness, top * (down + up), across) / (4 * np.pi)

    return potential


def exact(profile, potential):
    """The readings of ``potential(source, receiver)``, with offsets and remote electrodes."""
    points = np.vstack([profile.points, np.full(3, np.nan)])[profile.abmn]
    for column, remote in ((1, profile.remote_b), (3, profile.remote_n)):
        if remote is not None:
            points[profile.abmn[:, column] < 0, column] = remote
    terms = ((0, 2, 1), (1, 2, -1), (0, 3, -1), (1, 3, 1))
    return sum(np.nan_to_num(sign * potential(points[:, i], points[:, j])) for i, j, sign in terms)


def simulation_of(profile, mesh, **options):
    return Simulation2D(mesh, profile.to_simpeg().survey, **profile.simulation_options(), **options)


def from_positions(positions, **fields):
    """A profile of unit resistances from x, y and z of A, B, M and N."""
    points, abmn = number_electrodes(np.array(positions, dtype=float))
    offsets = points[:, 1] if points[:, 1].any() else None
    return Profile(points[:, ::2], abmn, np.ones(len(abmn)), offsets=offsets, **fields)


def hole(x, count, tilt=0.0, first=1.0):
    """Electrodes 1 m apart down a hole, which leans by `tilt` degrees to the right."""
    along, angle = first + np.arange(count), np.radians(tilt)
    return np.c_[x + along * np.sin(angle), 0 * along, -along * np.cos(angle)]


def between(left, right, array="AM-BN", reach=99):
    """The readings from one string of electrodes to another, up to `reach` places apart."""
    pairs = [(i, j) for i in range(len(left) - 1) for j in range(len(right) - 1)]
    rows = {
        "AM-BN": lambda i, j: (left[i], right[j], left[i + 1], right[j + 1]),
        "AB-MN": lambda i, j: (left[i], left[i + 1], right[j], right[j + 1]),
        "A-M": lambda i, j: (left[i], [np.nan] * 3, right[j], [np.nan] * 3),
    }[array]
    return [rows(i, j) for i, j in pairs if abs(i - j) <= reach]


def along(points, array="dipole-dipole", levels=6):
    """The readings of a line's array on a string of electrodes."""
    abmn = make_profile(array, flat_line(len(points)), levels).abmn
    return list(np.vstack([points, np.full(3, np.nan)])[abmn])


def boreholes(count=16):
    """Name and profile of some surveys in holes."""
    left, right, line = hole(0, count), hole(8, count), np.insert(flat_line(17), 1, 0, axis=1)
    surveys = {f"Cross-hole, {a}": between(left, right, a) for a in ("AM-BN", "AB-MN", "A-M")}
    surveys["Single hole, Wenner"] = along(left, "Wenner", 4)
    surveys["Single hole, dipole-dipole"] = along(left)
    surveys["Hole to surface"] = between(hole(8.3, count), line) + along(line)
    surveys["Inclined holes"] = between(hole(0, count, 25), hole(14, count, -10, 1.4))
    return {name: from_positions(rows) for name, rows in surveys.items()}


def off_the_line(count=21, random_seed=0):
    """Name and profile of some lines whose electrodes are not all in the section."""
    x, zero = np.arange(float(count)), np.zeros(count)
    aside = np.random.default_rng(random_seed).uniform(-0.5, 0.5, count)
    line, far = np.c_[x, zero, zero], [np.nan] * 3
    starts = [(i, n) for n in range(1, 7) for i in range(count - n - 1)]
    shifted = line + np.array([0, 2, 0])
    surveys = {
        "Offsets of half a spacing": along(np.c_[x, aside, zero]),
        "Bent by 40 degrees": along(np.c_[x, 0.364 * np.abs(x - x.mean()), zero]),
        "Equatorial": [(line[i], shifted[i], line[i + n], shifted[i + n]) for i, n in starts],
        "Offset pole-dipole": [(shifted[i], far, line[i + n], line[i + n + 1]) for i, n in starts],
    }
    found = {name: from_positions(rows) for name, rows in surveys.items()}
    remotes = {"remote_b": [6, 30, 0], "remote_n": [-20, -15, 0]}
    return found | {"Remote electrodes": from_positions(along(line, "pole-pole"), **remotes)}


def in_water(array, depth, floats, count=21):
    """A line on a level bed, or floating over it, in water of 1 ohm-m."""
    line = flat_line(count) - [0, 0 if floats else depth]
    bed = [[0, -depth], [count, -depth]]
    return make_profile(array, line, levels=6, topography=bed, water=Water(0.0, 1.0))


def percent_off(found, profile, potential):
    """The greatest error. A nearly null array is held to the size of an ordinary one."""
    expected, ordinary = exact(profile, potential), profile.ordinary_resistance()
    is_weak = np.abs(1 / profile.geometric_factor) < 0.8 * ordinary
    least = is_weak * ordinary * np.nanmedian((expected * profile.geometric_factor)[~is_weak])
    return 100 * np.max(np.abs(found - expected) / np.maximum(np.abs(expected), least))


def error_over_layers(profile, depths, contrasts=((10, 100), (100, 10))):
    """The greatest error in per cent, for a boundary at the row of nodes nearest each depth."""
    mesh, _ = build_mesh(profile)
    simulation, levels = simulation_of(profile, mesh), -np.unique(mesh.nodes[:, 1])
    errors, back = [], np.argsort(profile.simpeg_order)
    for thickness in (levels[np.argmin(np.abs(levels - depth))] for depth in depths):
        for top, bottom in contrasts:
            simulation.rho = np.where(-mesh.cell_centers[:, 1] < thickness, top, bottom)
            found, potential = simulation.dpred()[back], layered(top, bottom, thickness)
            errors.append(percent_off(found, profile, potential))
    return max(errors)


def error_in_water(profile, grounds=(0.2, 5, 50)):
    """The greatest error in per cent, over uniform ground of some resistivities."""
    simulation, depth = simulation_of(profile, build_mesh(profile)[0]), -profile.topography[0, 1]
    errors = []
    for ground in grounds:
        simulation.rho = ground
        found = simulation.dpred()[np.argsort(profile.simpeg_order)]
        errors.append(percent_off(found, profile, layered(1.0, ground, depth)))
    return max(errors)


def reciprocal(profile):
    """The same readings with the pairs exchanged."""
    remotes = {"remote_b": profile.remote_n, "remote_n": profile.remote_b}
    return dataclasses.replace(profile, abmn=profile.abmn[:, [2, 3, 0, 1]], **remotes)


def with_noise(profile, resistivity, noise=0.02, random_seed=0):
    """The profile with synthetic data for ``resistivity(x, z)``, from a mesh of thinner rows."""
    mesh, _ = build_mesh(profile)
    columns, rows = mesh.shape_cells
    mesh, _ = subdivide(mesh, np.full(rows, 2), np.full(columns, 1))
    clean = simulation_of(profile, mesh, rho=resistivity(*mesh.cell_centers.T)).dpred()
    clean = clean[np.argsort(profile.simpeg_order)]
    errors = noise * np.abs(clean)
    noisy = clean + errors * np.random.default_rng(random_seed).normal(size=len(clean))
    return dataclasses.replace(profile, resistance=noisy, standard_deviation=errors)
