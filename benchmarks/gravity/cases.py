"""Synthetic bodies that took no part in setting the binary method's defaults."""

import numpy as np
from scipy.spatial.transform import Rotation

from simpeg_safo.gravity import synthetic


def _either(*bodies):
    return lambda *point: np.any([body(*point) for body in bodies], axis=0)


def _arc(x, y, depth):
    ring = np.hypot(np.hypot(x - 520, y - 560) - 480, depth - 235) < 125
    return ring & (x > 430) & (y > 470)


def _cone(x, y, depth):
    return (np.hypot(x - 690, y - 820) < 0.8 * (depth - 70)) & (depth < 420)


def _plate(x, y, depth):
    return (abs(x - 0.5 * y - 370) < 110) & (abs(y - 760) < 330) & (depth > 115) & (depth < 470)


def _upright(radius, top, bottom):
    return lambda x, y, d: (np.hypot(x - 3700, y - 3780) < radius) & (d > top) & (d < bottom)


def _salt_block(x, y, depth):
    return (abs(x - 3750) < 1250) & (abs(y - 3750) < 1000) & (depth > 400) & (depth < 2200)


def _salt_wall(x, y, depth):
    return (abs(x - 3000 - 0.2 * y) < 700) & (abs(y - 3700) < 2000) & (abs(depth - 1400) < 900)


FURTHER = {
    "small_beside_large": _either(
        synthetic._ellipsoid((1130, 380, 125), (95, 80, 75)),
        synthetic._ellipsoid((560, 930, 390), (250, 210, 215)),
    ),
    "arc": _arc,
    "cone": _cone,
    "oblique_plate": _plate,
}
SALT = {
    "block": _salt_block,
    "stock": _upright(1100, 400, 2400),
    "pillow": synthetic._ellipsoid((3800, 3650, 1300), (1600, 1250, 950)),
    "wall": _salt_wall,
    "mushroom": _either(
        synthetic._ellipsoid((3700, 3780, 750), (1600, 1400, 400)), _upright(900, 700, 2500)
    ),
}
RANDOM = (
    "ellipsoid",
    "two ellipsoids",
    "turned box",
    "box",
    "cylinder",
    "box and ellipsoid",
    "sheet",
    "three lobes",
)


def further_case(name, random_seed):
    scenario = synthetic._Scenario(*synthetic._GRID, FURTHER[name], 0.02, 0.002, contrast=0.5)
    return synthetic._build(scenario, None, random_seed)


def salt_case(name, random_seed):
    table = np.array(synthetic._SALT_TABLES["salt"])
    return synthetic._salt(table, None, random_seed, SALT[name])


def _solid(rng, kind, size, place):
    """A body of random proportions, bearing and depth."""
    axes = size * np.exp(rng.uniform(-0.4, 0.4, 3)) * [1, 1, 0.85] * (0.8 if "box" in kind else 1)
    tilt = rng.uniform(-30, 30) * (kind == "ellipsoid")
    if kind == "sheet":
        axes, tilt = np.array([1.1 * size, 1.7 * size, rng.uniform(60, 95)]), rng.uniform(25, 80)
    bearing = rng.uniform(0, 180) * (kind != "box")
    turn = Rotation.from_euler("yz", [tilt, bearing], degrees=True).as_matrix()
    half = np.linalg.norm(turn[2] * axes, 2 if kind == "ellipsoid" else 1)
    centre = np.r_[place, min(half + rng.uniform(40, 170), 720 - half)]

    def inside(*point):
        offsets = [along - middle for along, middle in zip(point, centre, strict=True)]
        u, v, w = (sum(map(np.multiply, own, offsets)) ** 2 for own in (turn / axes).T)
        if kind == "ellipsoid":
            return u + v + w < 1
        return ((u + v if kind == "cylinder" else np.maximum(u, v)) < 1) & (w < 1)

    return inside


def random_case(kind, random_seed):
    """The seed draws the bodies and the level of the noise, as well as the noise."""
    rng = np.random.default_rng([RANDOM.index(kind), random_seed])
    middle, angle = 750 + rng.uniform(-120, 120, 2), rng.uniform(0, 2 * np.pi)
    apart = rng.uniform(300, 400) * np.array([np.cos(angle), np.sin(angle)])
    if kind == "three lobes":
        parts = [("ellipsoid", 130, 180, middle + rng.uniform(-170, 170, 2)) for _ in range(3)]
    elif kind in ("two ellipsoids", "box and ellipsoid"):
        small = "box" if "box" in kind else "ellipsoid"
        parts = [(small, 100, 140, 750 + apart), ("ellipsoid", 170, 220, 750 - 0.8 * apart)]
    else:
        parts = [(kind, 160, 230, middle)]
    body = _either(*(_solid(rng, k, rng.uniform(low, high), at) for k, low, high, at in parts))
    noise = rng.uniform(0.01, 0.02), rng.uniform(0.0005, 0.003)
    return synthetic._build(synthetic._Scenario(*synthetic._GRID, body, *noise), None, random_seed)
